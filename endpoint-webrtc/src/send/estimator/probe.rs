//! A moment of sending at a higher rate, by padding what the media leaves of it.

use super::span::{Passage, Span};
use crate::send::time::{MILLISECOND, Micros, SECOND, bytes_in};
use crate::send::twcc::Outcome;

/// It goes in this many bursts, and a last packet that marks its end.
const BURSTS: Micros = 5;
/// Long enough in all that a shaper's allowance does not pass for the link's rate.
const STEP: Micros = 20 * MILLISECOND;
/// At high rates the steps are shorter, so that a burst has no more than this.
const LARGEST_BURST: Micros = 16_000;
const SHORTEST_STEP: Micros = 2 * MILLISECOND;
/// Below this, a burst would be too few packets to tell anything.
const LEAST_RATE: u64 = 200_000;
/// For how long its feedback is awaited.
const PATIENCE: Micros = 2 * SECOND;

pub(super) struct Probe {
    rate: u64,
    step: Micros,
    start: Micros,
    /// When the next burst is due, or the last packet left.
    next: Micros,
    bursts: Micros,
    /// The bytes of media since the last burst.
    media: usize,
    span: Option<Span>,
    passage: Option<Passage>,
}

impl Probe {
    pub(super) fn new(rate: u64, now: Micros) -> Self {
        let rate = rate.max(LEAST_RATE);
        let step = (LARGEST_BURST * 8 * SECOND / rate as Micros).clamp(SHORTEST_STEP, STEP);
        Self { rate, step, start: now, next: now, bursts: 0, media: 0, span: None, passage: None }
    }

    /// The bytes of padding to send now, after `sent` of media.
    pub(super) fn padding_due(&mut self, sent: usize, now: Micros) -> usize {
        self.media += sent;
        if self.next_padding().is_none_or(|next| now < next) {
            return 0;
        }
        self.bursts += 1;
        if self.bursts > BURSTS {
            self.next = now;
            return 1;
        }
        // A thread that comes late makes up for it, so that the rate is still what was meant.
        let burst = bytes_in(self.step + (now - self.next).min(self.step), self.rate);
        let padding = burst.saturating_sub(self.media);
        (self.media, self.next) = (self.media.saturating_sub(burst), now + self.step);
        padding
    }

    pub(super) fn next_padding(&self) -> Option<Micros> {
        (self.bursts <= BURSTS).then_some(self.next)
    }

    pub(super) fn is_overdue(&self, now: Micros) -> bool {
        now > self.next + PATIENCE
    }

    /// Says whether all of it has been heard of.
    pub(super) fn take(&mut self, outcome: Outcome) -> bool {
        let end = if self.bursts > BURSTS { self.next } else { Micros::MAX };
        if (self.start..=end).contains(&outcome.departure) {
            match &mut self.span {
                Some(span) => self.passage = span.take(outcome).or(self.passage),
                None => self.span = outcome.arrival.map(|at| Span::after(outcome.departure, at)),
            }
        }
        outcome.departure >= end
    }

    /// `None` if too little of it got through to tell.
    pub(super) fn passage(&self) -> Option<Passage> {
        self.passage.filter(|passage| passage.sending >= 2 * self.step)
    }
}
