//! Audio and video for Tympan: decoding, encoding, resampling, scaling, mixing and drawing.
//!
//! | To | Audio | Video |
//! |---|---|---|
//! | Read a track | [`AudioReader`] | `VideoReader` |
//! | Publish one | [`AudioWriter`], or a [`Voice`] to queue speech | `VideoWriter` |
//! | Work with | [`AudioFrame`], [`SampleType`], [`AudioFormat`] | [`VideoFrame`], `Scaler` |
//! | Mix or draw | [`AudioMixer`] | [`VideoFrame::fill`], `Scaler::draw`, `Font` |
//! | Encode on a thread of your own | [`AacConverter`] | `VideoEncoder` |
//!
//! [`stream`] makes one unbroken stream of a room's audio and video, for an output such as HLS.
//!
//! | Feature | Adds | C library |
//! |---|---|---|
//! | `opus` | Opus | libopus |
//! | `ffmpeg` | Video, AAC decoding, `FfmpegAacEncoder` | FFmpeg, with x264 and libvpx to encode video |
//! | `text` | `Font`, to write on pictures | |
//! | `fdk-aac` | `FdkAacEncoder` | FDK-AAC, whose licence does not go with the GPL |
//!
//! ```
//! use std::time::Duration;
//! use tympan_engine::testing::{Synthetic, join};
//! use tympan_engine::{Engine, Event};
//! use tympan_media::AudioReader;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let engine = Engine::new();
//! let mut room = join(&engine, "meter").await;
//! engine.add_endpoint("tone", Synthetic::new().audio().lasting(Duration::from_millis(200)))?;
//!
//! while let Some(event) = room.next_event().await {
//!     let Event::TrackAdded(track) = event else { continue };
//!     let mut audio = AudioReader::new(room.subscribe(track.id())?, 16_000, 1)?;
//!     while let Some(frame) = audio.next_frame().await? {
//!         println!("peak: {}", frame.samples().iter().copied().fold(0.0, f32::max));
//!     }
//!     break;
//! }
//! # Ok(())
//! # }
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
pub mod stream;
mod tracks;
mod unblock;
mod unbroken;
#[cfg(feature = "ffmpeg")]
mod video;

#[cfg(feature = "fdk-aac")]
pub use aac::FdkAacEncoder;
#[cfg(feature = "ffmpeg")]
pub use aac::FfmpegAacEncoder;
pub use aac::{AacConverter, AacEncoder, AacFrame};
#[cfg(feature = "png")]
pub use draw::Image;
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
pub use tracks::{AudioReader, AudioWriter, MixMinus, Voice};
#[cfg(feature = "ffmpeg")]
pub use tracks::{LadderWriter, VideoReader, VideoWriter};
pub use unblock::unblock;
pub use unbroken::UnbrokenAudio;
#[cfg(feature = "ffmpeg")]
pub use video::{Normaliser, Scale, Scaler, VideoEncoder, VideoSettings};
