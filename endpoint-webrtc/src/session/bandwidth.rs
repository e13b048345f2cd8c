//! A viewer's bandwidth estimate, and when to probe for more.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::allocator::Budget;
use crate::rtc::Connection;

/// How long an estimate must hold before anything steps up on it.
const STEADY_FOR: Duration = Duration::from_secs(1);
/// Any sign of delay, even one hiccup, puts the estimate a little below what is being sent. Such a
/// dip is ridden out for this long.
const DIP_LASTS: Duration = Duration::from_millis(1_500);
/// The estimator probes for this many times what is wanted, which leaves the pacer room for
/// keyframes.
const HEADROOM: u64 = 2;
/// Left to itself, the estimator may not probe for a quarter of a minute.
const PROBE_EVERY: Duration = Duration::from_secs(2);
/// It does not probe while it sees delay grow, as it has just done when a shortage begins.
const FIRST_PROBE_AFTER: Duration = Duration::from_millis(500);
/// After loss or delay it may refuse to probe until the estimate moves, which needs traffic that
/// we do not send. So after this many probes without a gain, it is begun anew.
const PROBES_BEFORE_RESTART: u32 = 3;
/// Random loss wears an estimate down as congestion does. Before that costs a viewer its picture,
/// the estimator is begun anew this many times, this far apart, so that its probes tell which it is.
const SECOND_OPINIONS: (u32, Duration) = (3, Duration::from_millis(600));

pub(super) struct Bandwidth {
    /// Bits a second; `None` for a viewer that sends no feedback to estimate from.
    estimate: Option<u64>,
    /// Earlier estimates, each with the time at which it ceased to hold.
    earlier: VecDeque<(Instant, u64)>,
    /// Until it has, the estimate says only how far the link has been tried.
    has_fallen: bool,
    desired: u64,
    /// During a shortage: when the next probe is due, and the estimate at the last.
    probing: Option<(Instant, u64)>,
    fruitless_probes: u32,
    /// How many second opinions the present shortage has had, and when the last.
    doubted: Option<(u32, Instant)>,
}

impl Bandwidth {
    pub(super) fn new(estimate: Option<u64>) -> Self {
        Self {
            estimate,
            earlier: VecDeque::new(),
            has_fallen: false,
            desired: 0,
            probing: None,
            fruitless_probes: 0,
            doubted: None,
        }
    }

    pub(super) fn estimate(&self) -> Option<u64> {
        self.estimate
    }

    pub(super) fn update(&mut self, estimate: u64, now: Instant) {
        self.has_fallen |= self.estimate.is_some_and(|before| estimate < before);
        while self.earlier.pop_front_if(|(until, _)| now >= *until + DIP_LASTS).is_some() {}
        self.earlier.extend(self.estimate.replace(estimate).map(|before| (now, before)));
    }

    /// What is left once `audio` has had its bits. `spent` is all that is being sent.
    pub(super) fn budget(&self, audio: u64, spent: u64, now: Instant) -> Budget {
        let estimate = self.estimate.unwrap_or(u64::MAX);
        let within = |span| {
            let recent = self.earlier.iter().filter(move |(until, _)| now < *until + span);
            recent.map(|(_, estimate)| *estimate)
        };
        let steady = within(STEADY_FOR).fold(estimate, u64::min);
        let excused =
            within(DIP_LASTS).fold(estimate, u64::max).min(estimate.saturating_add(estimate / 3));
        let present = if excused >= spent { excused } else { estimate };
        Budget { present: present.saturating_sub(audio), steady: steady.saturating_sub(audio) }
    }

    /// Takes the link to carry at least `bitrate`, until it shows otherwise.
    pub(super) fn assume(&mut self, bitrate: u64, connection: &mut Connection) {
        if self.estimate.is_some_and(|estimate| estimate < bitrate) {
            connection.reset_estimate(bitrate);
            self.estimate = Some(bitrate);
            self.earlier.clear();
        }
    }

    /// Checks an estimate that leaves no room beside the `essential` bits a second.
    pub(super) fn doubt(&mut self, essential: u64, connection: &mut Connection, now: Instant) {
        let (Some(estimate), (most, apart)) = (self.estimate, SECOND_OPINIONS) else { return };
        if estimate >= essential + essential / 2 {
            self.doubted = None;
        } else if !self.has_fallen && estimate < essential + essential / 4 {
            self.assume(essential + essential / 2, connection);
        } else if estimate < essential + essential / 8
            && self.doubted.is_none_or(|(count, at)| count < most && now >= at + apart)
        {
            self.doubted = Some((self.doubted.map_or(1, |(count, _)| count + 1), now));
            connection.reset_estimate(estimate);
        }
    }

    /// Has the estimator look for the `wanted` bits a second that the best of all tracks need.
    pub(super) fn seek(&mut self, wanted: u64, connection: &mut Connection, now: Instant) {
        let Some(estimate) = self.estimate else { return };
        // Probes go at up to twice the desired rate, and what they find becomes the estimate. One
        // far above it would hold up sound, and one below it would forget what is known.
        let least = if wanted == 0 { 0 } else { estimate / 2 };
        let desired = (wanted * HEADROOM).clamp(least, estimate + estimate / 2);
        // Each rise in the desired rate sets off a probe: so small changes are ignored, and a
        // rise by one is how to ask for a probe.
        if desired.abs_diff(self.desired) > self.desired / 4 {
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
        self.probing = Some((now + PROBE_EVERY, estimate));
        let has_gained = estimate > before + before / 4;
        self.fruitless_probes = if has_gained { 0 } else { self.fruitless_probes + 1 };
        if self.fruitless_probes == PROBES_BEFORE_RESTART {
            self.fruitless_probes = 0;
            connection.reset_estimate(estimate);
        }
        self.desired += 1;
        connection.set_desired_bitrate(self.desired);
    }
}
