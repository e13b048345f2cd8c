//! The loss in what a peer sends, and the round trip, from the stack's statistics.

use std::time::Duration;

use str0m::stats::{MediaIngressStats, PeerStats};
use tympan_rooms::Quality;

pub(super) const MEASURE_EVERY: Duration = Duration::from_secs(2);

/// The worst that the reports of single streams have said in one round.
#[derive(Default)]
pub(super) struct Measures(Quality);

impl Measures {
    pub(super) fn note_received(&mut self, stream: &MediaIngressStats) {
        self.0.upstream_loss = worse(self.0.upstream_loss, stream.loss);
        self.0.round_trip = self.0.round_trip.max(stream.rtt);
    }

    /// Transport-wide feedback tells of loss before retransmissions, where the peer asks for it.
    pub(super) fn conclude(&mut self, peer: &PeerStats) -> Quality {
        let mut quality = std::mem::take(&mut self.0);
        quality.upstream_loss = peer.ingress_loss_fraction.or(quality.upstream_loss);
        quality
    }
}

fn worse(one: Option<f32>, other: Option<f32>) -> Option<f32> {
    one.into_iter().chain(other).reduce(f32::max)
}
