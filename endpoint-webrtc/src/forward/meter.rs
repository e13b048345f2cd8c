//! How busy a forwarding thread is.

use std::time::{Duration, Instant};

/// The time constant of the moving averages. It smooths over a keyframe's burst, and lets a drop
/// in load show within a second.
const SMOOTHING: Duration = Duration::from_millis(700);
/// Above this share a thread stops sending to peers that seem to have gone.
const STRAINED: f64 = 0.5;

/// A thread's load, as exponential moving averages.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reading {
    /// The share of time that it does not wait for work. Waiting for a core counts as busy.
    pub(crate) busy: f64,
    /// Datagrams a second, in and out.
    pub(crate) packet_rate: f64,
}

/// The thread updates it as it falls asleep and wakes, and anyone can read it at any time.
#[derive(Debug, Default)]
pub(crate) struct Meter {
    reading: Reading,
    /// `None` before the thread's first turn.
    updated: Option<Instant>,
    is_awake: bool,
    packets: u64,
}

impl Meter {
    /// Notes what the thread does from `now` on, and the datagrams that it has had in all.
    pub(crate) fn update(&mut self, is_awake: bool, packets: u64, now: Instant) -> Reading {
        let mut reading = self.read(now);
        reading.packet_rate += (packets - self.packets) as f64 / SMOOTHING.as_secs_f64();
        *self = Self { reading, updated: Some(now), is_awake, packets };
        reading
    }

    pub(crate) fn read(&self, now: Instant) -> Reading {
        let elapsed = now.saturating_duration_since(self.updated.unwrap_or(now));
        let kept = (-elapsed.div_duration_f64(SMOOTHING)).exp();
        Reading {
            busy: self.reading.busy * kept + f64::from(self.is_awake) * (1.0 - kept),
            packet_rate: self.reading.packet_rate * kept,
        }
    }
}

impl Reading {
    pub(super) fn is_strained(self) -> bool {
        self.busy > STRAINED
    }
}
