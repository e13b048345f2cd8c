//! A room's stream as one interleaved run of video and gapless AAC, made once for all who read it.
//!
//! The first [`Feed`] adds an endpoint that makes it, and that endpoint ends with the last.

mod endpoint;
mod feed;
mod interleaver;
mod ring;
#[cfg(test)]
mod tests;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Format, Kind, RoomTime, Selection};
use tympan_rtp::{Frame, Packetizer};

pub use self::feed::Feed;

/// What a program is to be. Equal wishes share one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Wish {
    pub(crate) selection: Selection,
    pub(crate) show: Option<String>,
    /// Whether it always has video, in H.264 with regular keyframes.
    pub(crate) is_for_services: bool,
    /// How long it goes on without a publisher.
    pub(crate) linger: Duration,
}

/// The formats that a [`Feed`] begins with. It has at least one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Formats {
    /// H.264, or for a viewer also H.265.
    pub video: Option<Arc<Format>>,
    /// AAC.
    pub audio: Option<Arc<Format>>,
}

/// Why there is nothing to read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct NoStream(String);

/// One frame of a [`Feed`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Unit {
    /// Its format, which may differ from that of the frame before.
    pub format: Arc<Format>,
    /// The frame. Its room times are the ones to use, and its decode time is at least a millisecond
    /// after the last of its kind.
    pub frame: Frame,
    payloads: OnceLock<Vec<Bytes>>,
}

impl Unit {
    /// A frame in this format.
    pub fn new(format: Arc<Format>, frame: Frame) -> Self {
        Self { format, frame, payloads: OnceLock::new() }
    }

    /// Whether it is video.
    pub fn is_video(&self) -> bool {
        self.format.kind() == Kind::Video
    }

    /// Its PTS and DTS since `origin`, at `rate` ticks a second.
    pub fn times(&self, origin: RoomTime, rate: u32) -> [i64; 2] {
        [self.frame.room_time, self.frame.room_decode_time].map(|it| it.ticks_since(origin, rate))
    }

    /// Its RTP payloads, which are cut once for all viewers.
    pub fn payloads(&self) -> &[Bytes] {
        self.payloads.get_or_init(|| {
            let packets = Packetizer::new(Format::clone(&self.format)).packetize(&self.frame);
            packets.unwrap_or_default().into_iter().map(|packet| packet.payload).collect()
        })
    }

    fn starts_gop(&self) -> bool {
        self.is_video() && self.frame.keyframe
    }

    fn due(&self) -> RoomTime {
        self.frame.room_decode_time
    }
}
