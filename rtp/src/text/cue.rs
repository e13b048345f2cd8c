//! The frames of a text track.

use std::time::Duration;

use tympan_engine::{Codec, Packet, RoomTime};

use crate::{Frame, FrameError};

/// A frame is 32 bits of milliseconds, whose highest marks a partial cue, and then the text. A NUL
/// and the speaker may follow.
const PARTIAL: u32 = 1 << 31;

/// Text that is shown for a while, such as one caption.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cue {
    /// Plain text, without markup. A cue must fit one packet, which takes 1,496 bytes of text and
    /// speaker.
    pub text: String,
    /// When it appears.
    pub start: RoomTime,
    /// How long it stays. A track carries whole milliseconds.
    pub duration: Duration,
    /// The name of whoever says it.
    pub speaker: Option<String>,
    /// Whether it is a first guess, which the track's next cue replaces. Only calls show these.
    pub is_partial: bool,
}

impl Cue {
    /// Shows `text` from `start` on.
    pub fn new(text: impl Into<String>, start: RoomTime, duration: Duration) -> Self {
        Self { text: text.into(), start, duration, speaker: None, is_partial: false }
    }

    /// Names who says it.
    #[must_use]
    pub fn spoken_by(self, speaker: impl Into<String>) -> Self {
        Self { speaker: Some(speaker.into()), ..self }
    }

    /// The duration of a cue that a client has given in `seconds`; 3 s if it gave none.
    pub fn duration_from(seconds: Option<f64>) -> Result<Duration, &'static str> {
        let seconds = Some(seconds.unwrap_or(3.0)).filter(|it| (0.001..=60.0).contains(it));
        seconds.map(Duration::from_secs_f64).ok_or("a cue lasts from 0.001 to 60 seconds")
    }

    /// When it goes.
    pub fn end(&self) -> RoomTime {
        self.start + self.duration
    }

    /// Its text after the speaker's name, for a format that has no place for that.
    pub fn caption(&self) -> String {
        self.speaker.iter().map(|name| format!("{name}: ")).chain([self.text.clone()]).collect()
    }

    /// Fails if it is too long for a track.
    pub fn check(&self) -> Result<(), FrameError> {
        match self.to_frame().data.len() {
            ..=Packet::MAX_PAYLOAD => Ok(()),
            size => Err(FrameError::TooLarge { codec: Codec::Text, size }),
        }
    }

    /// The cue in a frame of [`Codec::Text`].
    pub fn from_frame(frame: &Frame) -> Result<Self, FrameError> {
        let malformed = |reason| FrameError::Malformed { codec: Codec::Text, reason };
        let (head, rest) = frame.data.split_first_chunk().ok_or(malformed("it has no duration"))?;
        let mut fields =
            str::from_utf8(rest).map_err(|_| malformed("it is not UTF-8"))?.split('\0');
        let head = u32::from_be_bytes(*head);
        Ok(Self {
            text: fields.next().unwrap_or_default().into(),
            start: frame.room_time,
            duration: Duration::from_millis((head & !PARTIAL).into()),
            speaker: fields.next().map(Into::into),
            is_partial: head & PARTIAL != 0,
        })
    }

    /// The frame to write to a track of [`Format::text`](tympan_engine::Format::text).
    pub fn to_frame(&self) -> Frame {
        let millis = self.duration.as_millis().min((PARTIAL - 1).into()) as u32;
        let head = if self.is_partial { millis | PARTIAL } else { millis };
        let fields = [&self.text].into_iter().chain(&self.speaker).map(|it| it.replace('\0', ""));
        let data = [&head.to_be_bytes(), Vec::from_iter(fields).join("\0").as_bytes()].concat();
        Frame::new(data, self.start.ticks_since(RoomTime::ZERO, 1_000), self.start)
            .with_keyframe(true)
    }
}
