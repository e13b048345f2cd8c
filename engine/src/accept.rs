//! What a reader can take.

use crate::{Chroma, Codec, Format, Rotation};

/// The formats that a subscriber can take. The default takes everything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Accept {
    codecs: Option<Vec<Codec>>,
    profiles: Vec<(Codec, Vec<u8>)>,
    /// Each is one that `Mismatch::is_true_of` knows.
    refused: Vec<Mismatch>,
    pub(crate) wants_transcoded: bool,
    pub(crate) is_adaptive: bool,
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
        self.refusing([Mismatch::BFrames])
    }

    /// Takes only video that needs no turning or mirroring.
    #[must_use]
    pub fn upright(self) -> Self {
        self.refusing([Mismatch::Rotated, Mismatch::Mirrored])
    }

    /// Takes only video that players commonly decode: 4:2:0 of at most 10 bits, and of H.264 only
    /// the Baseline, Main and High profiles.
    #[must_use]
    pub fn common_profiles(self) -> Self {
        self.profiles(Codec::H264, [66, 77, 100]).refusing([Mismatch::Chroma, Mismatch::BitDepth])
    }

    /// Takes no video of which one of these is true: any [`Mismatch`] that has no fields.
    #[must_use]
    pub fn refusing(mut self, traits: impl IntoIterator<Item = Mismatch>) -> Self {
        self.refused.extend(traits);
        self
    }

    /// Takes a transcoded track even of one whose format would do, where the room has a converter.
    #[must_use]
    pub fn transcoded(self) -> Self {
        Self { wants_transcoded: true, ..self }
    }

    /// Takes a [ladder](crate::Conversion::ladder) in place of a broadcaster's video that has only one
    /// layer, where the room's converter makes one.
    #[must_use]
    pub fn adaptive(self) -> Self {
        Self { is_adaptive: true, ..self }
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
        self.refused.iter().find(|it| it.is_true_of(format)).cloned().map_or(Ok(()), Err)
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
    /// It cannot flip the picture.
    #[error("it is mirrored, which the reader cannot show")]
    Mirrored,
    /// It takes only square pixels.
    #[error("its pixels are not square, which the reader cannot show")]
    PixelAspect,
    /// It takes only 4:2:0.
    #[error("its chroma format is not 4:2:0, and the reader takes no other")]
    Chroma,
    /// It takes at most 10 bits.
    #[error("it has a bit depth of over 10, which the reader does not take")]
    BitDepth,
    /// It takes only the standard dynamic range.
    #[error("it is HDR, which the reader cannot show")]
    Hdr,
    /// It takes only progressive video.
    #[error("it is interlaced, which the reader cannot show")]
    Interlaced,
    /// It can start only at a whole picture.
    #[error("it has intra refresh in place of keyframes, where the reader cannot start")]
    IntraRefresh,
}

impl Mismatch {
    fn is_true_of(&self, format: &Format) -> bool {
        match self {
            Self::Codec { .. } | Self::Profile { .. } => false,
            Self::BFrames => format.b_frames,
            Self::Rotated => format.rotation != Rotation::Upright,
            Self::Mirrored => format.mirrored,
            Self::PixelAspect => !format.has_square_pixels(),
            Self::Chroma => format.chroma != Chroma::Yuv420,
            Self::BitDepth => format.bit_depth > 10,
            Self::Hdr => format.colour.is_hdr(),
            Self::Interlaced => format.interlaced,
            Self::IntraRefresh => format.intra_refresh,
        }
    }
}

fn list(codecs: &[Codec]) -> String {
    if codecs.is_empty() {
        return "no codec of that kind".into();
    }
    codecs.iter().map(Codec::to_string).collect::<Vec<_>>().join(" or ")
}
