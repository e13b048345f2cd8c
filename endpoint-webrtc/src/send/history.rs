//! The packets of one stream that can still be retransmitted, and those that are to be.

use std::collections::VecDeque;

use super::OutgoingRtp;
use super::time::{Micros, SECOND};

/// A retransmission that comes later than this is of no use to live media.
const KEPT_FOR: Micros = SECOND;
const MOST_KEPT: usize = 2_048;
/// So many bytes of media pay for one of retransmissions, which a peer can thus not multiply.
const BYTES_PER_REPAIR: usize = 2;
const MOST_CREDIT: usize = 128 << 10;
/// With about what headers add, so that even an empty packet costs.
const OVERHEAD: usize = 64;

pub(super) enum Kept {
    /// For RTX, which has sequence numbers of its own. The payload is shared with all viewers.
    Packet(OutgoingRtp),
    /// Without RTX the index is the same, so the bytes must be too (RFC 3711 §9.1).
    Sealed(u64, Box<[u8]>),
}

struct Entry {
    kept: Kept,
    sent: Micros,
    /// When it was last asked for.
    requested: Micros,
}

#[derive(Default)]
pub(super) struct History {
    /// By sequence number.
    entries: VecDeque<Entry>,
    requested: VecDeque<u64>,
    credit: usize,
}

impl Kept {
    fn sequence(&self) -> u64 {
        match self {
            Self::Packet(packet) => packet.sequence,
            Self::Sealed(sequence, _) => *sequence,
        }
    }

    fn cost(&self) -> usize {
        match self {
            Self::Packet(packet) => packet.payload.len() + OVERHEAD,
            Self::Sealed(_, datagram) => datagram.len(),
        }
    }
}

impl History {
    pub(super) fn keep(&mut self, kept: Kept, now: Micros) {
        let is_full = self.entries.len() == MOST_KEPT;
        self.entries.pop_front_if(|_| is_full);
        while self.entries.pop_front_if(|oldest| now > oldest.sent + KEPT_FOR).is_some() {}
        self.credit = MOST_CREDIT.min(self.credit + kept.cost() / BYTES_PER_REPAIR);
        let (sequence, entry) =
            (kept.sequence(), Entry { kept, sent: now, requested: Micros::MIN });
        // Every viewer has one of these, so it grows by less than the usual doubling.
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve_exact(16 + self.entries.len() / 4);
        }
        if self.entries.back().is_none_or(|newest| newest.kept.sequence() < sequence) {
            self.entries.push_back(entry);
        } else if let Err(place) = self.find(sequence) {
            self.entries.insert(place, entry);
        }
    }

    /// Takes a NACK's word for one packet, unless it has said the same since `since`.
    pub(super) fn request(&mut self, number: u16, since: Micros, now: Micros) {
        let Some(newest) = self.entries.back().map(|it| it.kept.sequence()) else { return };
        let sequence = newest.wrapping_sub((newest as u16).wrapping_sub(number).into());
        let Ok(place) = self.find(sequence) else { return };
        let entry = &mut self.entries[place];
        if entry.requested >= since {
            return;
        }
        // A receiver that has to ask again is running out of time, so it gets two chances at once.
        let copies =
            if std::mem::replace(&mut entry.requested, now) == Micros::MIN { 1 } else { 2 };
        for _ in 0..copies {
            // The last may overdraw, or a still picture's few packets could never be repaired.
            if self.credit > 0 && self.requested.len() < MOST_KEPT {
                self.credit = self.credit.saturating_sub(entry.kept.cost());
                self.requested.push_back(sequence);
            }
        }
    }

    pub(super) fn has_requests(&self) -> bool {
        !self.requested.is_empty()
    }

    /// The next packet to retransmit.
    pub(super) fn take_request(&mut self) -> Option<&Kept> {
        loop {
            let sequence = self.requested.pop_front()?;
            if let Ok(place) = self.find(sequence) {
                return Some(&self.entries[place].kept);
            }
        }
    }

    fn find(&self, sequence: u64) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&sequence, |entry| entry.kept.sequence())
    }
}
