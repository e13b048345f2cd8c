//! What a client has sent and received.

use std::fmt;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use tympan::{Codec, Kind};

use super::Clip;

/// A whole frame that a publisher sent or a viewer put together.
#[derive(Clone)]
pub struct Frame {
    /// The codec, by its payload type.
    pub codec: Codec,
    /// The RTP timestamp.
    pub timestamp: u32,
    /// When a publisher captured it, or when its first packet reached a viewer.
    pub at: Instant,
    /// Whether a video decoder can start here.
    pub keyframe: bool,
    /// Whether a player would show it: no video has been lost since the last keyframe.
    pub playable: bool,
    /// The coded frame; Annex B for H.264 and H.265.
    pub data: Arc<[u8]>,
}

impl Frame {
    /// The ticks from `earlier` to this frame, across a wrap too.
    pub fn ticks_since(&self, earlier: &Self) -> i32 {
        self.timestamp.wrapping_sub(earlier.timestamp).cast_signed()
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.keyframe { "keyframe" } else { "frame" };
        write!(f, "{} {name} of {} bytes at {}", self.codec, self.data.len(), self.timestamp)
    }
}

/// The header of an RTP packet on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Audio or video.
    pub kind: Kind,
    /// Whether it is on the track's own stream, and not RTX or a bandwidth probe.
    pub original: bool,
    /// Its source.
    pub ssrc: u32,
    /// Its sequence number.
    pub sequence: u16,
    /// Its timestamp.
    pub timestamp: u32,
    /// Whether its marker bit is set.
    pub marker: bool,
}

/// What a server's sender report says.
#[derive(Clone, Copy, Debug)]
pub struct SenderReport {
    /// The track that it is about.
    pub kind: Kind,
    /// A moment on the sender's clock.
    pub wall_time: SystemTime,
    /// The same moment as an RTP timestamp.
    pub timestamp: u32,
}

/// What a client has sent and received.
#[derive(Clone, Default)]
pub struct Log {
    /// Whether DTLS has connected.
    pub connected: bool,
    /// Whether the server has closed the connection.
    pub closed: bool,
    /// The frames that were published or viewed, in order.
    pub frames: Vec<Frame>,
    /// The packets that got through.
    pub packets: Vec<Packet>,
    /// The packets that did not.
    pub lost: Vec<Packet>,
    /// The sequence numbers that the server has asked for again.
    pub nacked: Vec<u16>,
    /// How many keyframes the server has asked for.
    pub keyframe_requests: usize,
    /// The server's sender reports.
    pub sender_reports: Vec<SenderReport>,
    /// The sources that the server has sent reception reports about.
    pub reported_sources: Vec<u32>,
    /// How many transport-wide feedback messages the server has sent.
    pub congestion_reports: usize,
}

impl Log {
    /// The frames of one kind.
    pub fn frames_of(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Frame> {
        self.frames.iter().filter(move |frame| frame.codec.kind() == kind)
    }

    /// The playable frames that came from `clip`.
    pub fn played<'a>(&'a self, clip: &'a Clip) -> impl DoubleEndedIterator<Item = &'a Frame> {
        self.frames.iter().filter(|frame| frame.playable && clip.number_of(frame).is_some())
    }

    /// The original packets of one kind that got through.
    pub fn packets_of(&self, kind: Kind) -> impl DoubleEndedIterator<Item = &Packet> {
        self.packets.iter().filter(move |packet| packet.kind == kind && packet.original)
    }

    /// How many keyframes there were.
    pub fn keyframes(&self) -> usize {
        self.frames.iter().filter(|frame| frame.keyframe).count()
    }
}

/// A summary, short enough for the message of a failed wait.
impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Log")
            .field("connected", &self.connected)
            .field("closed", &self.closed)
            .field("audio frames", &self.frames_of(Kind::Audio).count())
            .field("video frames", &self.frames_of(Kind::Video).count())
            .field("keyframes", &self.keyframes())
            .field("unplayable", &self.frames.iter().filter(|frame| !frame.playable).count())
            .field("packets", &self.packets.len())
            .field("lost", &self.lost.len())
            .field("nacked", &self.nacked.len())
            .field("keyframe requests", &self.keyframe_requests)
            .field("sender reports", &self.sender_reports.len())
            .finish_non_exhaustive()
    }
}
