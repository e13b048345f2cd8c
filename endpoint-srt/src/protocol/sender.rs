//! Sending packets, and keeping them until they have arrived or are of no more use (§4.4 and §4.6).

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::WINDOW;
use super::packet::{Sequence, mark_retransmitted};

/// Packets are kept for so long beyond the latency.
const MARGIN: Duration = Duration::from_secs(1);
/// A keyframe goes out in bursts of so many packets, this far apart: 84 Mbit/s at most.
const BURST: usize = 16;
const BURST_INTERVAL: Duration = Duration::from_millis(2);

struct Kept {
    datagram: Vec<u8>,
    queued: Instant,
    repeated: Option<Instant>,
    is_wanted: bool,
}

pub(super) struct Sender {
    latency: Duration,
    first: Sequence,
    kept: VecDeque<Kept>,
    /// How many of them have been sent, and how many of those are wanted again.
    sent: usize,
    wanted: usize,
    next_burst: Instant,
}

impl Sender {
    pub(super) fn new(first: Sequence, latency: Duration, now: Instant) -> Self {
        Self { latency, first, kept: VecDeque::new(), sent: 0, wanted: 0, next_burst: now }
    }

    pub(super) fn next_sequence(&self) -> Sequence {
        self.first.plus(self.kept.len())
    }

    pub(super) fn push(&mut self, datagram: Vec<u8>, now: Instant) {
        let expired = self.kept.partition_point(|it| it.queued + self.latency + MARGIN < now);
        self.forget(expired.max(usize::from(self.kept.len() >= WINDOW)));
        self.kept.push_back(Kept { datagram, queued: now, repeated: None, is_wanted: false });
    }

    pub(super) fn acknowledge(&mut self, up_to: Sequence) {
        self.forget(up_to.since(self.first).unwrap_or(0).min(self.sent));
    }

    fn forget(&mut self, count: usize) {
        self.wanted -= self.kept.drain(..count).filter(|it| it.is_wanted).count();
        (self.first, self.sent) = (self.first.plus(count), self.sent.saturating_sub(count));
    }

    /// Has a run sent again, but for packets whose last repeat has yet to arrive.
    pub(super) fn repeat(
        &mut self,
        (first, last): (Sequence, Sequence),
        now: Instant,
        round_trip: Duration,
    ) {
        let end = last.since(self.first).map_or(0, |last| self.sent.min(last + 1));
        for kept in self.kept.range_mut(first.since(self.first).unwrap_or(0).min(end)..end) {
            if !kept.is_wanted && kept.repeated.is_none_or(|at| now >= at + round_trip * 3 / 4) {
                (kept.is_wanted, self.wanted) = (true, self.wanted + 1);
            }
        }
    }

    /// Gives `out` the next burst if it is due, repeats first.
    pub(super) fn transmit(&mut self, now: Instant, out: &mut impl FnMut(&[u8])) {
        if self.wake().is_none_or(|at| now < at) {
            return;
        }
        // Timers are late, so a burst makes up for a few that were missed.
        let missed = (now - self.next_burst).div_duration_f32(BURST_INTERVAL).min(2.0) as usize;
        let mut budget = BURST * (1 + missed);
        for kept in self.kept.iter_mut().filter(|it| it.is_wanted).take(budget.min(self.wanted)) {
            mark_retransmitted(&mut kept.datagram);
            out(&kept.datagram);
            (kept.is_wanted, kept.repeated, self.wanted, budget) =
                (false, Some(now), self.wanted - 1, budget - 1);
        }
        for kept in self.kept.range(self.sent..).take(budget) {
            out(&kept.datagram);
            self.sent += 1;
        }
        self.next_burst = now + BURST_INTERVAL;
    }

    /// When the next burst is due, if there is one.
    pub(super) fn wake(&self) -> Option<Instant> {
        (self.wanted > 0 || self.sent < self.kept.len()).then_some(self.next_burst)
    }

    /// How long the oldest packet that has not been acknowledged has been waiting.
    pub(super) fn backlog(&self, now: Instant) -> Duration {
        self.kept.front().map_or(Duration::ZERO, |oldest| now - oldest.queued)
    }
}
