//! Silence in each codec, to bridge the gap at a seam.

use bytes::Bytes;
use tympan_engine::{Codec, Format};
use tympan_rtp::bitstream::SilentAac;

use super::decoded::frame_ticks;

pub(crate) struct Silence {
    /// The shortest piece, and its length in ticks.
    unit: Bytes,
    pub(crate) unit_ticks: i64,
    units_per_frame: i64,
}

impl Silence {
    /// `None` for video, and for AAC with a rare profile or layout.
    pub(crate) fn of(format: &Format) -> Option<Self> {
        let (unit, unit_ticks, units_per_frame) = match format.codec {
            Codec::Aac => {
                let frame = SilentAac::new(&format.config)?;
                let ticks = i64::from(frame.samples()) * i64::from(format.clock_rate);
                (frame.data().clone(), ticks / i64::from(frame.rate()), 1)
            }
            // 20 ms of full-band CELT with its silence flag set.
            Codec::Opus => {
                let stereo = u8::from(format.channels > 1) << 2;
                (vec![0xf8 | stereo, 0xff, 0xfe].into(), 960, 1)
            }
            Codec::Pcm => {
                let instant = vec![0; 2 * usize::from(format.channels)];
                (instant.into(), 1, frame_ticks(format.clock_rate) as i64)
            }
            _ => return None,
        };
        (unit_ticks > 0).then_some(Self { unit, unit_ticks, units_per_frame })
    }

    /// A frame of at most `ticks` and its length, if there is one so short.
    pub(crate) fn frame(&self, ticks: i64) -> Option<(Bytes, i64)> {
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
