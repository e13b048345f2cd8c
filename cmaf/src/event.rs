//! What comes out of the muxer.

use std::time::Duration;

use bytes::Bytes;

use crate::{Format, Time};

/// Names one output of a muxer: an init segment and a run of segments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OutputId(pub(crate) usize);

/// Names one track of a muxer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TrackId {
    pub(crate) output: OutputId,
    pub(crate) index: usize,
}

impl TrackId {
    /// The output that holds the track.
    pub fn output(self) -> OutputId {
        self.output
    }
}

/// The next piece of an output.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The init segment for the chunks that follow. It always comes between segments.
    Header(Header),
    /// A part of a segment, or a whole one.
    Chunk(Chunk),
}

impl Event {
    /// The output that this is a piece of.
    pub fn output(&self) -> OutputId {
        match self {
            Self::Header(header) => header.output,
            Self::Chunk(chunk) => chunk.output,
        }
    }

    /// The bytes to write.
    pub fn data(&self) -> &Bytes {
        match self {
            Self::Header(header) => &header.data,
            Self::Chunk(chunk) => &chunk.data,
        }
    }
}

/// An init segment, which CMAF calls a header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub(crate) output: OutputId,
    pub(crate) data: Bytes,
    pub(crate) formats: Vec<Format>,
}

impl Header {
    /// The output that it describes.
    pub fn output(&self) -> OutputId {
        self.output
    }

    /// The `ftyp` and `moov` boxes.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The formats of its tracks, in the order they were added.
    pub fn formats(&self) -> &[Format] {
        &self.formats
    }
}

/// A stretch of one output. Each starts where the one before it ended.
///
/// A segment is the data of its chunks, laid end to end. Without
/// [`Config::chunks`](crate::Config::chunks) every chunk is a whole segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chunk {
    pub(crate) output: OutputId,
    pub(crate) data: Bytes,
    pub(crate) segment: u64,
    pub(crate) epoch: u64,
    pub(crate) start: Time,
    pub(crate) duration: Duration,
    pub(crate) video_frames: usize,
    pub(crate) keyframe_end: Option<usize>,
    pub(crate) independent: bool,
    pub(crate) ends_segment: bool,
}

impl Chunk {
    /// The output that it belongs to.
    pub fn output(&self) -> OutputId {
        self.output
    }

    /// The `moof` and `mdat` boxes; empty for a gap.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The number of its segment, from 0. Equal numbers cover the same time in all outputs.
    pub fn segment(&self) -> u64 {
        self.segment
    }

    /// How many segments so far, its own included, began with a changed init segment in any output.
    /// It is the same in all outputs, as HLS asks of discontinuity sequence numbers.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Where it starts, on the timeline of the samples.
    pub fn start(&self) -> Time {
        self.start
    }

    /// How much of the timeline it covers. Never zero.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// How many video frames it holds.
    pub fn video_frames(&self) -> usize {
        self.video_frames
    }

    /// If its video begins with a keyframe, how many of its bytes reach to the end of that. They are
    /// what an HLS I-frame playlist lists.
    pub fn keyframe_end(&self) -> Option<usize> {
        self.keyframe_end
    }

    /// Whether a player can start here: its video, if the output has any, begins with a keyframe.
    /// A segment is independent if its first chunk is.
    pub fn is_independent(&self) -> bool {
        self.independent
    }

    /// Whether it is the last chunk of its segment.
    pub fn ends_segment(&self) -> bool {
        self.ends_segment
    }

    /// Whether it only marks time in which the output had no sample.
    pub fn is_gap(&self) -> bool {
        self.data.is_empty()
    }
}
