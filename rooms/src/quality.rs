use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tympan_engine::{Codec, TrackId};

/// How a peer's connection has lately been doing. What has not been measured is `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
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
    /// The video tracks that it subscribes to. Their ids hold only in this process, so serde leaves them out.
    #[serde(skip)]
    pub variants: Vec<SentVariant>,
    /// The bits a second that come from it.
    pub upstream_bitrate: Option<u64>,
    /// The bits a second that go to it.
    pub downstream_bitrate: Option<u64>,
    /// The worst interarrival jitter of its streams, in either direction (RFC 3550 §6.4.1).
    pub jitter: Option<Duration>,
    /// How its media travels.
    pub route: Option<Route>,
    /// The codecs of the tracks that it subscribes to.
    pub codecs: Vec<Codec>,
}

impl Quality {
    /// The loss in the direction that has more.
    pub fn loss(&self) -> Option<f32> {
        self.upstream_loss.into_iter().chain(self.downstream_loss).reduce(f32::max)
    }
}

/// The way of a peer's media.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Route {
    /// By UDP from this address, which may be that of a TURN server of the application's.
    Udp(SocketAddr),
    /// By ICE-TCP from this address.
    Tcp(SocketAddr),
    /// Through the transport's own TURN relay.
    Turn,
}

/// The [`Quality`] of a peer's whole stay.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct QualitySummary {
    /// Of [`Quality::loss`].
    pub loss: Series,
    /// In seconds.
    pub round_trip: Series,
    /// In seconds.
    pub jitter: Series,
    /// In bits a second.
    pub upstream_bitrate: Series,
    /// In bits a second.
    pub downstream_bitrate: Series,
}

impl QualitySummary {
    pub(crate) fn add(&mut self, quality: &Quality) {
        self.loss.add(quality.loss().map(f64::from));
        self.round_trip.add(quality.round_trip.map(|time| time.as_secs_f64()));
        self.jitter.add(quality.jitter.map(|time| time.as_secs_f64()));
        self.upstream_bitrate.add(quality.upstream_bitrate.map(|bits| bits as f64));
        self.downstream_bitrate.add(quality.downstream_bitrate.map(|bits| bits as f64));
    }
}

/// The measurements of one figure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Series {
    count: u64,
    sum: f64,
    max: f64,
}

impl Series {
    fn add(&mut self, value: Option<f64>) {
        if let Some(value) = value {
            *self = Self { count: self.count + 1, sum: self.sum + value, max: self.max.max(value) };
        }
    }

    /// Their mean, if there are any.
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    /// The highest, if there are any.
    pub fn max(&self) -> Option<f64> {
        (self.count > 0).then_some(self.max)
    }
}

/// What a peer is sent of a video track.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SentVariant {
    /// The track.
    pub track: TrackId,
    /// The variant's name, which is empty without simulcast; `None` while it is sent none.
    pub variant: Option<String>,
    /// The height of its pictures; 0 while it is sent none, or that is not known.
    pub height: u32,
}

impl SentVariant {
    /// For an endpoint to report.
    pub fn new(track: TrackId, variant: Option<String>) -> Self {
        Self { track, variant, height: 0 }
    }
}
