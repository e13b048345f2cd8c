//! Decoding, scaling and encoding pictures with FFmpeg.

mod decoder;
mod deinterlace;
mod encoder;
mod jpeg;
mod normalise;
mod paste;
mod planes;
mod scale;
mod tone_map;

pub use self::normalise::Normaliser;
pub(crate) use decoder::VideoDecoder;
pub use encoder::{VideoEncoder, VideoSettings};
pub use scale::{Scale, Scaler};
