//! Puts packets back in sequence, waiting a bounded time for those that are missing.

use std::collections::BTreeMap;
use std::sync::Arc;

use tympan_engine::{Format, Packet, RoomTime};

/// Over a second of 25 Mbit/s video.
const MAX_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) packet: Packet,
    /// The format that takes effect at this packet.
    pub(super) format: Option<Arc<Format>>,
    /// Whether someone speaks after this packet, if that changed.
    pub(super) speaking: Option<bool>,
    /// When it became known that the packets before this one had been sent.
    since: RoomTime,
}

impl Entry {
    fn size(&self) -> usize {
        size_of::<Self>() + self.packet.payload.len()
    }
}

#[derive(Debug, Default)]
pub(super) struct Reorder {
    /// The sequence number that is due; `None` before the first.
    next: Option<u64>,
    waiting: BTreeMap<u64, Entry>,
    bytes: usize,
}

impl Reorder {
    /// Whether a packet is neither a duplicate nor too late.
    pub(super) fn wants(&self, sequence: u64) -> bool {
        self.next.is_none_or(|next| sequence >= next) && !self.waiting.contains_key(&sequence)
    }

    /// Adds a packet that it [`wants`](Self::wants).
    pub(super) fn insert(&mut self, packet: Packet, format: Option<Arc<Format>>, now: RoomTime) {
        let successor = self.waiting.range(packet.sequence..).next();
        let since = successor.map_or(now, |(_, successor)| successor.since);
        let entry = Entry { packet, format, speaking: None, since };
        self.bytes += entry.size();
        self.waiting.insert(entry.packet.sequence, entry);
    }

    pub(super) fn newest(&mut self) -> Option<&mut Entry> {
        self.waiting.values_mut().next_back()
    }

    /// Since when the first gap has been open.
    pub(super) fn waiting_since(&self) -> Option<RoomTime> {
        self.waiting.first_key_value().map(|(_, entry)| entry.since)
    }

    /// Takes the first packet if it is due, or if there is no more room, or if `give_up` on those
    /// before it says so. Also tells whether any were skipped.
    pub(super) fn pop(
        &mut self,
        give_up: impl Fn(&Packet, RoomTime) -> bool,
    ) -> Option<(Entry, bool)> {
        let first = self.waiting.first_entry()?;
        let sequence = *first.key();
        let due = self.next == Some(sequence);
        if !due && self.bytes <= MAX_BYTES && !give_up(&first.get().packet, first.get().since) {
            return None;
        }
        let skipped = self.next.replace(sequence.saturating_add(1)).is_some() && !due;
        let entry = first.remove();
        self.bytes -= entry.size();
        Some((entry, skipped))
    }
}
