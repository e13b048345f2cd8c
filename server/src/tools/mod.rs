//! The commands that work on media files, and so need FFmpeg.

#[cfg(feature = "rtsp")]
mod camera;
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
