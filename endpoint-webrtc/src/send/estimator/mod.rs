//! Estimates how many bits a second a peer can be sent, from what became of each packet.
//!
//! A forwarder cannot creep up on a link's rate as an encoder does, since its layers are far apart.
//! So the estimate is never stepped, but set to a rate that was measured: a link delivers at its own
//! rate while a queue stands before it. Media makes that queue when the link is too slow, and a
//! probe makes one to see whether it is faster. Loss without a queue says nothing until it is heavy.

mod line_rate;
mod loss;
mod probe;
mod queue;
mod span;

use self::line_rate::LineRate;
use self::loss::LossMeter;
use self::probe::Probe;
use self::queue::QueueMeter;
use self::span::Passage;
use super::pacer::Pace;
use super::time::{MILLISECOND, Micros, SECOND, bitrate, bytes_in};
use super::twcc::Outcome;

/// Where the estimate begins, and its bounds.
const INITIAL: u64 = 2_000_000;
const LEAST: u64 = 30_000;
const MOST: u64 = 1_000_000_000;
/// The hundredths of a measured rate that are used, so that a keyframe's queue drains.
const USABLE: u64 = 92;
/// A queue of our own making is to drain in this time, at the cost of no more than half the rate.
const DRAIN_WITHIN: Micros = 2 * SECOND;
/// How long a download takes to make room for a step up.
const TCP_YIELDS_WITHIN: Micros = SECOND;
const PROBE_EVERY: Micros = 2_500 * MILLISECOND;
/// An untried link is probed up to this many times what is wanted, so that keyframes need no pacing.
const HEADROOM: u64 = 4;
/// A burst may fill the link for this long: a little more than an ordinary frame does.
const BURST: Micros = 40 * MILLISECOND;
/// On an untried link, no backlog waits longer than about this.
const UNTRIED_BACKLOG: Micros = 250 * MILLISECOND;

/// What a viewer's tracks need, in bits a second.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand {
    /// For the layers that are sent.
    pub(crate) spent: u64,
    /// For the best layers; zero if more would be of no use.
    pub(crate) wanted: u64,
}

pub(super) struct Estimator {
    rate: u64,
    has_met_limit: bool,
    demand: Demand,
    queue: QueueMeter,
    loss: LossMeter,
    line_rate: LineRate,
    /// Since when the link has delivered less than it is offered.
    short_since: Option<Micros>,
    probe: Option<Probe>,
    next_probe: Micros,
    /// Whether the last probe found much more, so that the next is bolder.
    is_climbing: bool,
}

impl Estimator {
    pub(super) fn new() -> Self {
        Self {
            rate: INITIAL,
            has_met_limit: false,
            demand: Demand::default(),
            queue: QueueMeter::default(),
            loss: LossMeter::default(),
            line_rate: LineRate::default(),
            short_since: None,
            probe: None,
            next_probe: Micros::MIN,
            is_climbing: true,
        }
    }

    pub(super) fn estimate(&self) -> u64 {
        self.rate.min(self.fair_share().unwrap_or(MOST)).clamp(LEAST, MOST)
    }

    /// TCP keeps a queue full whatever we do, and yields to whoever does not. So it is left half.
    fn fair_share(&self) -> Option<u64> {
        self.line_rate.get().filter(|_| self.queue.is_shared()).map(|rate| rate / 2)
    }

    pub(super) fn has_met_limit(&self) -> bool {
        self.has_met_limit
    }

    pub(super) fn is_queueing(&self) -> bool {
        self.queue.is_standing()
    }

    pub(super) fn set_demand(&mut self, demand: Demand) {
        self.demand = demand;
    }

    pub(super) fn assume(&mut self, bitrate: u64) {
        if self.estimate() < bitrate {
            (self.rate, self.probe) = (self.rate.max(bitrate), None);
            self.queue.forget_traffic();
        }
    }

    pub(super) fn forget_delay(&mut self) {
        (self.queue, self.probe) = (QueueMeter::default(), None);
    }

    /// For video, of which `waiting` bytes are queued.
    pub(super) fn pace(&self, waiting: usize) -> Pace {
        let estimate = self.estimate();
        let rate = match self.has_met_limit {
            true if self.queue.is_standing() => estimate + estimate / 4,
            true => 2 * estimate,
            false => bitrate(waiting, UNTRIED_BACKLOG).max(2 * estimate),
        };
        Pace { bitrate: rate, burst: bytes_in(BURST, estimate) }
    }

    pub(super) fn take(&mut self, outcome: Outcome) {
        self.line_rate.take(outcome);
        if let Some(passage) = self.queue.take(outcome) {
            self.judge_queue(passage, outcome.departure);
        }
        self.short_since.take_if(|_| !self.queue.is_standing());
        if let Some(delivered) = self.loss.take(outcome) {
            self.fall_to(delivered / 100 * USABLE, outcome.departure);
        }
        if let Some(probe) = self.probe.as_mut()
            && probe.take(outcome)
        {
            self.judge_probe(outcome.departure);
        }
    }

    /// `passage` went through a standing queue.
    fn judge_queue(&mut self, passage: Passage, at: Micros) {
        let (own_queue, patience) = match self.queue.is_shared() {
            true => (0, TCP_YIELDS_WITHIN),
            false => (self.queue.length(), 0),
        };
        let spared = (100 * own_queue / DRAIN_WITHIN).min(50) as u64;
        let usable = passage.delivered() / 100 * (USABLE - spared);
        if passage.delivered() >= passage.offered() / 10 * 9 {
            (self.rate, self.short_since) = (self.rate.max(usable), None);
        } else if at >= *self.short_since.get_or_insert(at) + patience {
            self.fall_to(usable, at);
        }
    }

    fn fall_to(&mut self, rate: u64, at: Micros) {
        (self.rate, self.has_met_limit, self.is_climbing) = (self.rate.min(rate), true, false);
        self.next_probe = self.next_probe.max(at + PROBE_EVERY / 2);
    }

    fn judge_probe(&mut self, at: Micros) {
        let (before, passage) = (self.estimate(), self.probe.take().and_then(|it| it.passage()));
        if let Some(passage) = passage {
            let usable = passage.delivered().min(passage.offered()) / 100 * USABLE;
            if let Some(share) = self.fair_share() {
                self.rate = share;
            } else if passage.has_queued() {
                // A stall looks the same, so it is for the media to show that it is too much.
                let Demand { spent, .. } = self.demand;
                self.rate = usable.max(self.rate.min(spent + spent / 8));
                self.has_met_limit = true;
            } else {
                self.rate = self.rate.max(usable);
            }
        }
        let has_passed = passage.is_some_and(|passage| !passage.has_queued());
        self.is_climbing = has_passed && self.estimate() > before + before / 8;
        self.next_probe = if self.is_climbing { at } else { at + PROBE_EVERY };
    }

    /// The bytes of padding to send now, after `sent` of media. It begins the probes.
    pub(super) fn padding_due(&mut self, sent: usize, now: Micros) -> usize {
        if self.probe.take_if(|probe| probe.is_overdue(now)).is_some() {
            (self.is_climbing, self.next_probe) = (false, now + PROBE_EVERY);
        }
        if self.probe.is_none() && now >= self.next_probe {
            self.probe = self.rate_to_probe().map(|rate| Probe::new(rate, now));
        }
        self.probe.as_mut().map_or(0, |probe| probe.padding_due(sent, now))
    }

    pub(super) fn next_padding(&self) -> Option<Micros> {
        self.probe.as_ref()?.next_padding()
    }

    fn rate_to_probe(&self) -> Option<u64> {
        let (estimate, wanted) = (self.estimate(), self.demand.wanted);
        let enough = if self.has_met_limit { wanted + wanted / 2 } else { wanted * HEADROOM };
        let is_draining = self.queue.is_standing() && !self.queue.is_shared();
        let rate = if self.is_climbing { 2 * estimate } else { estimate + estimate / 2 };
        (estimate < enough.min(MOST) && !is_draining).then_some(rate)
    }
}
