//! What a track carries, and what a reader can take.

use std::fmt;

use bytes::Bytes;
use serde::Serialize;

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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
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
}

impl Codec {
    /// Whether this codes audio, video or text.
    pub fn kind(self) -> Kind {
        match self {
            Self::H264 | Self::H265 | Self::Vp8 | Self::Vp9 | Self::Av1 => Kind::Video,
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
            Self::Opus => "Opus",
            Self::Aac => "AAC",
            Self::Pcm => "PCM",
            Self::Text => "text",
        })
    }
}

/// How far a picture must be turned clockwise to stand upright.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rotation {
    /// Not at all.
    #[default]
    Upright,
    /// By 90°.
    Quarter,
    /// By 180°.
    Half,
    /// By 270°.
    ThreeQuarters,
}

impl Rotation {
    /// From 0 to 3.
    pub fn quarter_turns(self) -> u8 {
        self as u8
    }
}

/// A codec and its parameters.
///
/// A live publisher's size and parameter sets are known only from its first keyframe. The format
/// is then sent again, just before that keyframe.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    /// The codec's own number for its profile, such as H.264's `profile_idc`.
    pub profile: Option<u8>,
    /// Whether frames may be sent in another order than they are shown.
    pub b_frames: bool,
    /// What a decoder needs before the first frame; empty if unknown or if it needs nothing.
    ///
    /// For video this is the body of the MP4 box `avcC`, `hvcC`, `av1C` or `vpcC` (the last with
    /// its version and flags). For AAC it is the `AudioSpecificConfig`, and for Opus the
    /// `OpusHead`, if there is one.
    pub config: Bytes,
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
            profile: None,
            b_frames: false,
            config: Bytes::new(),
        }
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

    /// The picture's width and height once it is turned upright.
    pub fn upright_size(&self) -> (u32, u32) {
        match self.rotation {
            Rotation::Upright | Rotation::Half => (self.width, self.height),
            Rotation::Quarter | Rotation::ThreeQuarters => (self.height, self.width),
        }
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

/// The formats that a subscriber can take. The default takes everything.
#[derive(Clone, Debug, Default)]
pub struct Accept {
    codecs: Option<Vec<Codec>>,
    profiles: Vec<(Codec, Vec<u8>)>,
    no_b_frames: bool,
    upright: bool,
}

impl Accept {
    /// Takes only these codecs.
    pub fn codecs(codecs: impl IntoIterator<Item = Codec>) -> Self {
        Self { codecs: Some(codecs.into_iter().collect()), ..Self::default() }
    }

    /// Takes `codec` only in these profiles, or where its profile is not known.
    #[must_use]
    pub fn profiles(mut self, codec: Codec, profiles: impl IntoIterator<Item = u8>) -> Self {
        self.profiles.push((codec, profiles.into_iter().collect()));
        self
    }

    /// Takes only video that is sent in the order it is shown.
    #[must_use]
    pub fn no_b_frames(self) -> Self {
        Self { no_b_frames: true, ..self }
    }

    /// Takes only video that needs no turning.
    #[must_use]
    pub fn upright(self) -> Self {
        Self { upright: true, ..self }
    }

    /// Says why `format` is not taken, if it is not.
    pub fn check(&self, format: &Format) -> Result<(), Mismatch> {
        let codec = format.codec;
        if let Some(accepted) = &self.codecs
            && !accepted.contains(&codec)
        {
            let of_its_kind = accepted.iter().copied().filter(|other| other.kind() == codec.kind());
            return Err(Mismatch::Codec { codec, accepted: of_its_kind.collect() });
        }
        if let Some(profile) = format.profile
            && self.profiles.iter().any(|(of, taken)| *of == codec && !taken.contains(&profile))
        {
            return Err(Mismatch::Profile { codec, profile });
        }
        if self.no_b_frames && format.b_frames {
            return Err(Mismatch::BFrames);
        }
        if self.upright && format.rotation != Rotation::Upright {
            return Err(Mismatch::Rotated);
        }
        Ok(())
    }
}

/// Why a subscriber cannot take a format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Mismatch {
    /// It does not take the codec.
    #[error("it is {codec} and the reader takes {}", list(accepted))]
    #[non_exhaustive]
    Codec {
        /// The track's codec.
        codec: Codec,
        /// The codecs of that kind which the subscriber takes.
        accepted: Vec<Codec>,
    },
    /// It does not take the profile.
    #[error("the reader does not take {codec} profile {profile}")]
    #[non_exhaustive]
    Profile {
        /// The track's codec.
        codec: Codec,
        /// The track's profile.
        profile: u8,
    },
    /// It takes no B-frames.
    #[error("it has B-frames, which the reader does not take")]
    BFrames,
    /// It takes only upright video.
    #[error("it is rotated and the reader takes only upright video")]
    Rotated,
}

fn list(codecs: &[Codec]) -> String {
    if codecs.is_empty() {
        return "no codec of that kind".into();
    }
    codecs.iter().map(Codec::to_string).collect::<Vec<_>>().join(" or ")
}
