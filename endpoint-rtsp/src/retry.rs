//! When to try a camera again. It takes the time as an argument.

use std::time::Duration;

use tympan_engine::RoomTime;

use crate::Fault;

/// Cameras lock an address out after about five wrong passwords, and then refuse the right one too.
/// A few are allowed, because one that is starting up may refuse anything.
const QUICK_REFUSALS: u32 = 3;
const AFTER_REFUSALS: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Backoff {
    pub(crate) first: Duration,
    pub(crate) longest: Duration,
    pub(crate) patience: Option<Duration>,
}

pub(crate) struct Retry {
    backoff: Backoff,
    delays: tympan_net::Backoff,
    refusals: u32,
    failing_since: Option<RoomTime>,
    playing_since: Option<RoomTime>,
}

impl Retry {
    pub(crate) fn new(backoff: Backoff) -> Self {
        Self {
            backoff,
            delays: tympan_net::Backoff::new(backoff.first, backoff.longest),
            refusals: 0,
            failing_since: None,
            playing_since: None,
        }
    }

    pub(crate) fn playing(&mut self, now: RoomTime) {
        (self.playing_since, self.failing_since, self.refusals) = (Some(now), None, 0);
    }

    /// Time without a reader counts neither for the camera nor against it.
    pub(crate) fn idle(&mut self, now: RoomTime) {
        self.end_connection(now);
        self.failing_since = None;
    }

    /// The delay before the next attempt; `None` if it is time to give up.
    pub(crate) fn failed(&mut self, fault: Fault, now: RoomTime) -> Option<Duration> {
        self.end_connection(now);
        let mut delay = self.delays.next_delay();
        self.refusals = if fault == Fault::Unauthorized { self.refusals + 1 } else { 0 };
        if self.refusals >= QUICK_REFUSALS {
            delay = delay.max(AFTER_REFUSALS);
        }
        let failing = now.since(*self.failing_since.get_or_insert(now));
        let left = self.backoff.patience.unwrap_or(Duration::MAX).saturating_sub(failing);
        (!left.is_zero()).then(|| delay.min(left))
    }

    fn end_connection(&mut self, now: RoomTime) {
        self.playing_since.take().inspect(|since| self.delays.note_lasted(now.since(*since)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn retry(patience: Option<u64>) -> Retry {
        let [first, longest] = [1, 8].map(Duration::from_secs);
        Retry::new(Backoff { first, longest, patience: patience.map(Duration::from_secs) })
    }

    fn at(seconds: u64) -> RoomTime {
        RoomTime::ZERO + Duration::from_secs(seconds)
    }

    /// The delays of up to six failures from `now` on, each as soon as the delay before is over.
    fn delays(retry: &mut Retry, fault: Fault, mut now: u64) -> Vec<u64> {
        let delays = std::iter::from_fn(|| {
            let delay = retry.failed(fault, at(now))?.as_secs();
            now += delay;
            Some(delay)
        });
        delays.take(6).collect()
    }

    #[test]
    fn delays_double_and_start_over_only_after_a_stable_connection() {
        let mut retry = retry(None);
        assert_eq!(delays(&mut retry, Fault::Unreachable, 0), [1, 2, 4, 8, 8, 8]);
        retry.playing(at(100));
        assert_eq!(delays(&mut retry, Fault::Disconnected, 101)[0], 8);
        retry.playing(at(200));
        assert_eq!(delays(&mut retry, Fault::Disconnected, 210)[..2], [1, 2]);
    }

    #[test]
    fn patience_ends_with_a_last_attempt_and_is_new_for_each_outage() {
        assert_eq!(delays(&mut retry(Some(0)), Fault::Unreachable, 0), [0; 0]);
        let mut retry = retry(Some(10));
        assert_eq!(delays(&mut retry, Fault::Unreachable, 0), [1, 2, 4, 3]);
        retry.playing(at(10));
        assert_eq!(delays(&mut retry, Fault::Silent, 60), [1, 2, 4, 3]);
    }

    #[test]
    fn a_wrong_password_is_soon_tried_only_seldom() {
        assert_eq!(delays(&mut retry(None), Fault::Unauthorized, 0), [1, 2, 300, 300, 300, 300]);
    }
}
