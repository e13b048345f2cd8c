//! How a video's pictures are to be shown.

use serde::{Deserialize, Serialize};

/// How far a picture must be turned clockwise to stand upright.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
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

/// A fraction in its lowest terms, such as a pixel aspect ratio or a frame rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "(u32, u32)")]
pub struct Ratio(u32, u32);

impl TryFrom<(u32, u32)> for Ratio {
    type Error = &'static str;

    fn try_from((numerator, denominator): (u32, u32)) -> Result<Self, Self::Error> {
        Self::new(numerator, denominator).ok_or("a ratio has no term of zero")
    }
}

impl Ratio {
    /// One to one.
    pub const ONE: Self = Self(1, 1);

    /// `None` if either term is zero.
    pub fn new(numerator: u32, denominator: u32) -> Option<Self> {
        let (mut divisor, mut rest) = (numerator, denominator);
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        (numerator != 0 && denominator != 0)
            .then(|| Self(numerator / divisor, denominator / divisor))
    }

    /// The numerator and the denominator.
    pub fn terms(self) -> (u32, u32) {
        (self.0, self.1)
    }

    /// Its value.
    pub fn as_f64(self) -> f64 {
        f64::from(self.0) / f64::from(self.1)
    }
}

/// How much colour is kept beside the brightness.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Chroma {
    /// None.
    Monochrome,
    /// 4:2:0, which is what nearly all decoders take.
    #[default]
    Yuv420,
    /// 4:2:2.
    Yuv422,
    /// 4:4:4, or RGB.
    Yuv444,
}

/// What a picture's values mean, in the code points of ITU-T H.273.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ColourSpace {
    /// The colour primaries: 1 for BT.709, and 9 for BT.2020.
    pub primaries: u8,
    /// The transfer characteristics: 1 for BT.709, 16 for PQ and 18 for HLG.
    pub transfer: u8,
    /// The matrix coefficients: 1 for BT.709, 5 or 6 for BT.601, and 9 for BT.2020.
    pub matrix: u8,
    /// Whether values span their whole range, as in JPEG, and not 16 to 235.
    pub full_range: bool,
}

impl ColourSpace {
    /// The code point for what is not stated.
    pub const UNSPECIFIED: u8 = 2;
    /// The transfer characteristics of SMPTE ST 2084.
    pub const PQ: u8 = 16;
    /// The transfer characteristics of hybrid log-gamma.
    pub const HLG: u8 = 18;

    /// The matrix of BT.601 and nothing else, as VP8, JPEG and browsers' encoders have it.
    pub fn bt601() -> Self {
        Self { matrix: 6, ..Self::default() }
    }

    /// Whether it has a high dynamic range.
    pub fn is_hdr(self) -> bool {
        matches!(self.transfer, Self::PQ | Self::HLG)
    }

    /// Its matrix, or else the one that players assume at this size: BT.709 for HD, and BT.601 below.
    pub fn matrix_for(self, width: u32, height: u32) -> u8 {
        match self.matrix {
            Self::UNSPECIFIED if self.is_hdr() => 9,
            Self::UNSPECIFIED if width.max(height) >= 1_280 || width.min(height) > 576 => 1,
            Self::UNSPECIFIED => 6,
            stated => stated,
        }
    }

    /// This, with what it does not state taken from `other`.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        let pick = |own, other| if own == Self::UNSPECIFIED { other } else { own };
        Self {
            primaries: pick(self.primaries, other.primaries),
            transfer: pick(self.transfer, other.transfer),
            matrix: pick(self.matrix, other.matrix),
            full_range: self.full_range || other.full_range,
        }
    }
}

/// Nothing is stated, and the range is limited.
impl Default for ColourSpace {
    fn default() -> Self {
        let [primaries, transfer, matrix] = [Self::UNSPECIFIED; 3];
        Self { primaries, transfer, matrix, full_range: false }
    }
}
