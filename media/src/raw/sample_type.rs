//! How one sample is stored.

use std::fmt;
use std::str::FromStr;

use super::RawAudioError;

/// What sort of number a sample is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SampleKind {
    /// An integer in two's complement, with silence at 0.
    Signed,
    /// An integer with silence at the midpoint.
    Unsigned,
    /// An IEEE 754 number, with full scale from −1 to 1.
    Float,
}

/// The order of a sample's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Endianness {
    /// The least significant first.
    Little,
    /// The most significant first.
    Big,
}

/// How one sample is stored. It is written and parsed as FFmpeg names it, such as `s16le`.
///
/// A sample's value is the number that it stores, as an `f64`, which holds every one exactly.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SampleType {
    kind: SampleKind,
    size: u8,
    endianness: Option<Endianness>,
}

macro_rules! sample_types {
    ($($name:ident: $kind:ident $bits:literal $($endianness:ident)?,)*) => {
        impl SampleType {
            $(
                #[doc = concat!(stringify!($kind), ", ", $bits, " bits"
                    $(, ", ", stringify!($endianness), "-endian")?, ".")]
                pub const $name: Self = Self {
                    kind: SampleKind::$kind,
                    size: $bits / 8,
                    endianness: [$(Some(Endianness::$endianness),)? None][0],
                };
            )*

            /// Every type there is.
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

sample_types! {
    S8: Signed 8, U8: Unsigned 8,
    S16LE: Signed 16 Little, S16BE: Signed 16 Big, U16LE: Unsigned 16 Little, U16BE: Unsigned 16 Big,
    S24LE: Signed 24 Little, S24BE: Signed 24 Big, U24LE: Unsigned 24 Little, U24BE: Unsigned 24 Big,
    S32LE: Signed 32 Little, S32BE: Signed 32 Big, U32LE: Unsigned 32 Little, U32BE: Unsigned 32 Big,
    F32LE: Float 32 Little, F32BE: Float 32 Big, F64LE: Float 64 Little, F64BE: Float 64 Big,
}

impl SampleType {
    /// What sort of number it is.
    pub fn kind(self) -> SampleKind {
        self.kind
    }

    /// Whether it has negative values.
    pub fn is_signed(self) -> bool {
        self.kind != SampleKind::Unsigned
    }

    /// The order of its bytes; `None` if it has only one.
    pub fn endianness(self) -> Option<Endianness> {
        self.endianness
    }

    /// Its size in bytes.
    pub fn size(self) -> usize {
        self.size.into()
    }

    /// The least value: for floats, −1.
    pub fn min(self) -> f64 {
        self.silence() - self.full_scale()
    }

    /// The greatest value: for floats, 1.
    pub fn max(self) -> f64 {
        match self.kind {
            SampleKind::Float => 1.0,
            _ => self.silence() + self.full_scale() - 1.0,
        }
    }

    /// The value of silence.
    pub fn silence(self) -> f64 {
        if self.is_signed() { 0.0 } else { self.full_scale() }
    }

    /// The value of one sample.
    pub fn value(self, sample: &[u8]) -> Result<f64, RawAudioError> {
        match sample.len() == self.size() {
            true => Ok(self.read(sample)),
            false => Err(RawAudioError::Length { length: sample.len(), unit: self.size() }),
        }
    }

    /// The sample that is nearest to `value`, within the least and the greatest. NaN is silence.
    pub fn sample(self, value: f64) -> Vec<u8> {
        let mut sample = Vec::with_capacity(self.size());
        self.write(value, &mut sample);
        sample
    }

    /// Like [`sample`](Self::sample), but a value beyond the least or the greatest is an error.
    pub fn checked_sample(self, value: f64) -> Result<Vec<u8>, RawAudioError> {
        match (self.min()..=self.max()).contains(&self.round(value)) {
            true => Ok(self.sample(value)),
            false => Err(RawAudioError::Overflow { value, sample_type: self }),
        }
    }

    /// Reads many samples, with 1.0 as full scale, as an [`AudioFrame`](crate::AudioFrame) has them.
    pub fn decode(self, bytes: &[u8]) -> Result<Vec<f32>, RawAudioError> {
        if !bytes.len().is_multiple_of(self.size()) {
            return Err(RawAudioError::Length { length: bytes.len(), unit: self.size() });
        }
        let (silence, full_scale) = (self.silence(), self.full_scale());
        let values = bytes.chunks_exact(self.size()).map(|sample| self.read(sample));
        Ok(values.map(|value| ((value - silence) / full_scale) as f32).collect())
    }

    /// Writes many samples that have 1.0 as full scale. Louder ones are clipped.
    pub fn encode(self, samples: &[f32]) -> Vec<u8> {
        let (silence, full_scale) = (self.silence(), self.full_scale());
        let mut bytes = Vec::with_capacity(samples.len() * self.size());
        for &sample in samples {
            self.write(silence + f64::from(sample) * full_scale, &mut bytes);
        }
        bytes
    }

    fn full_scale(self) -> f64 {
        match self.kind {
            SampleKind::Float => 1.0,
            _ => f64::from(1_u32 << (8 * self.size - 1)),
        }
    }

    fn round(self, value: f64) -> f64 {
        if self.kind == SampleKind::Float { value } else { value.round() }
    }

    fn read(self, sample: &[u8]) -> f64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = match self.endianness {
            Some(Endianness::Little) => sample.iter().rev().fold(0, append),
            _ => sample.iter().fold(0, append),
        };
        let unused = 64 - 8 * self.size;
        match (self.kind, self.size) {
            (SampleKind::Unsigned, _) => bits as f64,
            (SampleKind::Signed, _) => ((bits << unused).cast_signed() >> unused) as f64,
            (SampleKind::Float, 4) => f32::from_bits(bits as u32).into(),
            (SampleKind::Float, _) => f64::from_bits(bits),
        }
    }

    fn write(self, value: f64, out: &mut Vec<u8>) {
        let value = if value.is_nan() { self.silence() } else { value };
        let value = self.round(value).clamp(self.min(), self.max());
        let bits = match (self.kind, self.size) {
            (SampleKind::Float, 4) => (value as f32).to_bits().into(),
            (SampleKind::Float, _) => value.to_bits(),
            _ => (value as i64).cast_unsigned(),
        };
        match self.endianness {
            Some(Endianness::Little) => out.extend(&bits.to_le_bytes()[..self.size()]),
            _ => out.extend(&bits.to_be_bytes()[8 - self.size()..]),
        }
    }
}

impl fmt::Display for SampleType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            SampleKind::Signed => 's',
            SampleKind::Unsigned => 'u',
            SampleKind::Float => 'f',
        };
        let order = match self.endianness {
            Some(Endianness::Little) => "le",
            Some(Endianness::Big) => "be",
            None => "",
        };
        write!(f, "{kind}{}{order}", 8 * self.size)
    }
}

impl fmt::Debug for SampleType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for SampleType {
    type Err = RawAudioError;

    fn from_str(name: &str) -> Result<Self, RawAudioError> {
        let found = Self::ALL.iter().find(|each| each.to_string().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| RawAudioError::UnknownType(name.into()))
    }
}
