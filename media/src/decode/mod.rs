//! Coded frames to interleaved floating-point samples, in mono or stereo.

#[cfg(feature = "ffmpeg")]
mod aac;
#[cfg(feature = "opus")]
mod opus;
mod pcm;

use tympan_engine::{Codec, Format};

use crate::Error;

/// An audio decoder. Lengths are in frames of its rate, and output is appended.
pub(crate) trait Decoder: Send {
    /// It may change with a frame, which then decodes to nothing.
    fn rate(&self) -> u32;

    /// How much `payload` decodes to.
    fn length(&self, payload: &[u8]) -> Result<usize, Error>;

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Error>;

    /// Makes up about `length` frames in place of lost ones, or nothing if the codec cannot. `next`
    /// is the payload right after the loss, which may hold a rough copy of it.
    fn conceal(&mut self, _length: usize, _next: Option<&[u8]>, _out: &mut Vec<f32>) {}

    /// How much of the start of the stream is the encoder's warm-up, not audio.
    fn pre_skip(&self) -> usize {
        0
    }
}

/// A decoder of `format` that gives `channels` channels.
pub(crate) fn open(format: &Format, channels: usize) -> Result<Box<dyn Decoder>, Error> {
    match format.codec {
        Codec::Pcm => Ok(Box::new(pcm::Pcm::new(format, channels)?)),
        #[cfg(feature = "opus")]
        Codec::Opus => Ok(Box::new(opus::Opus::new(format, channels)?)),
        #[cfg(not(feature = "opus"))]
        Codec::Opus => Err(Error::Unsupported("Opus needs the `opus` feature".into())),
        #[cfg(feature = "ffmpeg")]
        Codec::Aac => Ok(Box::new(aac::Aac::new(format, channels)?)),
        #[cfg(not(feature = "ffmpeg"))]
        Codec::Aac => Err(Error::Unsupported("decoding AAC needs the `ffmpeg` feature".into())),
        other => Err(Error::Unsupported(format!("{other} cannot be decoded"))),
    }
}
