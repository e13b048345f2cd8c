//! Interleaved floating-point samples to coded frames.

mod converter;
#[cfg(feature = "opus")]
mod opus;

use bytes::Bytes;
use tympan_engine::{Codec, Format};

pub(crate) use self::converter::Converter;
use crate::{Error, SampleType};

/// An audio encoder. Lengths are in samples per channel.
pub(crate) trait Encoder: Send {
    fn format(&self) -> &Format;

    /// How much each call of `encode` takes.
    fn frame_length(&self) -> usize;

    /// How much a decoder gives before the first sample that was put in.
    fn delay(&self) -> u32;

    /// Gives `None` for the first few calls if it needs to look ahead.
    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error>;
}

/// An encoder of the codec, rate and channels of `format`.
#[cfg_attr(
    not(any(feature = "fdk-aac", feature = "ffmpeg", feature = "opus")),
    expect(unused_variables, reason = "PCM has no bit rate to choose")
)]
pub(crate) fn open(format: &Format, bitrate: u32) -> Result<Box<dyn Encoder>, Error> {
    let (rate, channels) = (format.clock_rate, format.channels);
    Ok(match format.codec {
        Codec::Pcm => Box::new(Pcm(Format::audio(Codec::Pcm, rate, channels))),
        #[cfg(feature = "opus")]
        Codec::Opus => Box::new(opus::Opus::new(channels, bitrate)?),
        #[cfg(feature = "fdk-aac")]
        Codec::Aac => {
            Box::new(crate::aac::Aac(crate::FdkAacEncoder::new(rate, channels, bitrate)?))
        }
        #[cfg(all(feature = "ffmpeg", not(feature = "fdk-aac")))]
        Codec::Aac => {
            Box::new(crate::aac::Aac(crate::FfmpegAacEncoder::new(rate, channels, bitrate)?))
        }
        other => return Err(Error::Unsupported(format!("this build has no {other} encoder"))),
    })
}

struct Pcm(Format);

impl Encoder for Pcm {
    fn format(&self) -> &Format {
        &self.0
    }

    fn frame_length(&self) -> usize {
        self.0.clock_rate as usize / 50
    }

    fn delay(&self) -> u32 {
        0
    }

    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error> {
        Ok(Some(SampleType::S16BE.encode(samples).into()))
    }
}
