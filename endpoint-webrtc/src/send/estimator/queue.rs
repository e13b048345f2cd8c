//! Tells from one-way delays whether a queue stands before the link, and whose it is.

use super::span::{Passage, Span};
use crate::send::time::{MILLISECOND, Micros, SECOND};
use crate::send::twcc::Outcome;

/// A queue stands while every packet waits longer than this, which jitter and frames do not cause.
const STANDING: Micros = 40 * MILLISECOND;
/// For how long it must stand to be measured. The backlog of a stall arrives sooner.
const WINDOW: Micros = 200 * MILLISECOND;
/// The least delay is let rise by one part in this many of the time, since two clocks drift apart.
const DRIFT: Micros = 4_000;
/// A delay that stays level for this long is a longer route, and no queue.
const PLATEAU: Micros = 8 * SECOND;
/// No queue is this long, so the peer's clock has jumped.
const LONGEST: Micros = 20 * SECOND;
/// A queue that has not drained in this time is kept up by someone else, who is then taken to be
/// there until it has been gone for a while.
const SHARED_AFTER: Micros = 2 * SECOND;
const SHARED_FOR: Micros = 3 * SECOND;

#[derive(Default)]
pub(super) struct QueueMeter {
    /// The delay of an empty link, and when a packet last had it.
    base: Option<(Micros, Micros)>,
    /// How long the newest packet waited, and when it left.
    length: Micros,
    now: Micros,
    standing: Option<Standing>,
    shared_until: Micros,
}

struct Standing {
    window: Span,
    is_measured: bool,
    /// For how long the queue has not shrunk.
    undrained: Micros,
    /// Its length, and since when it has been about that.
    level: (Micros, Micros),
}

impl QueueMeter {
    pub(super) fn length(&self) -> Micros {
        self.length
    }

    pub(super) fn is_standing(&self) -> bool {
        self.standing.as_ref().is_some_and(|standing| standing.is_measured)
    }

    pub(super) fn is_shared(&self) -> bool {
        self.now < self.shared_until
    }

    pub(super) fn forget_traffic(&mut self) {
        (self.standing, self.shared_until) = (None, 0);
    }

    /// Gives each window of packets that have all waited.
    pub(super) fn take(&mut self, outcome: Outcome) -> Option<Passage> {
        let passage = self.standing.as_mut().and_then(|it| it.window.take(outcome));
        let (now, arrival) = (outcome.departure, outcome.arrival?);
        let (delay, window) = (arrival - now, Span::after(now, arrival));
        let length = self.base.map(|(base, since)| delay - base - (now - since) / DRIFT);
        self.length = length.filter(|length| (0..LONGEST).contains(length)).unwrap_or_else(|| {
            self.base = Some((delay, now));
            0
        });
        self.now = now;
        if self.length <= STANDING {
            self.standing = None;
            return None;
        }
        let level = (self.length, now);
        let standing = self.standing.get_or_insert(Standing {
            window,
            is_measured: false,
            undrained: 0,
            level,
        });
        let passage = passage.filter(|passage| passage.arriving >= WINDOW)?;
        (standing.window, standing.is_measured) = (window, true);
        if passage.arriving > passage.sending - passage.sending / 32 {
            standing.undrained += passage.sending;
        }
        if standing.undrained >= SHARED_AFTER {
            self.shared_until = now + SHARED_FOR;
        }
        if (self.length - standing.level.0).abs() > STANDING / 2 {
            standing.level = level;
        } else if now > standing.level.1 + PLATEAU {
            self.base = Some((delay, now));
            self.forget_traffic();
        }
        Some(passage)
    }
}
