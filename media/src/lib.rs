//! Decoding, encoding and resampling for Tympan.
//!
//! [`AacConverter`] turns timed Opus or PCM, with all its losses, pauses and drift, into the
//! unbroken AAC that HLS needs. [`SilentAac`] fills holes in AAC that is passed through.
//!
//! Nothing here does I/O or reads a clock, but codecs take time: keep them off async threads.
//!
//! | Feature | Adds | C library |
//! |---|---|---|
//! | `opus` | Opus as an input | libopus |
//! | `fdk-aac` | `FdkAacEncoder` | FDK-AAC, whose licence does not go with the GPL |
//!
//! ```
//! # #[cfg(feature = "fdk-aac")] {
//! use std::time::Duration;
//! use tympan_engine::{Codec, Format, RoomTime};
//! use tympan_media::{AacConverter, FdkAacEncoder};
//!
//! let mut converter = AacConverter::new(FdkAacEncoder::new(48_000, 2, 128_000)?)?;
//! converter.set_format(&Format::audio(Codec::Pcm, 8_000, 1))?;
//! converter.push(&[0; 320], RoomTime::ZERO)?; // 20 ms, and then nothing more
//! converter.advance_to(RoomTime::ZERO + Duration::from_secs(1))?;
//! converter.finish()?;
//!
//! let frames: Vec<_> = std::iter::from_fn(|| converter.poll()).collect();
//! assert!(frames[0].time() < RoomTime::ZERO); // the encoder's priming
//! assert_eq!(frames.len(), 48);
//! # }
//! # Ok::<(), tympan_media::Error>(())
//! ```

mod aac;
mod channels;
mod continuous;
mod decode;
mod encode;
mod error;
#[cfg(feature = "ffmpeg")]
mod ffmpeg;
mod raw;
mod resample;
mod splice;
mod tracks;
#[cfg(feature = "ffmpeg")]
mod video;

#[cfg(feature = "fdk-aac")]
pub use aac::FdkAacEncoder;
#[cfg(feature = "ffmpeg")]
pub use aac::FfmpegAacEncoder;
pub use aac::{AacConverter, AacEncoder, AacFrame, SilentAac};
pub use error::Error;
pub use raw::{
    AudioFormat, AudioFrame, Endianness, Matrix, Plane, RawAudioError, Rounding, SampleKind,
    SampleType, VideoFrame,
};
pub use tracks::{AudioReader, AudioWriter, Voice};
#[cfg(feature = "ffmpeg")]
pub use tracks::{VideoReader, VideoWriter};
#[cfg(feature = "ffmpeg")]
pub use video::{Scale, Scaler, VideoEncoder, VideoSettings};
