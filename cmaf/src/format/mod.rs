//! A track's codec and its parameters.

mod aac;
#[cfg(feature = "engine")]
mod engine;
mod nal;
mod opus;
mod text;
mod video;

use std::fmt;
use std::sync::Arc;

use mp4_atom::{Audio, Codec, Colr, Pasp};

use crate::Error;
use crate::time::{Flicks, SECOND};

/// A codec and what its decoder needs before the first frame. Cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct Format {
    description: Arc<Description>,
    display: Display,
    keeps_parameter_sets: bool,
}

/// How a player is to show the picture.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Display {
    pub(crate) quarter_turns: u8,
    pub(crate) mirrored: bool,
    pixel_aspect: Option<(u32, u32)>,
    /// The primaries, the transfer characteristics and the matrix, and whether the range is full.
    colour: Option<([u8; 3], bool)>,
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
    Text,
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

    /// 3GPP timed text (`tx3g`), for a [`Fragmenter`](crate::Fragmenter). A sample is the length of
    /// its UTF-8 in two bytes, and then that.
    pub fn timed_text() -> Self {
        Self::of(text::describe())
    }

    fn new(codec: &'static str, description: Result<Description, String>) -> Result<Self, Error> {
        description.map(Self::of).map_err(|reason| Error::Format { codec, reason })
    }

    fn of(description: Description) -> Self {
        Self {
            description: Arc::new(description),
            display: Display::default(),
            keeps_parameter_sets: false,
        }
    }

    /// Tells players to turn the picture clockwise by this many right angles. Audio ignores it.
    #[must_use]
    pub fn with_quarter_turns(self, turns: u8) -> Self {
        self.showing(|display| display.quarter_turns = turns % 4)
    }

    /// Tells players whether to flip the picture left to right, before they turn it.
    #[must_use]
    pub fn with_mirroring(self, mirrored: bool) -> Self {
        self.showing(|display| display.mirrored = mirrored)
    }

    /// Tells players that a pixel is `width` wide for each `height` that it is high.
    #[must_use]
    pub fn with_pixel_aspect(self, width: u32, height: u32) -> Self {
        let is_stated = width != height && width > 0 && height > 0;
        self.showing(|display| display.pixel_aspect = is_stated.then_some((width, height)))
    }

    /// Tells players what the picture's values mean, in the code points of ITU-T H.273.
    #[must_use]
    pub fn with_colour(self, primaries: u8, transfer: u8, matrix: u8, full_range: bool) -> Self {
        self.showing(|display| display.colour = Some(([primaries, transfer, matrix], full_range)))
    }

    fn showing(mut self, change: impl FnOnce(&mut Display)) -> Self {
        if self.is_video() {
            change(&mut self.display);
        }
        self
    }

    /// The transfer characteristics that it has been [given](Self::with_colour).
    pub fn transfer(&self) -> Option<u8> {
        self.display.colour.map(|([_, transfer, _], _)| transfer)
    }

    /// The picture's width and height in square pixels, before it is turned; `None` for audio.
    pub fn display_size(&self) -> Option<(u16, u16)> {
        let ((width, height), (wide, high)) =
            (self.size()?, self.display.pixel_aspect.unwrap_or((1, 1)));
        Some(((f64::from(width) * f64::from(wide) / f64::from(high)).round() as u16, height))
    }

    /// The codec's name by RFC 6381 §3, such as `avc1.42c01f`, for a playlist or a MIME type.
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
            Media::Aac { .. } | Media::Opus | Media::Text => None,
        }
    }

    pub(crate) fn is_text(&self) -> bool {
        self.description.media == Media::Text
    }

    pub(crate) fn keeping_parameter_sets(self) -> Self {
        Self { keeps_parameter_sets: true, ..self }
    }

    pub(crate) fn has_parameter_sets(&self) -> bool {
        matches!(self.description.entry, Codec::Avc1(_) | Codec::Hvc1(_))
    }

    pub(crate) fn display(&self) -> Display {
        self.display
    }

    pub(crate) fn sample_entry(&self) -> Codec {
        let (mut entry, Display { pixel_aspect, colour, .. }) =
            (self.description.entry.clone(), self.display);
        let (pasp, colr) = match &mut entry {
            Codec::Avc1(entry) => (&mut entry.pasp, &mut entry.colr),
            Codec::Hvc1(entry) => (&mut entry.pasp, &mut entry.colr),
            Codec::Av01(entry) => (&mut entry.pasp, &mut entry.colr),
            Codec::Vp09(entry) => {
                // Players read VP9's colours from here, and its frames hold only the matrix.
                if let Some((codes, _)) = colour {
                    let record = &mut entry.vpcc;
                    [
                        record.color_primaries,
                        record.transfer_characteristics,
                        record.matrix_coefficients,
                    ] = codes;
                }
                (&mut entry.pasp, &mut entry.colr)
            }
            _ => return entry,
        };
        *pasp = pixel_aspect.map(|(h_spacing, v_spacing)| Pasp { h_spacing, v_spacing });
        *colr = colour.map(|([primaries, transfer, matrix], full_range_flag)| Colr::Nclx {
            colour_primaries: primaries.into(),
            transfer_characteristics: transfer.into(),
            matrix_coefficients: matrix.into(),
            full_range_flag,
        });
        entry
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
            Media::Text => return Err(Error::Sample("a muxer takes no text")),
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
            Media::Aac { .. } | Media::Opus | Media::Text => None,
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
