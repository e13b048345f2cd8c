//! The timeline that all tracks share.

use std::time::Duration;

/// The unit of time inside the muxer. The video clock and every AAC and Opus rate divide a second
/// of them evenly, so frames add up without rounding.
pub(crate) type Flicks = i64;

pub(crate) const SECOND: Flicks = 705_600_000;
pub(crate) const MILLISECOND: Flicks = SECOND / 1_000;
pub(crate) const VIDEO_RATE: u32 = 90_000;
pub(crate) const VIDEO_TICK: Flicks = SECOND / VIDEO_RATE as Flicks;

/// The longest segment, and the largest step in time. It keeps every duration within the 32 bits
/// that MP4 has for it, and bounds the gaps that one wild timestamp can cause.
pub(crate) const LONGEST_SPAN: Flicks = 3_600 * SECOND;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// A point on the timeline that all tracks of a muxer share, in nanoseconds from any origin.
///
/// Samples with equal times are played together. Times may be negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// The time `nanos` nanoseconds after the origin.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// The time `ticks` after the origin, on a clock that ticks `rate` times a second.
    pub fn from_ticks(ticks: i64, rate: u32) -> Self {
        Self(rescale(ticks, rate.max(1).into(), NANOS_PER_SECOND))
    }

    /// Nanoseconds since the origin.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    pub(crate) fn from_flicks(flicks: Flicks) -> Self {
        Self(rescale(flicks, SECOND, NANOS_PER_SECOND))
    }

    pub(crate) fn flicks(self) -> Flicks {
        rescale(self.0, NANOS_PER_SECOND, SECOND)
    }

    /// The nearest multiple of `tick`.
    pub(crate) fn snapped(self, tick: Flicks) -> Flicks {
        rescale(self.flicks(), tick, 1) * tick
    }
}

/// Converts between clock rates, to the nearest tick.
fn rescale(ticks: i64, from: i64, to: i64) -> i64 {
    let (ticks, from, to) = (i128::from(ticks), i128::from(from), i128::from(to));
    (ticks * to + from / 2).div_euclid(from).clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// The number of the first tick at or after `time`.
pub(crate) fn tick_at(time: Flicks, tick: Flicks) -> i64 {
    (time + tick - 1).div_euclid(tick)
}

/// `duration`, rounded down to whole ticks of the video clock.
pub(crate) fn span(duration: Duration) -> Flicks {
    let nanos = duration.as_nanos().try_into().unwrap_or(i64::MAX);
    Time(nanos).flicks() / VIDEO_TICK * VIDEO_TICK
}

pub(crate) fn duration(span: Flicks) -> Duration {
    Duration::from_nanos(Time::from_flicks(span).0.unsigned_abs())
}
