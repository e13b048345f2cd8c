//! The loss and jitter in what a peer sends, the round trip and the bit rates.

use std::time::{Duration, Instant};

use str0m::stats::{MediaIngressStats, PeerStats};
use tympan_engine::Kind;
use tympan_rooms::{Quality, Route};

use super::{Path, Protocol};

pub(super) const MEASURE_EVERY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Measures {
    /// The worst that the reports of single streams have said in this round.
    worst: Quality,
    pub(super) bytes_sent: u64,
    /// When the round began, and the bytes that had been received by then.
    began: Option<(Instant, u64)>,
}

impl Measures {
    pub(super) fn note_received(&mut self, stream: &MediaIngressStats, kind: Option<Kind>) {
        let Quality { upstream_loss, round_trip, jitter, .. } = &mut self.worst;
        *upstream_loss = upstream_loss.iter().copied().chain(stream.loss).reduce(f32::max);
        *round_trip = stream.rtt.max(*round_trip);
        // Opus is the only audio.
        let clock_rate = if kind == Some(Kind::Audio) { 48_000 } else { 90_000 };
        *jitter = Some(Duration::from_secs(stream.jitter.into()) / clock_rate).max(*jitter);
    }

    /// Transport-wide feedback tells of loss before retransmissions, where the peer asks for it.
    pub(super) fn conclude(&mut self, peer: &PeerStats, path: Option<Path>) -> Quality {
        let (mut quality, sent) =
            (std::mem::take(&mut self.worst), std::mem::take(&mut self.bytes_sent));
        quality.upstream_loss = peer.ingress_loss_fraction.or(quality.upstream_loss);
        if let Some((began, received)) = self.began.replace((peer.timestamp, peer.peer_bytes_rx)) {
            let bitrate = |bytes: u64| {
                (8_000 * bytes).checked_div((peer.timestamp - began).as_millis() as u64)
            };
            quality.upstream_bitrate = bitrate(peer.peer_bytes_rx.saturating_sub(received));
            quality.downstream_bitrate = bitrate(sent);
        }
        quality.route = path.map(|path| match path.protocol {
            Protocol::Udp => Route::Udp(path.remote),
            Protocol::Tcp => Route::Tcp(path.remote),
        });
        quality
    }
}
