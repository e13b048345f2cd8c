//! The frames of a text track.

use std::time::Duration;

use tympan_engine::{Codec, RoomTime};

use crate::{Frame, FrameError};

/// Text that is shown for a while, such as one caption.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cue {
    /// Plain text, without markup. A cue must fit one packet, which takes 1,496 bytes of it.
    pub text: String,
    /// When it appears.
    pub start: RoomTime,
    /// How long it stays. A track carries whole milliseconds.
    pub duration: Duration,
}

impl Cue {
    /// Shows `text` from `start` on.
    pub fn new(text: impl Into<String>, start: RoomTime, duration: Duration) -> Self {
        Self { text: text.into(), start, duration }
    }

    /// The cue in a frame of [`Codec::Text`].
    pub fn from_frame(frame: &Frame) -> Result<Self, FrameError> {
        let malformed = |reason| FrameError::Malformed { codec: Codec::Text, reason };
        let (duration, text) =
            frame.data.split_first_chunk().ok_or(malformed("it has no duration"))?;
        let text = str::from_utf8(text).map_err(|_| malformed("it is not UTF-8"))?;
        let duration = Duration::from_millis(u32::from_be_bytes(*duration).into());
        Ok(Self::new(text, frame.room_time, duration))
    }

    /// The frame to write to a track of [`Format::text`](tympan_engine::Format::text).
    pub fn to_frame(&self) -> Frame {
        let duration = u32::try_from(self.duration.as_millis()).unwrap_or(u32::MAX);
        let data = [&duration.to_be_bytes(), self.text.as_bytes()].concat();
        Frame::new(data, self.start.ticks_since(RoomTime::ZERO, 1_000), self.start)
            .with_keyframe(true)
    }
}
