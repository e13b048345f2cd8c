//! The peak and average bit rates of a rendition.

use std::ops::Add;
use std::time::Duration;

/// A shorter segment is measured together with its neighbours: it may be little but a keyframe,
/// whose rate no player needs to sustain.
const SHORTEST_MEASURE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default)]
struct Amount {
    bytes: u64,
    duration: Duration,
}

impl Amount {
    fn bits_per_second(self) -> u64 {
        let bits = u128::from(self.bytes) * 8 * 1_000_000;
        bits.div_ceil(self.duration.as_micros().max(1)).try_into().unwrap_or(u64::MAX)
    }
}

impl Add for Amount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { bytes: self.bytes + other.bytes, duration: self.duration + other.duration }
    }
}

#[derive(Debug, Default)]
pub(super) struct Bitrate {
    unmeasured: Amount,
    measured: Amount,
    peak: Option<u64>,
}

impl Bitrate {
    pub(super) fn add(&mut self, bytes: usize) {
        self.unmeasured.bytes += bytes as u64;
    }

    pub(super) fn pass(&mut self, duration: Duration) {
        self.unmeasured.duration += duration;
    }

    pub(super) fn end_segment(&mut self) {
        if self.unmeasured.duration >= SHORTEST_MEASURE {
            let amount = std::mem::take(&mut self.unmeasured);
            self.peak = self.peak.max(Some(amount.bits_per_second()));
            self.measured = self.measured + amount;
        }
    }

    /// The highest rate of any segment, or before the first one the rate so far.
    pub(super) fn peak(&self) -> u64 {
        self.peak.unwrap_or(0).max(self.average())
    }

    pub(super) fn average(&self) -> u64 {
        let all = if self.peak.is_some() { self.measured } else { self.unmeasured };
        all.bits_per_second()
    }
}
