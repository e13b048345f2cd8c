//! Whole frames, and what can be wrong with one.

use bytes::Bytes;
use tympan_engine::{Codec, RoomTime, WriteError};

/// One coded picture, or one coded piece of audio.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The coded data, as an MP4 sample holds it.
    ///
    /// | Codec | Layout |
    /// |---|---|
    /// | H.264, H.265 | NAL units, each after its length in four bytes |
    /// | AV1 | OBUs with size fields, without a temporal delimiter |
    /// | VP8, VP9 | A frame or superframe |
    /// | MJPEG | A JPEG file without Huffman tables, which are the standard ones |
    /// | AAC | One access unit, without ADTS |
    /// | Opus | One packet |
    /// | PCM | Interleaved 16-bit big-endian samples |
    /// | Text | A [`Cue`](crate::Cue) |
    pub data: Bytes,
    /// When it is shown, in ticks of the format's clock rate from any origin.
    pub time: i64,
    /// When it is decoded, in the same ticks. Only B-frames make this differ from `time`.
    pub decode_time: i64,
    /// When it is shown, on the room's timeline.
    pub room_time: RoomTime,
    /// When it is decoded, on the room's timeline.
    pub room_decode_time: RoomTime,
    /// Whether a decoder can start here. Audio that has been read always has this set.
    pub keyframe: bool,
    /// Whether media was lost between the frame before and this one.
    pub after_loss: bool,
}

impl Frame {
    /// A frame that is decoded when it is shown, and is not a keyframe.
    pub fn new(data: impl Into<Bytes>, time: i64, room_time: RoomTime) -> Self {
        Self {
            data: data.into(),
            time,
            decode_time: time,
            room_time,
            room_decode_time: room_time,
            keyframe: false,
            after_loss: false,
        }
    }

    /// Says whether a decoder can start here.
    #[must_use]
    pub fn with_keyframe(self, keyframe: bool) -> Self {
        Self { keyframe, ..self }
    }

    /// Sets both decode times, from one in ticks of `clock_rate`.
    #[must_use]
    pub fn with_decode_time(self, decode_time: i64, clock_rate: u32) -> Self {
        let ticks = decode_time.saturating_sub(self.time);
        Self { decode_time, room_decode_time: self.room_time.add_ticks(ticks, clock_rate), ..self }
    }
}

/// Why a frame or a decoder configuration cannot be used or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The frame does not have the layout that [`Frame::data`] describes.
    #[error("malformed {codec} frame: {reason}")]
    #[non_exhaustive]
    Malformed {
        /// The frame's codec.
        codec: Codec,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The codec's payload format cannot carry a frame of this size.
    #[error("this {codec} frame of {size} bytes is too large for RTP")]
    #[non_exhaustive]
    TooLarge {
        /// The frame's codec.
        codec: Codec,
        /// Its size in bytes.
        size: usize,
    },
    /// The decoder configuration is absent or cannot be read.
    #[error("the {0} decoder configuration is missing or malformed")]
    Config(Codec),
    /// This version knows no payload format for the codec.
    #[error("{0} has no RTP payload format")]
    Unsupported(Codec),
    /// The track did not take it.
    // Not transparent: the engine looks among the sources for a track that has ended.
    #[error("{0}")]
    Write(#[from] WriteError),
}
