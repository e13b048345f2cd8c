use std::time::Duration;

use tympan_engine::TrackId;

/// How a peer's connection has lately been doing. What has not been measured is `None`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// The share of packets that were lost on their way from the peer, before any retransmission.
    pub upstream_loss: Option<f32>,
    /// The same on their way to it.
    pub downstream_loss: Option<f32>,
    /// The time there and back.
    pub round_trip: Option<Duration>,
    /// How many bits a second can be sent to it.
    pub estimate: Option<u64>,
    /// The video tracks that it subscribes to.
    pub variants: Vec<SentVariant>,
}

/// What a peer is sent of a video track.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SentVariant {
    /// The track.
    pub track: TrackId,
    /// The variant's name, which is empty without simulcast; `None` while it is sent none.
    pub variant: Option<String>,
}

impl SentVariant {
    /// For an endpoint to report.
    pub fn new(track: TrackId, variant: Option<String>) -> Self {
        Self { track, variant }
    }
}
