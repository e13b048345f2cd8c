//! Decoding, scaling and encoding pictures with FFmpeg.

mod decoder;
mod encoder;
mod jpeg;
mod paste;
mod planes;
mod scale;

pub(crate) use decoder::VideoDecoder;
pub use encoder::{VideoEncoder, VideoSettings};
pub use scale::{Scale, Scaler};
