//! Putting packets in order, and asking for those that are missing (§4.5, §4.6 and §4.8).
//!
//! Each is held for the latency after it came, or after a later one showed that it is missing. So
//! the sender's clock plays no part here, and cannot drift.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::WINDOW;
use super::packet::Sequence;

/// What fits one NAK.
const MAX_RUNS: usize = 160;

pub(crate) enum Delivery {
    Payload(Vec<u8>),
    /// A packet has not come in time.
    Loss,
}

struct Slot {
    due: Instant,
    payload: Option<Vec<u8>>,
    asked: Option<Instant>,
}

pub(super) struct Receiver {
    latency: Duration,
    first: Sequence,
    slots: VecDeque<Slot>,
    missing: usize,
}

impl Receiver {
    pub(super) fn new(first: Sequence, latency: Duration) -> Self {
        Self { latency, first, slots: VecDeque::new(), missing: 0 }
    }

    pub(super) fn insert(&mut self, sequence: Sequence, payload: Vec<u8>, arrival: Instant) {
        let Some(mut place) = sequence.since(self.first) else { return };
        if place >= WINDOW {
            // All between is beyond repair. One empty slot stands for it.
            *self = Self::new(sequence.plus(u32::MAX as usize), self.latency);
            place = 1;
        }
        while self.slots.len() <= place {
            self.slots.push_back(Slot { due: arrival + self.latency, payload: None, asked: None });
            self.missing += 1;
        }
        self.slots[place].payload.get_or_insert_with(|| {
            self.missing -= 1;
            payload
        });
    }

    /// The next thing that is due; with `None` for `now`, whether it is due or not.
    pub(super) fn pop(&mut self, now: Option<Instant>) -> Option<Delivery> {
        let slot = self.slots.pop_front_if(|slot| now.is_none_or(|now| slot.due <= now))?;
        (self.first, self.missing) =
            (self.first.plus(1), self.missing - usize::from(slot.payload.is_none()));
        Some(slot.payload.map_or(Delivery::Loss, Delivery::Payload))
    }

    /// The first packet that is still wanted.
    pub(super) fn acknowledged(&self) -> Sequence {
        let hole =
            (self.missing > 0).then(|| self.slots.iter().position(|slot| slot.payload.is_none()));
        self.first.plus(hole.flatten().unwrap_or(self.slots.len()))
    }

    pub(super) fn free(&self) -> usize {
        WINDOW - self.slots.len()
    }

    /// The runs of packets to ask for now, each of which is asked for again after `interval`.
    pub(super) fn losses(&mut self, now: Instant, interval: Duration) -> Vec<(Sequence, Sequence)> {
        let mut runs = Vec::<(Sequence, Sequence)>::new();
        let missing = self.slots.iter_mut().enumerate().filter(|(_, slot)| slot.payload.is_none());
        for (place, slot) in missing
            .take(self.missing)
            .filter(|(_, it)| it.asked.is_none_or(|at| now >= at + interval))
        {
            let (sequence, is_full) = (self.first.plus(place), runs.len() == MAX_RUNS);
            match runs.last_mut() {
                Some((_, last)) if last.plus(1) == sequence => *last = sequence,
                _ if is_full => break,
                _ => runs.push((sequence, sequence)),
            }
            slot.asked = Some(now);
        }
        runs
    }
}
