//! The calendar time of an instant. The system's clock can be set, and a room's never jumps.

use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

/// A smaller difference is noise, and following it would make dates jitter.
const SMALLEST_STEP: Duration = Duration::from_millis(100);

struct WallClock {
    /// One moment by both clocks.
    anchor: Option<(Instant, SystemTime)>,
    /// The seconds by which a test has set it.
    shift: f64,
}

static WALL_CLOCK: Mutex<WallClock> = Mutex::new(WallClock { anchor: None, shift: 0.0 });

/// The calendar time now. Unlike [`SystemTime::now`], it follows a paused clock as rooms do.
pub fn wall_time() -> SystemTime {
    at(tokio::time::Instant::now().into_std())
}

/// What the system's clock showed at `instant`, had it always been set as it is now.
pub(crate) fn at(instant: Instant) -> SystemTime {
    let mut clock = WALL_CLOCK.lock();
    let reading = (Instant::now(), SystemTime::now());
    // A thread that was held up between the two has not seen one moment.
    let is_exact = reading.0.elapsed() < SMALLEST_STEP / 10;
    let anchor = clock.anchor.get_or_insert(reading);
    let step = reading.1.duration_since(date(*anchor, reading.0));
    if is_exact && step.unwrap_or_else(|back| back.duration()) >= SMALLEST_STEP {
        *anchor = reading;
    }
    let (date, shift) = (date(*anchor, instant), Duration::from_secs_f64(clock.shift.abs()));
    if clock.shift < 0.0 { date - shift } else { date + shift }
}

fn date((then, date): (Instant, SystemTime), instant: Instant) -> SystemTime {
    date + instant.saturating_duration_since(then) - then.saturating_duration_since(instant)
}

/// Sets the calendar time of this whole process forward, or back, as NTP does a wrong clock.
#[cfg(feature = "testing")]
pub fn step_wall_clock(seconds: f64) {
    WALL_CLOCK.lock().shift += seconds;
}
