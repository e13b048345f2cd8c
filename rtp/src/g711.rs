//! The companding of telephones and cheap cameras, which tracks carry as PCM.

/// Added to a μ-law magnitude, so that every segment begins at a power of two.
const BIAS: u16 = 0x84;
/// A-law inverts every other bit on the line.
const EVEN_BITS: u8 = 0x55;
const SIGN: u8 = 0x80;

/// One of G.711's two ways to keep a sample in a byte: a sign, a segment and a step within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum G711 {
    /// `PCMA`.
    ALaw,
    /// `PCMU`.
    MuLaw,
}

impl G711 {
    /// The sample that `code` stands for.
    pub fn decode(self, code: u8) -> i16 {
        let bits = if self == Self::ALaw { code ^ EVEN_BITS } else { !code };
        let (segment, step) = (bits >> 4 & 7, i16::from(bits & 15));
        let magnitude = match self {
            Self::ALaw if segment == 0 => step << 4 | 8,
            Self::ALaw => (step << 4 | 0x108) << (segment - 1),
            Self::MuLaw => ((step << 3 | BIAS as i16) << segment) - BIAS as i16,
        };
        if code & SIGN == 0 { -magnitude } else { magnitude }
    }

    /// The code whose step holds `sample`.
    pub fn encode(self, sample: i16) -> u8 {
        let bias = if self == Self::MuLaw { BIAS } else { 0 };
        let magnitude = (sample.unsigned_abs() + bias).min(0x7fff);
        let segment = (magnitude | 0x80).ilog2() - 7;
        let shift = if self == Self::ALaw { segment.max(1) } else { segment } + 3;
        let bits = (segment as u8) << 4 | (magnitude >> shift) as u8 & 15;
        let code = if self == Self::ALaw { bits ^ EVEN_BITS } else { !bits & !SIGN };
        if sample < 0 { code } else { code | SIGN }
    }
}
