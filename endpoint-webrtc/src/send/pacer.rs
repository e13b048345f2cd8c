//! Spreads video over time, so that a keyframe does not overflow the link's queue.

use super::time::{MILLISECOND, Micros, SECOND, bytes_in};

/// The least time between two bursts of a backlog, since each costs a system call.
const STEP: Micros = 5 * MILLISECOND;

/// How fast video may leave.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub(super) bitrate: u64,
    /// The bytes that may leave at once after a rest.
    pub(super) burst: usize,
}

/// A token bucket. Without a pace it lets everything through.
#[derive(Default)]
pub(super) struct Pacer {
    /// The bytes that have been sent and not yet earned back, as of `at`.
    debt: usize,
    at: Micros,
}

impl Pacer {
    /// The bytes that may leave now. The last packet may exceed them.
    pub(super) fn allowance(&mut self, pace: Option<Pace>, now: Micros) -> usize {
        let Some(pace) = pace else { return usize::MAX };
        self.debt = self.debt.saturating_sub(bytes_in(now - self.at, pace.bitrate));
        // What was sent at a higher pace is in the link's queue already, and holds nothing up here.
        (self.debt, self.at) = (self.debt.min(pace.burst + 2_000), now);
        pace.burst.saturating_sub(self.debt)
    }

    /// Notes what has left, and says when more may.
    pub(super) fn spend(&mut self, bytes: usize, pace: Option<Pace>) -> Option<Micros> {
        let pace = pace?;
        self.debt += bytes;
        let overdrawn = self.debt.saturating_sub(pace.burst) as Micros;
        Some(self.at + STEP + overdrawn * 8 * SECOND / pace.bitrate as Micros)
    }
}
