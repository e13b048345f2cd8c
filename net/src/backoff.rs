//! The delays between reconnections. It takes the time as an argument.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};

/// A connection that lasts less than this does not shorten the delay after it.
const STABLE: Duration = Duration::from_secs(10);

/// Delays that double, and start over after a connection that has lasted.
#[derive(Debug)]
pub struct Backoff {
    builder: ExponentialBuilder,
    delays: ExponentialBackoff,
}

impl Backoff {
    /// Delays from `first` up to `longest`.
    pub fn new(first: Duration, longest: Duration) -> Self {
        let builder = ExponentialBuilder::new().with_min_delay(first).with_max_delay(longest);
        let builder = builder.without_max_times();
        Self { builder, delays: builder.build() }
    }

    /// Notes the end of a connection that has worked for so long.
    pub fn note_lasted(&mut self, time: Duration) {
        if time >= STABLE {
            self.delays = self.builder.build();
        }
    }

    /// The delay before the next attempt, in whole milliseconds.
    pub fn next_delay(&mut self) -> Duration {
        // backon doubles in `f32`.
        let milliseconds = self.delays.next().unwrap_or_default().as_secs_f64() * 1e3;
        Duration::from_millis(milliseconds.round() as u64)
    }
}
