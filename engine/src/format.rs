//! What a track carries.

use std::fmt;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize};

use crate::{Chroma, ColourSpace, Ratio, Rotation};

/// Audio, video or text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// Audio.
    Audio,
    /// Video.
    Video,
    /// Timed text, such as captions.
    Text,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Audio => "audio",
            Self::Video => "video",
            Self::Text => "text",
        })
    }
}

/// How a track's media is coded, and so which RTP payload format its packets have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Codec {
    /// H.264 by RFC 6184, non-interleaved.
    H264,
    /// H.265 by RFC 7798, without decoding order numbers.
    H265,
    /// VP8 by RFC 7741.
    Vp8,
    /// VP9 by RFC 9628.
    Vp9,
    /// AV1 by the Alliance for Open Media's RTP specification.
    Av1,
    /// Opus by RFC 7587.
    Opus,
    /// AAC by RFC 3640, in `AAC-hbr` mode.
    Aac,
    /// Raw audio: interleaved 16-bit big-endian samples, RFC 3551's `L16`.
    Pcm,
    /// One cue in each packet: its duration in milliseconds as four big-endian bytes, then UTF-8.
    Text,
    /// Motion JPEG by RFC 2435, as cameras send it. Most readers need it transcoded.
    Jpeg,
}

impl Codec {
    /// Whether this codes audio, video or text.
    pub fn kind(self) -> Kind {
        match self {
            Self::H264 | Self::H265 | Self::Vp8 | Self::Vp9 | Self::Av1 | Self::Jpeg => Kind::Video,
            Self::Opus | Self::Aac | Self::Pcm => Kind::Audio,
            Self::Text => Kind::Text,
        }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::H264 => "H.264",
            Self::H265 => "H.265",
            Self::Vp8 => "VP8",
            Self::Vp9 => "VP9",
            Self::Av1 => "AV1",
            Self::Jpeg => "MJPEG",
            Self::Opus => "Opus",
            Self::Aac => "AAC",
            Self::Pcm => "PCM",
            Self::Text => "text",
        })
    }
}

/// A codec and its parameters.
///
/// A live publisher's size and parameter sets are known only from its first keyframe. The format
/// is then sent again, just before that keyframe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Format {
    /// The codec.
    pub codec: Codec,
    /// Ticks of [`Packet::time`](crate::Packet::time) a second: 90,000 for video, 48,000 for Opus,
    /// the sample rate for other audio, and 1,000 for text.
    pub clock_rate: u32,
    /// Audio channels; 0 for video.
    pub channels: u8,
    /// The picture's width in pixels before rotation; 0 if unknown, and for audio.
    pub width: u32,
    /// The picture's height in pixels before rotation; 0 if unknown, and for audio.
    pub height: u32,
    /// The turn that a player must give the picture.
    pub rotation: Rotation,
    /// Whether a player must flip the picture left to right, before it turns it.
    pub mirrored: bool,
    /// A pixel's width over its height, before rotation.
    pub pixel_aspect: Ratio,
    /// What the picture's values mean.
    pub colour: ColourSpace,
    /// The bits in each of those values; 8 unless the video is known to have more.
    pub bit_depth: u8,
    /// The chroma format; 4:2:0 unless the video is known to have another.
    pub chroma: Chroma,
    /// Whether a picture may be two fields.
    pub interlaced: bool,
    /// Whether its keyframes are only recovery points, from which the picture is refreshed over many
    /// frames. Browsers cannot start at those.
    pub intra_refresh: bool,
    /// Frames a second, where its source states that. The frames' own times are what counts.
    pub frame_rate: Option<Ratio>,
    /// The codec's own number for its profile, such as H.264's `profile_idc`.
    pub profile: Option<u8>,
    /// Whether frames may be sent in another order than they are shown.
    pub b_frames: bool,
    /// The language of text, where its source states one: a tag such as `de` or `pt-BR`.
    pub language: Option<String>,
    /// What a decoder needs before the first frame; empty if unknown or if it needs nothing.
    ///
    /// For video this is the body of the MP4 box `avcC`, `hvcC`, `av1C` or `vpcC` (the last with
    /// its version and flags). For AAC it is the `AudioSpecificConfig`, and for Opus the
    /// `OpusHead`, if there is one.
    #[serde(serialize_with = "<[u8]>::serialize", deserialize_with = "bytes")]
    pub config: Bytes,
}

fn bytes<'de, D: Deserializer<'de>>(from: D) -> Result<Bytes, D::Error> {
    Vec::deserialize(from).map(Bytes::from)
}

impl Format {
    /// Video of a size that is not known yet.
    pub fn video(codec: Codec) -> Self {
        Self::audio(codec, 90_000, 0)
    }

    /// Timed text, with times in milliseconds.
    pub fn text() -> Self {
        Self::audio(Codec::Text, 1_000, 0)
    }

    /// Audio of the given rate and number of channels.
    pub fn audio(codec: Codec, clock_rate: u32, channels: u8) -> Self {
        Self {
            codec,
            clock_rate,
            channels,
            width: 0,
            height: 0,
            rotation: Rotation::Upright,
            mirrored: false,
            pixel_aspect: Ratio::ONE,
            colour: ColourSpace::default(),
            bit_depth: 8,
            chroma: Chroma::Yuv420,
            interlaced: false,
            intra_refresh: false,
            frame_rate: None,
            profile: None,
            b_frames: false,
            language: None,
            config: Bytes::new(),
        }
    }

    /// Sets the language.
    #[must_use]
    pub fn with_language(self, language: Option<String>) -> Self {
        Self { language, ..self }
    }

    /// Sets the picture's size.
    #[must_use]
    pub fn with_size(self, width: u32, height: u32) -> Self {
        Self { width, height, ..self }
    }

    /// Sets the decoder's configuration.
    #[must_use]
    pub fn with_config(self, config: impl Into<Bytes>) -> Self {
        Self { config: config.into(), ..self }
    }

    /// The picture's width and height as it is shown: in square pixels, and turned upright.
    pub fn upright_size(&self) -> (u32, u32) {
        let width = match self.has_square_pixels() {
            true => self.width,
            false => (f64::from(self.width) * self.pixel_aspect.as_f64() / 2.0).round() as u32 * 2,
        };
        match self.rotation {
            Rotation::Upright | Rotation::Half => (width, self.height),
            Rotation::Quarter | Rotation::ThreeQuarters => (self.height, width),
        }
    }

    /// What is equal for formats whose pictures a player shows alike: their size, rotation, mirroring,
    /// pixel aspect ratio and colours.
    pub fn look(&self) -> impl Eq + use<> {
        (self.width, self.height, self.rotation, self.mirrored, self.pixel_aspect, self.colour)
    }

    /// Whether its pixels are square to within 1%, or have a shape too extreme to be meant.
    pub fn has_square_pixels(&self) -> bool {
        !matches!(self.pixel_aspect.as_f64(), 0.25..0.99 | 1.01..4.0)
    }

    /// Whether this is audio, video or text.
    pub fn kind(&self) -> Kind {
        self.codec.kind()
    }

    pub(crate) fn check(&self) -> Result<(), &'static str> {
        match self.kind() {
            _ if self.clock_rate == 0 => Err("its clock rate is 0"),
            Kind::Audio if self.channels == 0 => Err("it is audio with no channels"),
            _ => Ok(()),
        }
    }
}
