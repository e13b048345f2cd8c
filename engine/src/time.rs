//! The room's timeline and its clock.

use std::fmt;
use std::ops::{Add, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use crate::wall_clock;

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// A point on a room's timeline, in nanoseconds from the room's creation.
///
/// Media with equal room times belongs together, whichever track it is on. The value is signed
/// because media may precede the start, as an encoder's priming does. Arithmetic saturates.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RoomTime(i64);

impl RoomTime {
    /// The moment the room was created.
    pub const ZERO: Self = Self(0);

    /// The time `nanos` nanoseconds after the room's creation.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the room's creation.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// Seconds since the room's creation.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// This time moved by `ticks` of a clock that ticks `rate` times a second.
    #[must_use]
    pub fn add_ticks(self, ticks: i64, rate: u32) -> Self {
        let nanos = divide_rounding(i128::from(ticks) * NANOS_PER_SECOND, rate.max(1).into());
        Self(self.0.saturating_add(nanos))
    }

    /// The nearest number of ticks from `origin` to this time, at `rate` ticks a second.
    pub fn ticks_since(self, origin: Self, rate: u32) -> i64 {
        let nanos = i128::from(self.0) - i128::from(origin.0);
        divide_rounding(nanos * i128::from(rate), NANOS_PER_SECOND)
    }

    /// How long after `earlier` this is; zero if it is not after it.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0).max(0).unsigned_abs())
    }
}

fn divide_rounding(value: i128, by: i128) -> i64 {
    let quotient = (value + by / 2).div_euclid(by);
    quotient.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

fn nanos(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

impl Add<Duration> for RoomTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

impl Sub<Duration> for RoomTime {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(duration)))
    }
}

impl fmt::Debug for RoomTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.6}s", self.as_secs_f64())
    }
}

/// A room's clock. Clones tell the same time.
///
/// In a live room it follows tokio's clock, so a test can pause it. In an offline room nothing
/// waits for it: it shows the latest time that anyone has slept until.
#[derive(Clone, Debug)]
pub struct Clock {
    created: Instant,
    offline_nanos: Option<Arc<AtomicI64>>,
}

impl Clock {
    pub(crate) fn new(offline: bool) -> Self {
        Self {
            created: tokio::time::Instant::now().into_std(),
            offline_nanos: offline.then(Arc::default),
        }
    }

    /// Whether the room runs on media time, as fast as its slowest reader.
    pub fn is_offline(&self) -> bool {
        self.offline_nanos.is_some()
    }

    /// The present room time.
    pub fn now(&self) -> RoomTime {
        match &self.offline_nanos {
            Some(nanos) => RoomTime(nanos.load(Ordering::Relaxed)),
            None => self.time_at(tokio::time::Instant::now().into_std()),
        }
    }

    /// The room time of `instant`, for a thread that has already read the system's clock.
    pub fn time_at(&self, instant: Instant) -> RoomTime {
        RoomTime::ZERO + instant.saturating_duration_since(self.created)
            - self.created.saturating_duration_since(instant)
    }

    /// The instant at which a live room reaches `time`.
    pub fn instant_of(&self, time: RoomTime) -> Instant {
        let later = self.created + time.since(RoomTime::ZERO);
        later.checked_sub(RoomTime::ZERO.since(time)).unwrap_or(later)
    }

    /// The calendar time of `time`. Once the system's clock is corrected, so is the date of every
    /// room time, earlier ones too.
    pub fn wall_time_of(&self, time: RoomTime) -> SystemTime {
        wall_clock::at(self.created) + time.since(RoomTime::ZERO) - RoomTime::ZERO.since(time)
    }

    /// Waits until the room reaches `time`. In an offline room, moves the clock there instead.
    pub async fn sleep_until(&self, time: RoomTime) {
        match &self.offline_nanos {
            Some(nanos) => _ = nanos.fetch_max(time.0, Ordering::Relaxed),
            None => tokio::time::sleep_until(self.instant_of(time).into()).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_survive_a_round_trip() {
        let origin = RoomTime::from_nanos(-1_234_567);
        for rate in [8_000, 44_100, 48_000, 90_000] {
            for ticks in [-90_001, -1, 0, 1, 1_023, 1 << 40] {
                assert_eq!(origin.add_ticks(ticks, rate).ticks_since(origin, rate), ticks);
            }
        }
    }

    #[test]
    fn instants_before_the_room_have_negative_times() {
        let clock = Clock::new(false);
        let time = RoomTime::ZERO - Duration::from_millis(20);
        assert_eq!(clock.time_at(clock.instant_of(time)), time);
    }
}
