//! Coded silence, to fill a hole without an encoder.

use bytes::Bytes;
use tympan_engine::{Codec, Format};

use super::SilentAac;

/// Frames of silence in an audio format.
#[derive(Clone, Debug)]
pub struct Silence {
    /// The shortest frame.
    unit: Bytes,
    unit_ticks: i64,
    units_per_frame: i64,
}

impl Silence {
    /// `None` for video, for multistream Opus, and for AAC with a rare profile or layout.
    pub fn of(format: &Format) -> Option<Self> {
        let (unit, unit_ticks, units_per_frame) = match format.codec {
            Codec::Aac => {
                let frame = SilentAac::new(&format.config)?;
                let ticks = i64::from(frame.samples()) * i64::from(format.clock_rate);
                (frame.data().clone(), ticks / i64::from(frame.rate()), 1)
            }
            // 20 ms of full-band CELT with its silence flag set (RFC 6716 §3.1, §4.3).
            Codec::Opus if format.channels <= 2 => {
                let stereo = u8::from(format.channels > 1) << 2;
                (vec![0xf8 | stereo, 0xff, 0xfe].into(), 960, 1)
            }
            Codec::Pcm => {
                let instant = vec![0; 2 * usize::from(format.channels)];
                (instant.into(), 1, i64::from(format.clock_rate.div_ceil(50)))
            }
            _ => return None,
        };
        (unit_ticks > 0).then_some(Self { unit, unit_ticks, units_per_frame })
    }

    /// The length of the shortest frame, in ticks of the format's clock.
    pub fn unit_ticks(&self) -> i64 {
        self.unit_ticks
    }

    /// A frame of at most `ticks` and its length, if there is one so short. One of PCM lasts 20 ms
    /// at most.
    pub fn frame(&self, ticks: i64) -> Option<(Bytes, i64)> {
        let units = (ticks / self.unit_ticks).min(self.units_per_frame);
        (units > 0).then(|| (self.unit.repeat(units as usize).into(), units * self.unit_ticks))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_of_high_efficiency_aac_is_twice_as_long() {
        for (config, ticks) in [(&[0x11, 0x90][..], 1_024), (&[0x2b, 0x11, 0x88, 0x00], 2_048)] {
            let format = Format::audio(Codec::Aac, 48_000, 2).with_config(config);
            assert_eq!(Silence::of(&format).unwrap().unit_ticks, ticks);
        }
    }
}
