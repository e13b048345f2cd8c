//! What goes into the muxer.

use bytes::Bytes;

use crate::Time;

/// One coded frame.
///
/// H.264 and H.265 are NAL units with four-byte lengths, AV1 is OBUs with size fields and no
/// temporal delimiter, VP9 is as coded, AAC has no ADTS header, and Opus is one packet.
#[derive(Clone, Debug)]
#[must_use]
pub struct Sample {
    pub(crate) data: Bytes,
    pub(crate) time: Time,
    pub(crate) decode_time: Option<Time>,
    pub(crate) keyframe: bool,
}

impl Sample {
    /// A frame that is shown at `time`.
    ///
    /// For audio that is the time of the first value that the frame decodes to, priming and
    /// pre-skip included: an encoder's first frame lies before the audio that it was given.
    pub fn new(data: impl Into<Bytes>, time: Time) -> Self {
        Self { data: data.into(), time, decode_time: None, keyframe: false }
    }

    /// Says when the frame is decoded. Video with B-frames needs it.
    pub fn with_decode_time(self, decode_time: Time) -> Self {
        Self { decode_time: Some(decode_time), ..self }
    }

    /// Says whether a video decoder can start at this frame. Audio ignores it.
    pub fn with_keyframe(self, keyframe: bool) -> Self {
        Self { keyframe, ..self }
    }
}

/// What became of a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// It will be played at its time; audio, within 15 ms of it.
    OnTime,
    /// Its time had passed, so it is played as soon as it can be: video, which later frames need,
    /// or the first audio of a new format.
    Delayed,
    /// It is left out: audio whose time had passed, or video before its format's first keyframe.
    Dropped,
}
