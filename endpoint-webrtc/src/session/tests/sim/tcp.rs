//! A download by TCP Reno (RFC 5681) that never ends.

use std::collections::VecDeque;
use std::time::Instant;

pub(super) const SEGMENT: usize = 1_472;

pub(super) struct Download {
    /// In segments.
    window: f64,
    threshold: f64,
    /// When the sender hears of each segment, and whether it arrived.
    pub(super) in_flight: VecDeque<(Instant, bool)>,
    /// How many segments are left of the window in which it last had a loss.
    recovering: usize,
    pub(super) delivered: usize,
}

impl Download {
    pub(super) fn new(now: Instant) -> Self {
        let in_flight = [(now, true)].into();
        Self { window: 10.0, threshold: f64::MAX, in_flight, recovering: 0, delivered: 0 }
    }

    /// Takes the next news up to `now`. Gives its time, and how many segments are sent then.
    pub(super) fn hear(&mut self, now: Instant) -> Option<(Instant, usize)> {
        let (at, has_arrived) = self.in_flight.pop_front_if(|(at, _)| *at <= now)?;
        self.delivered += usize::from(has_arrived) * SEGMENT;
        if self.recovering > 0 {
            self.recovering -= 1;
        } else if has_arrived {
            self.window += if self.window < self.threshold { 1.0 } else { 1.0 / self.window };
        } else {
            self.window = (self.window / 2.0).max(2.0);
            (self.threshold, self.recovering) = (self.window, self.in_flight.len());
        }
        Some((at, (self.window as usize).saturating_sub(self.in_flight.len())))
    }
}
