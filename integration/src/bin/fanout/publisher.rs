//! Publishes the stream by WHIP. It ignores keyframe requests, so every run sends the same.

use std::sync::Arc;
use std::time::Instant;

use clap::ValueEnum;
use str0m::RtcConfig;
use str0m::rtp::RtpWrite;
use tokio::sync::watch;
use tympan::{Codec, Kind};
use tympan_integration::rtc::{Connection, Offer};
use tympan_integration::within;

use crate::stream::{self, FRAME_INTERVAL, FRAME_RATE};

/// How a frame's packets are sent.
#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Pacing {
    /// One straight after another.
    AtOnce,
    /// Evenly, over the time until the next frame.
    Spread,
}

pub(crate) struct Publisher {
    /// When each frame's last packet was sent.
    sent: watch::Receiver<Vec<Instant>>,
}

impl Publisher {
    pub(crate) async fn start(url: &str, pacing: Pacing) -> Self {
        let config = RtcConfig::new().set_rtp_mode(true);
        let connection = Connection::negotiate(url, Offer::sending([Codec::H264]), config).await;
        let (sender, sent) = watch::channel(Vec::new());
        tokio::spawn(publish(connection, pacing, sender));
        Self { sent }
    }

    pub(crate) fn frames_sent(&self) -> usize {
        self.sent.borrow().len()
    }

    pub(crate) fn sent_at(&self, frame: usize) -> Instant {
        self.sent.borrow()[frame]
    }

    /// Waits until this many frames have been sent.
    pub(crate) async fn reaches(&self, frames: usize) {
        let mut sent = self.sent.clone();
        let reached = within("the publisher", sent.wait_for(|sent| sent.len() >= frames)).await;
        assert!(reached.is_ok(), "the publisher has stopped");
    }
}

async fn publish(mut connection: Connection, pacing: Pacing, sent: watch::Sender<Vec<Instant>>) {
    while !connection.rtc.is_connected() {
        serve(&mut connection, None).await;
    }
    let (mid, payload_type) = (connection.mid(Kind::Video), connection.payload_type(Codec::H264));
    let start = Instant::now();
    let mut sequence = 0;
    for number in 0_u32.. {
        let captured = start + FRAME_INTERVAL * number;
        let timestamp = number.wrapping_mul(90_000 / FRAME_RATE);
        let payloads = stream::payloads(number as usize);
        let count = payloads.len() as u32;
        for (index, payload) in (0..).zip(payloads) {
            let due = match pacing {
                Pacing::AtOnce => captured,
                Pacing::Spread => captured + FRAME_INTERVAL * index / count,
            };
            while Instant::now() < due {
                serve(&mut connection, Some(due)).await;
            }

            let (payload, last) = (Arc::<[u8]>::from(payload), index + 1 == count);
            let packet = RtpWrite::new(payload_type, sequence.into(), timestamp, captured, payload);
            let mut direct = connection.rtc.direct_api();
            let video = direct.stream_tx_by_mid(mid, None).expect("accepted video");
            video.write_rtp(packet.marker(last).nackable(true));
            sequence += 1;

            let now = Instant::now();
            connection.advance(now);
            while connection.poll().is_some() {}
            if last {
                sent.send_modify(|sent| sent.push(now));
            }
        }
    }
}

/// Keeps up the connection for one turn, which ends at `wake` or before.
async fn serve(connection: &mut Connection, wake: Option<Instant>) {
    connection.ready(wake).await;
    connection.turn(drop);
}
