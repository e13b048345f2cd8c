//! A track's codec and its parameters.

mod aac;
#[cfg(feature = "engine")]
mod engine;
mod nal;
mod opus;
mod video;

use std::fmt;
use std::sync::Arc;

use mp4_atom::{Audio, Codec};

use crate::Error;
use crate::time::{Flicks, SECOND};

/// A codec and what its decoder needs before the first frame. Cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct Format {
    description: Arc<Description>,
    quarter_turns: u8,
    keeps_parameter_sets: bool,
}

#[derive(PartialEq, Eq)]
struct Description {
    entry: Codec,
    codec_string: String,
    timescale: u32,
    media: Media,
}

#[derive(PartialEq, Eq)]
enum Media {
    Video { width: u16, height: u16, parameter_sets: Option<Vec<Vec<u8>>> },
    Aac { frame_ticks: u32 },
    Opus,
}

impl Format {
    /// H.264, from the body of its `avcC` box.
    pub fn h264(config: &[u8], width: u32, height: u32) -> Result<Self, Error> {
        Self::new("H.264", video::h264(config, width, height))
    }

    /// H.265, from the body of its `hvcC` box.
    pub fn h265(config: &[u8], width: u32, height: u32) -> Result<Self, Error> {
        Self::new("H.265", video::h265(config, width, height))
    }

    /// AV1, from the body of its `av1C` box.
    pub fn av1(config: &[u8], width: u32, height: u32) -> Result<Self, Error> {
        Self::new("AV1", video::av1(config, width, height))
    }

    /// VP9, from the body of its `vpcC` box, version and flags included.
    pub fn vp9(config: &[u8], width: u32, height: u32) -> Result<Self, Error> {
        Self::new("VP9", video::vp9(config, width, height))
    }

    /// AAC or HE-AAC, from its `AudioSpecificConfig`.
    pub fn aac(config: &[u8]) -> Result<Self, Error> {
        Self::new("AAC", aac::describe(config))
    }

    /// Opus, from its `OpusHead`; or, where `head` is empty, with one or two `channels`.
    pub fn opus(channels: u8, head: &[u8]) -> Result<Self, Error> {
        Self::new("Opus", opus::describe(channels, head))
    }

    fn new(codec: &'static str, description: Result<Description, String>) -> Result<Self, Error> {
        let description = description.map_err(|reason| Error::Format { codec, reason })?;
        Ok(Self {
            description: Arc::new(description),
            quarter_turns: 0,
            keeps_parameter_sets: false,
        })
    }

    /// Tells players to turn the picture clockwise by this many right angles. Audio ignores it.
    #[must_use]
    pub fn with_quarter_turns(self, turns: u8) -> Self {
        Self { quarter_turns: if self.is_video() { turns % 4 } else { 0 }, ..self }
    }

    /// The codec's name by RFC 6381, such as `avc1.42c01f`, for a playlist or a MIME type.
    pub fn codec_string(&self) -> &str {
        &self.description.codec_string
    }

    /// Whether this is video, not audio.
    pub fn is_video(&self) -> bool {
        self.size().is_some()
    }

    /// The picture's width and height before it is turned; `None` for audio.
    pub fn size(&self) -> Option<(u16, u16)> {
        match self.description.media {
            Media::Video { width, height, .. } => Some((width, height)),
            Media::Aac { .. } | Media::Opus => None,
        }
    }

    pub(crate) fn keeping_parameter_sets(self) -> Self {
        Self { keeps_parameter_sets: true, ..self }
    }

    pub(crate) fn quarter_turns(&self) -> u8 {
        self.quarter_turns
    }

    pub(crate) fn sample_entry(&self) -> &Codec {
        &self.description.entry
    }

    pub(crate) fn timescale(&self) -> u32 {
        self.description.timescale
    }

    pub(crate) fn tick(&self) -> Flicks {
        SECOND / Flicks::from(self.timescale())
    }

    /// Checks a frame, and gives its length if the codec fixes that, as audio codecs do.
    pub(crate) fn inspect(&self, frame: &[u8]) -> Result<Option<Flicks>, Error> {
        if self.stored_parts(frame).next().is_none() {
            return Err(Error::Sample("it holds no media"));
        }
        let ticks = match &self.description.media {
            Media::Video { parameter_sets: Some(_), .. } if !nal::is_whole(frame) => {
                return Err(Error::Sample("its NAL unit lengths do not add up to its size"));
            }
            Media::Video { .. } => return Ok(None),
            Media::Aac { frame_ticks } => *frame_ticks,
            Media::Opus => opus::packet_ticks(frame)
                .ok_or(Error::Sample("an Opus packet lasts from 2.5 to 120 ms"))?,
        };
        Ok(Some(Flicks::from(ticks) * self.tick()))
    }

    /// The parts of a frame that go into the file: all but the parameter sets in the init segment,
    /// which `avc1` and `hvc1` samples must not repeat.
    pub(crate) fn stored_parts<'a>(&'a self, frame: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let sets = match &self.description.media {
            _ if self.keeps_parameter_sets => None,
            Media::Video { parameter_sets, .. } => parameter_sets.as_deref(),
            Media::Aac { .. } | Media::Opus => None,
        };
        let units = sets.map(|sets| nal::units_except(frame, sets));
        let whole = (sets.is_none() && !frame.is_empty()).then_some(frame);
        units.into_iter().flatten().chain(whole)
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.size() {
            Some((width, height)) => write!(f, "{} {width}x{height}", self.codec_string()),
            None => write!(f, "{} {} Hz", self.codec_string(), self.timescale()),
        }
    }
}

fn audio_entry(channel_count: u16, rate: u32) -> Audio {
    // A rate that does not fit is written as 0; decoders read it from the codec's own box.
    let sample_rate = u16::try_from(rate).unwrap_or(0).into();
    Audio { data_reference_index: 1, channel_count, sample_size: 16, sample_rate }
}
