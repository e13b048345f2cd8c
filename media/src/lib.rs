//! Sound and pictures for Tympan: decoding, encoding, resampling, scaling, mixing and drawing.
//!
//! | To | Sound | Pictures |
//! |---|---|---|
//! | Read a track | [`AudioReader`] | `VideoReader` |
//! | Publish one | [`AudioWriter`], or a [`Voice`] to queue speech | `VideoWriter` |
//! | Work with | [`AudioFrame`], [`SampleType`], [`AudioFormat`] | [`VideoFrame`], `Scaler` |
//! | Mix or draw | [`AudioMixer`] | [`VideoFrame::fill`], `Scaler::draw`, `Font` |
//! | Encode on a thread of your own | [`AacConverter`], [`SilentAac`] | `VideoEncoder` |
//!
//! | Feature | Adds | C library |
//! |---|---|---|
//! | `opus` | Opus | libopus |
//! | `ffmpeg` | Video, AAC decoding, `FfmpegAacEncoder` | FFmpeg, with x264 and libvpx to encode video |
//! | `text` | `Font`, to write on pictures | |
//! | `fdk-aac` | `FdkAacEncoder` | FDK-AAC, whose licence does not go with the GPL |
//!
//! ```
//! use tympan_engine::{TrackReader, TrackWriter};
//! use tympan_media::{AudioReader, AudioWriter, Error};
//!
//! /// Copies a track at half its level, in sync with the original.
//! async fn turn_down(from: TrackReader, to: TrackWriter) -> Result<(), Error> {
//!     let (mut sound, mut out) = (AudioReader::new(from, 48_000, 2)?, AudioWriter::new(to)?);
//!     while let Some(mut frame) = sound.next_frame().await? {
//!         frame.samples_mut().iter_mut().for_each(|sample| *sample *= 0.5);
//!         out.send(frame).await?;
//!     }
//!     out.flush().await
//! }
//! ```

mod aac;
mod channels;
mod continuous;
mod decode;
mod draw;
mod encode;
mod error;
#[cfg(feature = "ffmpeg")]
mod ffmpeg;
#[cfg(feature = "ffmpeg")]
mod limits;
mod mix;
mod raw;
mod resample;
mod splice;
mod tracks;
mod unbroken;
#[cfg(feature = "ffmpeg")]
mod video;

#[cfg(feature = "fdk-aac")]
pub use aac::FdkAacEncoder;
#[cfg(feature = "ffmpeg")]
pub use aac::FfmpegAacEncoder;
pub use aac::{AacConverter, AacEncoder, AacFrame, SilentAac};
pub use draw::{Colour, Rect};
#[cfg(feature = "text")]
pub use draw::{Font, Text};
pub use error::Error;
#[cfg(feature = "ffmpeg")]
pub use limits::{
    check_spare_encoder, limit_decoded_pixels, limit_video_encoders, running_video_encoders,
};
pub use mix::AudioMixer;
pub use raw::{
    AudioFormat, AudioFrame, Endianness, Matrix, Plane, RawAudioError, Rounding, SampleKind,
    SampleType, VideoFrame,
};
pub use tracks::{AudioReader, AudioWriter, Voice};
#[cfg(feature = "ffmpeg")]
pub use tracks::{VideoReader, VideoWriter};
pub use unbroken::UnbrokenAudio;
#[cfg(feature = "ffmpeg")]
pub use video::{Scale, Scaler, VideoEncoder, VideoSettings};
