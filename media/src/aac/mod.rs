//! Making AAC.

mod converter;
#[cfg(feature = "fdk-aac")]
mod fdk;
#[cfg(feature = "ffmpeg")]
mod ffmpeg;

use bytes::Bytes;
use tympan_engine::{Format, RoomTime};

#[cfg(any(feature = "fdk-aac", feature = "ffmpeg"))]
pub(crate) use converter::Aac;
pub use converter::AacConverter;
#[cfg(feature = "fdk-aac")]
pub use fdk::FdkAacEncoder;
#[cfg(feature = "ffmpeg")]
pub use ffmpeg::FfmpegAacEncoder;

use crate::Error;

/// An AAC-LC encoder of mono or stereo, for an [`AacConverter`].
pub trait AacEncoder: Send + 'static {
    /// What it makes: the rate, the channels and the `AudioSpecificConfig`.
    fn format(&self) -> &Format;

    /// How many samples per channel a decoder gives before the first that was put in.
    fn delay(&self) -> u32;

    /// Takes [`AacFrame::SAMPLES`] samples per channel, interleaved, with 1.0 as full scale. Gives
    /// the next raw frame, or `None` for the first few calls if it needs to look ahead.
    fn encode(&mut self, samples: &[f32]) -> Result<Option<Bytes>, Error>;
}

/// One raw AAC-LC frame, and when it is heard.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AacFrame {
    data: Bytes,
    time: RoomTime,
}

impl AacFrame {
    /// The samples per channel in every frame.
    pub const SAMPLES: usize = 1_024;

    /// The frame, with no ADTS header.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The room time of the first sample that it decodes to.
    pub fn time(&self) -> RoomTime {
        self.time
    }
}
