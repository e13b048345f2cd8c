//! AAC's `AudioSpecificConfig`, by ISO/IEC 14496-3 §1.6.2.1.

use tympan_engine::{Codec, Format};

use super::bits::Bits;

pub(super) const RATES: [u32; 13] = [
    96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8_000,
    7_350,
];
const SPECTRAL_BAND_REPLICATION: u8 = 5;
const PARAMETRIC_STEREO: u8 = 29;
const LOW_DELAY: [u8; 2] = [23, 39];

pub(super) struct Config {
    object_type: u8,
    rate: u32,
    /// The `channelConfiguration`, which is 0 where the stream lists its own.
    pub(super) layout: u8,
    /// The object type of the core coder, which HE-AAC wraps.
    pub(super) core_type: u8,
    /// The rate of the core coder, which band replication doubles.
    pub(super) core_rate: u32,
    /// Samples in a frame, at the core's rate.
    pub(super) frame_len: u32,
}

impl Config {
    pub(super) fn parse(config: &[u8]) -> Option<Self> {
        let bits = &mut Bits::new(config);
        let object_type = read_object_type(bits)?;
        let core_rate = read_rate(bits)?;
        let layout = bits.small(4)?;
        let (mut rate, mut core_type) = (core_rate, object_type);
        if matches!(object_type, SPECTRAL_BAND_REPLICATION | PARAMETRIC_STEREO) {
            rate = read_rate(bits).filter(|rate| (core_rate..=2 * core_rate).contains(rate))?;
            core_type = read_object_type(bits)?;
        }
        let long = if bits.flag()? { 960 } else { 1_024 };
        let frame_len = if LOW_DELAY.contains(&object_type) { long / 2 } else { long };
        Some(Self { object_type, rate, layout, core_type, core_rate, frame_len })
    }

    fn channels(&self) -> u8 {
        match self.layout {
            1 if self.object_type == PARAMETRIC_STEREO => 2,
            channels @ ..=6 => channels,
            11 => 7,
            13 => 24,
            _ => 8,
        }
    }
}

fn read_object_type(bits: &mut Bits) -> Option<u8> {
    match bits.small(5)? {
        31 => Some(32 + bits.small(6)?),
        object_type => Some(object_type),
    }
}

fn read_rate(bits: &mut Bits) -> Option<u32> {
    match bits.small(4)? {
        15 => bits.read(24).filter(|&rate| rate > 0),
        index => RATES.get(usize::from(index)).copied(),
    }
}

/// `None` too where a program config element takes the place of a channel count.
pub(super) fn format(config: &[u8]) -> Option<Format> {
    let parsed = Config::parse(config).filter(|parsed| parsed.layout > 0)?;
    let mut format = Format::audio(Codec::Aac, parsed.rate, parsed.channels());
    format.profile = Some(parsed.object_type);
    Some(format.with_config(config.to_vec()))
}

/// How many ticks of its clock rate one frame of AAC in `format` lasts.
pub fn aac_ticks(format: &Format) -> i64 {
    Config::parse(&format.config).map_or(1_024, |config| {
        i64::from(config.frame_len) * i64::from(format.clock_rate) / i64::from(config.core_rate)
    })
}
