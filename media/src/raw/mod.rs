//! Audio and video that are not coded.

mod audio_format;
mod audio_frame;
mod sample_type;
mod video_frame;

pub use audio_format::{AudioFormat, Rounding};
pub use audio_frame::AudioFrame;
pub use sample_type::{Endianness, SampleKind, SampleType};
pub use video_frame::{Matrix, Plane, VideoFrame};

/// Why raw audio cannot be described, read or written.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RawAudioError {
    /// The rate or the number of channels is 0.
    #[error("audio needs a rate and at least one channel")]
    Empty,
    /// No sample type has this name.
    #[error("{0:?} is not a sample type such as u8, s16le or f32be")]
    UnknownType(String),
    /// The bytes are not whole samples, or not the one that was expected.
    #[error("{length} bytes do not fit samples of {unit}")]
    #[non_exhaustive]
    Length {
        /// How many bytes there are.
        length: usize,
        /// The size of a sample.
        unit: usize,
    },
    /// The value is not within the least and the greatest of the type.
    #[error("{value} does not fit {sample_type}")]
    #[non_exhaustive]
    Overflow {
        /// The value.
        value: f64,
        /// The type.
        sample_type: SampleType,
    },
}
