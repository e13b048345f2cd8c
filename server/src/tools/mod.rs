//! The commands that work on media files, and so need FFmpeg.

#[cfg(feature = "rtsp")]
mod camera;
#[cfg(feature = "captions")]
pub(crate) mod captions;
mod convert;
pub(crate) mod demo;
#[cfg(feature = "vision")]
pub(crate) mod detect;
pub(crate) mod export;
pub(crate) mod hls;
mod left_out;
mod mix;
mod progress;
mod staging;
pub(crate) mod typed;
