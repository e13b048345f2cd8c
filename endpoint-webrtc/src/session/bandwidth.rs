//! A viewer's bandwidth estimate, and when to probe for more.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::allocator::Budget;
use crate::rtc::Connection;

/// How long an estimate must hold before anything steps up on it.
const STEADY_FOR: Duration = Duration::from_secs(1);
/// Any sign of delay, even from a hiccup or a probe, puts the estimate below what has just been
/// sent. A dip to so many hundredths of that is ridden out for so long.
const DIPS: [(u64, Duration); 2] = [(75, LONGEST_DIP), (62, Duration::from_millis(400))];
const LONGEST_DIP: Duration = Duration::from_millis(1_500);
/// The keyframe of a step up often looks like congestion, and the estimate then falls to what
/// was sent before the step. Within this time of one, a fall is overruled once.
const STEP_UP_LASTS: Duration = Duration::from_secs(2);
/// So does a probe, just after it has shown that the link carries more.
const PROBE_LASTS: Duration = Duration::from_millis(500);
/// Sending less can end a steep fall before it has found the link's rate. So this long after one,
/// the estimate has to be earned again by probes.
const VERIFY_AFTER: Duration = Duration::from_millis(1_500);
/// The estimator probes for this many times what is wanted, which leaves the pacer room for
/// keyframes.
const HEADROOM: u64 = 2;
/// What it probes for at least on an untried link, since a new track has yet to be measured.
const FIRST_DESIRE: u64 = 3_000_000;
/// Left to itself, the estimator may not probe for a quarter of a minute.
const PROBE_EVERY: Duration = Duration::from_secs(3);
/// It does not probe while it sees delay grow, as it has just done when a shortage begins.
const FIRST_PROBE_AFTER: Duration = Duration::from_millis(500);
/// After loss or delay it may refuse to probe until the estimate moves, which needs traffic that
/// we do not send. So it is begun anew after a probe with no effect, or this many with no gain.
const PROBES_BEFORE_RESTART: u32 = 3;
/// Random loss wears an estimate down as congestion does. Before that costs a viewer its picture,
/// the estimator is begun anew, so that its probes tell which it is: a few times soon, then seldom.
const QUICK_DOUBTS: u32 = 3;
const DOUBT_SOON: Duration = Duration::from_millis(600);
const DOUBT_STEEP_FALL: Duration = Duration::from_secs(1);
const DOUBT_SELDOM: Duration = Duration::from_secs(5);

pub(super) struct Bandwidth {
    /// Bits a second; `None` for a viewer that sends no feedback to estimate from.
    estimate: Option<u64>,
    /// Earlier estimates, each with the time at which it ceased to hold.
    earlier: VecDeque<(Instant, u64)>,
    /// Until it has, the estimate says only how far the link has been tried.
    has_met_limit: bool,
    /// What the last allocation gave out.
    spent: u64,
    /// Until when a fall may be our own doing.
    excused_until: Option<Instant>,
    /// When the last probe was asked for, until the estimate has answered it.
    probed_at: Option<Instant>,
    verify_at: Option<Instant>,
    desired: u64,
    /// During a shortage: when the next probe is due, and the estimate at the last.
    probing: Option<(Instant, u64)>,
    fruitless_probes: u32,
    /// How often the estimate has been doubted in the present shortage, and when it may be next.
    doubted: Option<(u32, Instant)>,
}

impl Bandwidth {
    pub(super) fn new(estimate: Option<u64>) -> Self {
        Self {
            estimate,
            earlier: VecDeque::new(),
            has_met_limit: false,
            spent: 0,
            excused_until: None,
            probed_at: None,
            verify_at: None,
            desired: 0,
            probing: None,
            fruitless_probes: 0,
            doubted: None,
        }
    }

    pub(super) fn estimate(&self) -> Option<u64> {
        self.estimate
    }

    pub(super) fn has_met_limit(&self) -> bool {
        self.has_met_limit
    }

    pub(super) fn time_to_send(&self, bytes: usize) -> Duration {
        Duration::from_micros(bytes as u64 * 8_000_000 / self.estimate.unwrap_or(u64::MAX).max(1))
    }

    /// Takes a new estimate, and says whether it has fallen below what is being sent.
    pub(super) fn update(
        &mut self,
        estimate: u64,
        connection: &mut Connection,
        now: Instant,
    ) -> bool {
        let Some(before) = self.estimate.filter(|before| *before != estimate) else { return false };
        let is_too_low = estimate < before.min(self.spent);
        if is_too_low && self.excused_until.take().is_some_and(|until| now < until) {
            self.restart_at(before.min(self.spent + self.spent / 8), connection);
            return false;
        }
        let probe_ends = self.probed_at.take().map(|at| at + PROBE_LASTS);
        if estimate > self.spent {
            self.excused_until = self.excused_until.max(probe_ends);
        }
        self.has_met_limit |= estimate < before / 5 * 4;
        while self.earlier.pop_front_if(|(until, _)| now >= *until + LONGEST_DIP).is_some() {}
        self.earlier.push_back((now, before));
        if is_too_low && self.is_steep_fall(estimate) {
            self.verify_at.get_or_insert(now + VERIFY_AFTER);
        }
        self.estimate = Some(estimate);
        is_too_low
    }

    /// The estimator forgets what it has seen, and probes at once.
    fn restart_at(&mut self, bitrate: u64, connection: &mut Connection) {
        connection.reset_estimate(bitrate);
        self.estimate = Some(bitrate);
    }

    fn is_steep_fall(&self, estimate: u64) -> bool {
        estimate < self.spent / 4 * 3
    }

    /// Notes the bits a second that an allocation has given out.
    pub(super) fn spend(&mut self, spent: u64, now: Instant) {
        // A step on the first estimate, which is a guess, has no claim to be believed.
        let is_measured = self.has_met_limit || !self.earlier.is_empty();
        if is_measured && spent > self.spent + self.spent / 4 {
            self.excused_until = Some(now + STEP_UP_LASTS);
        }
        self.spent = spent;
    }

    /// What is left once `audio` has had its bits.
    pub(super) fn budget(&self, audio: u64, now: Instant) -> Budget {
        let estimate = self.estimate.unwrap_or(u64::MAX);
        let within = |span| {
            let recent = self.earlier.iter().filter(move |(until, _)| now < *until + span);
            recent.map(|(_, estimate)| *estimate)
        };
        let steady = within(STEADY_FOR).fold(estimate, u64::min);
        let excused = DIPS.map(|(depth, span)| {
            within(span).fold(estimate, u64::max).min((estimate / depth).saturating_mul(100))
        });
        let present = match excused.into_iter().find(|rate| *rate >= self.spent) {
            Some(excused) => excused.max(estimate),
            // So steep a fall has seldom ended, and has left queues to be drained.
            None if self.is_steep_fall(estimate) => estimate / 2,
            None => estimate,
        };
        Budget { present: present.saturating_sub(audio), steady: steady.saturating_sub(audio) }
    }

    /// Takes the link to carry at least `bitrate`, until it shows otherwise.
    pub(super) fn assume(&mut self, bitrate: u64, connection: &mut Connection) {
        if self.estimate.is_some_and(|estimate| estimate < bitrate) {
            self.restart_at(bitrate, connection);
            self.earlier.clear();
        }
    }

    /// Checks an estimate that has fallen steeply, or leaves no room beside the `essential` bits a
    /// second.
    pub(super) fn doubt(&mut self, essential: u64, connection: &mut Connection, now: Instant) {
        let Some(estimate) = self.estimate else { return };
        if self.verify_at.take_if(|at| now >= *at).is_some() {
            let sure = (self.spent + self.spent / 4).clamp(estimate / 2, estimate);
            self.restart_at(sure, connection);
        } else if estimate >= essential + essential / 4 {
            self.doubted = None;
        } else if !self.has_met_limit {
            self.assume(essential + essential / 2, connection);
        } else if estimate < essential + essential / 8 {
            // A steep fall is most likely congestion, and is left to find its end first.
            let first = if estimate < essential / 4 * 3 { now + DOUBT_STEEP_FALL } else { now };
            let (count, due) = *self.doubted.get_or_insert((0, first));
            if now >= due {
                let wait = if count + 1 < QUICK_DOUBTS { DOUBT_SOON } else { DOUBT_SELDOM };
                self.doubted = Some((count + 1, now + wait));
                self.restart_at(estimate, connection);
            }
        }
    }

    /// Has the estimator look for the `wanted` bits a second that the best of all tracks need.
    pub(super) fn seek(&mut self, wanted: u64, connection: &mut Connection, now: Instant) {
        let Some(estimate) = self.estimate else { return };
        // Probes go at up to twice the desired rate, and what they find becomes the estimate. One
        // far above it would hold up audio, and one below it would forget what is known.
        let least = match wanted {
            0 => 0,
            _ if self.has_met_limit => estimate / 2,
            _ => FIRST_DESIRE.max(estimate / 2),
        };
        let desired = (wanted * HEADROOM).max(least).min(estimate + estimate / 2);
        // Each rise in the desired rate sets off a probe: so small changes are ignored, and a
        // rise by one is how to ask for a probe.
        if desired.abs_diff(self.desired) > desired.min(self.desired) / 2 {
            self.desired = desired;
            connection.set_desired_bitrate(self.desired);
        }
        if estimate >= wanted + wanted / 4 {
            (self.probing, self.fruitless_probes) = (None, 0);
            return;
        }
        let (due, before) = *self.probing.get_or_insert((now + FIRST_PROBE_AFTER, 0));
        if now < due {
            return;
        }
        (self.probing, self.probed_at) = (Some((now + PROBE_EVERY, estimate)), Some(now));
        let has_gained = estimate > before + before / 4;
        self.fruitless_probes = if has_gained { 0 } else { self.fruitless_probes + 1 };
        if estimate == before || self.fruitless_probes == PROBES_BEFORE_RESTART {
            self.fruitless_probes = 0;
            self.restart_at(estimate, connection);
        }
        self.desired = desired.max(self.desired + 1);
        connection.set_desired_bitrate(self.desired);
    }
}
