//! How much of a viewer's bandwidth estimate its tracks can count on.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::allocator::Budget;

/// How long an estimate must hold before anything steps up on it.
const STEADY_FOR: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Bandwidth {
    /// Bits a second; `None` for a viewer that sends no feedback to estimate from.
    estimate: Option<u64>,
    /// Lower estimates of late, each with the time at which it ceased to hold. The lowest is first.
    lower: VecDeque<(Instant, u64)>,
    /// What the last allocation gave out.
    pub(super) spent: u64,
}

impl Bandwidth {
    pub(super) fn estimate(&self) -> Option<u64> {
        self.estimate
    }

    pub(super) fn time_to_send(&self, bytes: usize) -> Duration {
        Duration::from_micros(bytes as u64 * 8_000_000 / self.estimate.unwrap_or(u64::MAX).max(1))
    }

    /// Takes the present estimate, and says whether it has just fallen below what is being sent.
    pub(super) fn update(&mut self, estimate: Option<u64>, now: Instant) -> bool {
        let before = std::mem::replace(&mut self.estimate, estimate);
        let (Some(before), Some(estimate)) = (before, estimate) else { return false };
        if estimate > before {
            while self.lower.pop_back_if(|(_, lower)| *lower >= before).is_some() {}
            self.lower.push_back((now, before));
        }
        estimate < before.min(self.spent)
    }

    /// Takes an estimate that need not prove itself.
    pub(super) fn trust(&mut self, estimate: Option<u64>) {
        if std::mem::replace(&mut self.estimate, estimate) != estimate {
            self.lower.clear();
        }
    }

    /// What is left once `audio` has had its bits.
    pub(super) fn budget(&mut self, audio: u64, now: Instant) -> Budget {
        while self.lower.pop_front_if(|(until, _)| now >= *until + STEADY_FOR).is_some() {}
        let present = self.estimate.unwrap_or(u64::MAX);
        let steady = self.lower.front().map_or(present, |(_, lowest)| present.min(*lowest));
        Budget { present: present.saturating_sub(audio), steady: steady.saturating_sub(audio) }
    }
}
