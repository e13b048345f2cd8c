//! Silence in each codec, to bridge the gap at a seam.

use bytes::Bytes;
use tympan_engine::{Codec, Format};

use super::aac;
use super::decoded::frame_ticks;

pub(crate) struct Silence {
    /// The shortest piece, and its length in ticks.
    unit: Bytes,
    pub(crate) unit_ticks: i64,
    units_per_frame: i64,
}

impl Silence {
    pub(crate) fn of(format: &Format) -> Option<Self> {
        let (unit, unit_ticks, units_per_frame) = match format.codec {
            Codec::Aac => {
                let layout = aac::Layout::of(format)?;
                (layout.silent_frame(), layout.frame_ticks, 1)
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
        Some(Self { unit, unit_ticks, units_per_frame })
    }

    /// A frame of at most `ticks` and its length, if there is one so short.
    pub(crate) fn frame(&self, ticks: i64) -> Option<(Bytes, i64)> {
        let units = (ticks / self.unit_ticks).min(self.units_per_frame);
        (units > 0).then(|| (self.unit.repeat(units as usize).into(), units * self.unit_ticks))
    }
}
