//! Shares a viewer's bandwidth among its video tracks.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use tympan_engine::VariantId;

/// A step up must leave this many hundredths of the budget free, so that the next keyframe or a
/// slight dip does not undo it.
const RISE_MARGIN: u64 = 15;
/// An estimate dips below the truth after each sign of delay. So a track is frozen only if it has
/// less than this many hundredths of what it needs, and only once probes have had their say.
const FREEZE_BELOW: u64 = 75;
const FREEZE_AFTER: Duration = Duration::from_millis(1_500);
/// How long a track stays down after a step down. For the point that it fell from, this doubles with
/// each step up that fails.
const LEAST_HOLD: Duration = Duration::from_secs(2);
const LONGEST_HOLD: Duration = Duration::from_secs(32);
/// A step up that is undone within this time has failed.
const TRIAL: Duration = Duration::from_secs(15);
/// How long a track that returns from a pause has its point whatever the budget.
const WELCOME: Duration = Duration::from_secs(1);

/// As a limit on temporal layers: none is dropped.
pub(super) const ALL_FRAMES: u8 = u8::MAX;

/// One way to send a track.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct OperatingPoint {
    pub(super) layer: VariantId,
    /// The highest temporal layer that is sent.
    pub(super) temporal: u8,
    pub(super) bitrate: u64,
}

/// The bits a second that are left for video.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    pub(super) present: u64,
    /// What it has been at least, for a while. Only this pays for steps up.
    pub(super) steady: u64,
}

/// What a track has been given, and how that came about.
#[derive(Clone, Debug, Default)]
pub(super) struct Share {
    /// `None` before the first decision, and while frozen.
    point: Option<OperatingPoint>,
    frozen: bool,
    rose_at: Option<Instant>,
    /// The steady budget on which it last rose.
    rose_on: u64,
    /// Whether the viewer's wishes have changed since.
    has_new_order: bool,
    failed_rises: u32,
    fall: Option<Fall>,
    starved_since: Option<Instant>,
    welcome_until: Option<Instant>,
}

/// The last step down.
#[derive(Clone, Copy, Debug)]
struct Fall {
    at: Instant,
    /// The bitrate that it had, and the budget on which it had risen to that.
    from: u64,
    budget: u64,
}

impl Share {
    pub(super) fn point(&self) -> Option<OperatingPoint> {
        self.point
    }

    pub(super) fn is_frozen(&self) -> bool {
        self.frozen
    }

    /// Whether it has lately had to step down for want of bandwidth.
    pub(super) fn has_just_fallen(&self, now: Instant) -> bool {
        self.fall.is_some_and(|fall| now < fall.at + LEAST_HOLD)
    }

    /// Its track is back from a pause, and goes on where it was.
    pub(super) fn welcome_back(&mut self, now: Instant) {
        (self.welcome_until, self.starved_since) = (Some(now + WELCOME), None);
    }

    /// Another track may now take its place, which is no fault of the link.
    pub(super) fn note_new_order(&mut self) {
        self.has_new_order = true;
    }

    /// Its target has changed, so earlier steps down say nothing about the link.
    pub(super) fn forgive(&mut self) {
        (self.rose_at, self.failed_rises, self.fall) = (None, 0, None);
    }

    /// A rise that failed says nothing against a smaller one, or one on twice the budget.
    fn may_rise_to(&self, bitrate: u64, budget: Budget, now: Instant) -> bool {
        let Some(fall) = self.fall else { return true };
        let is_same_attempt = bitrate > fall.from / 4 * 3 && budget.steady / 2 <= fall.budget;
        let failures = if is_same_attempt { self.failed_rises } else { 0 };
        now >= fall.at + LEAST_HOLD.saturating_mul(2_u32.saturating_pow(failures)).min(LONGEST_HOLD)
    }

    fn note_fall(&mut self, budget: Budget, now: Instant) {
        // A fall may take several steps.
        let first_step = self.fall.filter(|_| self.has_just_fallen(now));
        let from = first_step.map(|fall| fall.from).or(self.point.map(|point| point.bitrate));
        self.fall = from.map(|from| Fall { at: now, from, budget: self.rose_on });
        let is_displaced = self.has_new_order && budget.present >= self.rose_on / 8 * 7;
        match self.rose_at.take().filter(|_| !is_displaced) {
            Some(rose_at) if now < rose_at + TRIAL => self.failed_rises += 1,
            Some(_) => self.failed_rises = 0,
            None => {}
        }
    }
}

/// One track's part in an allocation.
pub(super) struct Claim<'a> {
    /// From the poorest to the best. It is not empty.
    pub(super) ladder: &'a [OperatingPoint],
    pub(super) rank: usize,
    pub(super) share: &'a mut Share,
}

/// A claim on its way up its ladder. Heights count points from one, and zero is frozen.
struct Climber<'a> {
    claim: Claim<'a>,
    before: usize,
    height: usize,
}

/// Gives each track a picture, then each its full frame rate, and then larger pictures: to lower
/// ranks first, and in turns among equals.
pub(super) fn allocate<'a>(
    claims: impl IntoIterator<Item = Claim<'a>>,
    budget: Budget,
    now: Instant,
) {
    let mut climbers: Vec<_> = claims.into_iter().map(|claim| Climber::new(claim, now)).collect();
    // Among equals, whoever has keeps.
    climbers.sort_by_key(|climber| (climber.claim.rank, Reverse(climber.before)));
    let mut spent: u64 = climbers.iter().map(|climber| climber.cost(climber.height)).sum();
    for climber in climbers.iter_mut().filter(|climber| climber.height == 0) {
        climber.take_first_point(&mut spent, budget, now);
    }
    let mut take_turns = |climbers: &mut [Climber], may_step: fn(&Climber) -> bool| loop {
        let stepping = climbers.iter_mut().filter(|climber| may_step(climber));
        if !stepping.fold(false, |any, climber| climber.step(&mut spent, budget, now) | any) {
            break;
        }
    };
    take_turns(&mut climbers, |climber| climber.drops_frames());
    for equals in climbers.chunk_by_mut(|one, other| one.claim.rank == other.claim.rank) {
        take_turns(equals, |climber| climber.height > 0);
    }
    climbers.into_iter().for_each(|climber| climber.settle(budget, now));
}

impl<'a> Climber<'a> {
    fn new(claim: Claim<'a>, now: Instant) -> Self {
        let Claim { ladder, share, .. } = &claim;
        let before = share.point.map_or(0, |had| {
            let same =
                |point: &OperatingPoint| (point.layer, point.temporal) == (had.layer, had.temporal);
            let no_dearer = || ladder.iter().rposition(|point| point.bitrate <= had.bitrate);
            1 + ladder.iter().position(same).or_else(no_dearer).unwrap_or(0)
        });
        let is_welcome = share.welcome_until.is_some_and(|until| now < until);
        Self { claim, before, height: if is_welcome { before } else { 0 } }
    }

    fn point(&self, height: usize) -> Option<OperatingPoint> {
        height.checked_sub(1).map(|index| self.claim.ladder[index])
    }

    fn cost(&self, height: usize) -> u64 {
        self.point(height).map_or(0, |point| point.bitrate)
    }

    fn drops_frames(&self) -> bool {
        self.point(self.height).is_some_and(|point| point.temporal != ALL_FRAMES)
    }

    fn take_first_point(&mut self, spent: &mut u64, budget: Budget, now: Instant) {
        let (cost, share) = (self.cost(1), &mut *self.claim.share);
        let granted = if share.frozen {
            share.may_rise_to(cost, budget, now) && *spent + cost <= budget.steady
        } else if *spent + cost / 100 * FREEZE_BELOW <= budget.present {
            share.starved_since = None;
            true
        } else {
            now < *share.starved_since.get_or_insert(now) + FREEZE_AFTER
        };
        if granted {
            (self.height, *spent) = (1, *spent + cost);
        }
    }

    /// Goes to the next point that the budget allows, and says whether there was one.
    fn step(&mut self, spent: &mut u64, budget: Budget, now: Instant) -> bool {
        let others = *spent - self.cost(self.height);
        let fits = |height: &usize| match others + self.cost(*height) {
            total if *height <= self.before => total <= budget.present,
            _ if !self.claim.share.may_rise_to(self.cost(*height), budget, now) => false,
            total => total <= budget.steady / 100 * (100 - RISE_MARGIN),
        };
        let next = (self.height + 1..=self.claim.ladder.len()).find(fits);
        if let Some(height) = next {
            (self.height, *spent) = (height, others + self.cost(height));
        }
        next.is_some()
    }

    fn settle(self, budget: Budget, now: Instant) {
        let (point, share) = (self.point(self.height), self.claim.share);
        let is_first = share.point.is_none() && !share.frozen;
        if self.height < self.before {
            share.note_fall(budget, now);
        } else if self.height > self.before && !is_first {
            share.has_new_order = false;
            (share.rose_at, share.rose_on, share.starved_since) = (Some(now), budget.steady, None);
        }
        (share.point, share.frozen) = (point, point.is_none());
    }
}
