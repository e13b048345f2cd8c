//! The recent past of one variant, addressed by positions that count up for ever.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::Condition;
use super::meter::Meter;
use crate::{Format, Item, Kind, Packet, Pause, RoomTime, Start};

/// Kept though nobody needs it yet, for a subscriber that is a moment late.
const VIDEO_KEPT: Duration = Duration::from_secs(2);
/// Longer, so that a late reader finds the audio that goes with the newest GOP.
const AUDIO_KEPT: Duration = Duration::from_secs(10);
/// How much audio counts as recent: enough to fill a jitter buffer.
const AUDIO_RECENT: Duration = Duration::from_millis(100);
/// How far back to look for packets that overtook the start of their keyframe.
const MAX_OVERTAKING: usize = 1_024;

pub(super) struct Entry {
    pub(super) item: Item,
    /// The latest room time up to here, which unlike a packet's own never goes back.
    time: RoomTime,
    packets_before: u64,
    bytes_before: u64,
    /// Whether a packet with a higher sequence number came first.
    overtaken: bool,
}

impl Entry {
    fn packet(&self) -> Option<&Packet> {
        match &self.item {
            Item::Media(packet) => Some(packet),
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
struct Keyframe {
    position: u64,
    /// Where the first packet of its GOP to arrive is.
    gop_start: u64,
    sequence: u64,
}

pub(super) struct Log {
    kind: Kind,
    entries: VecDeque<Entry>,
    start: u64,
    /// The condition at `start`, and then after each change, with the position it holds from.
    condition_at_start: Condition,
    conditions: VecDeque<(u64, Condition)>,
    keyframe: Option<Keyframe>,
    /// Where it was last stopped on purpose. Whoever joins later must not get the moments before it.
    stopped_at: u64,
    time: RoomTime,
    highest_sequence: u64,
    packets: u64,
    bytes: u64,
    meter: Meter,
}

impl Log {
    pub(super) fn new(format: Arc<Format>) -> Self {
        Self {
            kind: format.kind(),
            entries: VecDeque::new(),
            start: 0,
            condition_at_start: Condition::new(format),
            conditions: VecDeque::new(),
            keyframe: None,
            stopped_at: 0,
            time: RoomTime::from_nanos(i64::MIN),
            highest_sequence: 0,
            packets: 0,
            bytes: 0,
            meter: Meter::default(),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn start(&self) -> u64 {
        self.start
    }

    pub(super) fn end(&self) -> u64 {
        self.start + self.entries.len() as u64
    }

    /// The latest room time written.
    pub(super) fn time(&self) -> RoomTime {
        self.time
    }

    pub(super) fn get(&self, position: u64) -> Option<&Entry> {
        self.entries.get(position.checked_sub(self.start)? as usize)
    }

    pub(super) fn packets_before(&self, position: u64) -> u64 {
        self.get(position).map_or(self.packets, |entry| entry.packets_before)
    }

    /// The memory taken by everything from `position` on.
    pub(super) fn bytes_from(&self, position: u64) -> u64 {
        self.get(position.max(self.start)).map_or(0, |entry| self.bytes - entry.bytes_before)
    }

    pub(super) fn bitrate_up_to(&self, temporal_layer: u8) -> u64 {
        self.meter.bitrate_up_to(temporal_layer)
    }

    pub(super) fn condition_at(&self, position: u64) -> &Condition {
        let latest = self.conditions.iter().rev().find(|(from, _)| *from <= position);
        latest.map_or(&self.condition_at_start, |(_, condition)| condition)
    }

    pub(super) fn condition(&self) -> &Condition {
        self.condition_at(self.end())
    }

    pub(super) fn push_packet(&mut self, packet: Packet) {
        if self.packets == 0 {
            // Changes from before the first packet are as old as it is.
            self.entries.iter_mut().for_each(|entry| entry.time = packet.room_time);
        }
        self.meter.count(&packet);
        let overtaken = packet.sequence < self.highest_sequence;
        self.highest_sequence = self.highest_sequence.max(packet.sequence);
        self.time = self.time.max(packet.room_time);
        let (sequence, size) = (packet.sequence, packet.payload.len());
        let opens_gop = packet.keyframe
            && self.kind == Kind::Video
            && self.keyframe.is_none_or(|newest| newest.sequence < sequence);
        let position = self.end();
        self.push(Item::Media(packet), size, overtaken);
        self.packets += 1;
        if opens_gop {
            let gop_start = self.overtakers(position).next().map_or(position, |(at, _)| at);
            self.keyframe = Some(Keyframe { position, gop_start, sequence });
        }
    }

    /// Appends anything but media, unless it changes nothing. Says whether it did.
    pub(super) fn push_change(&mut self, item: Item) -> bool {
        let mut condition = self.condition().clone();
        if !condition.apply(&item) {
            return false;
        }
        let size = match &item {
            Item::Format(format) => size_of::<Format>() + format.config.len(),
            _ => 0,
        };
        if matches!(item, Item::Paused(_)) {
            self.meter.pause();
        }
        if matches!(item, Item::Paused(Pause::Muted | Pause::Unread)) {
            (self.keyframe, self.stopped_at) = (None, self.end());
        }
        self.push(item, size + size_of::<Condition>(), false);
        self.conditions.push_back((self.end(), condition));
        true
    }

    fn push(&mut self, item: Item, size: usize, overtaken: bool) {
        // A ring comes to use all of its room, and doubling would leave half of that idle.
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve_exact(self.entries.len() / 8 + 16);
        }
        self.entries.push_back(Entry {
            item,
            time: self.time,
            packets_before: self.packets,
            bytes_before: self.bytes,
            overtaken,
        });
        self.bytes += (size + size_of::<Entry>()) as u64;
    }

    /// The packets that follow the one at `position` in sequence, yet arrived before it.
    pub(super) fn overtakers(&self, position: u64) -> impl Iterator<Item = (u64, &Packet)> {
        let late = self.get(position).filter(|entry| entry.overtaken).and_then(Entry::packet);
        let from = late.map_or(position, |_| position.saturating_sub(MAX_OVERTAKING as u64));
        (from..position).filter_map(move |at| {
            let packet = self.get(at)?.packet()?;
            (packet.sequence > late?.sequence).then_some((at, packet))
        })
    }

    /// Where a reader begins. For video, it then skips to the first keyframe.
    pub(super) fn position_for(&self, start: Start) -> u64 {
        let position = match (start, self.kind) {
            (Start::Oldest, _) => self.start,
            (Start::Next, _) => self.end(),
            (Start::Recent, Kind::Video) => self.keyframe.map_or(self.end(), |key| key.position),
            (Start::Recent, _) if self.condition().paused.is_some() => self.end(),
            // The newest cue may still be showing.
            (Start::Recent, Kind::Text) => self.end().saturating_sub(1).max(self.start),
            (Start::Recent, Kind::Audio) => {
                let from = self.time - AUDIO_RECENT;
                self.start + self.entries.partition_point(|entry| entry.time < from) as u64
            }
        };
        position.max(self.stopped_at)
    }

    pub(super) fn has_keyframe_from(&self, position: u64) -> bool {
        self.keyframe.is_some_and(|keyframe| keyframe.position >= position)
    }

    /// How old the first entry is; `None` if there is none, or it is in the newest GOP.
    pub(super) fn age_of_spare_entry(&self) -> Option<Duration> {
        let in_gop = self.keyframe.is_some_and(|keyframe| keyframe.gop_start <= self.start);
        self.entries.front().filter(|_| !in_gop).map(|entry| self.time.since(entry.time))
    }

    /// How long an entry is kept that no reader waits for.
    pub(super) fn kept_for(&self) -> Duration {
        match self.kind {
            Kind::Video => VIDEO_KEPT,
            Kind::Audio | Kind::Text => AUDIO_KEPT,
        }
    }

    pub(super) fn pop(&mut self) {
        if self.entries.pop_front().is_none() {
            return;
        }
        self.start += 1;
        self.keyframe = self.keyframe.filter(|keyframe| keyframe.gop_start >= self.start);
        let start = self.start;
        if let Some((_, condition)) = self.conditions.pop_front_if(|(from, _)| *from <= start) {
            self.condition_at_start = condition;
        }
    }

    /// Frees everything.
    pub(super) fn clear(&mut self) {
        self.condition_at_start = self.condition().clone();
        self.start = self.end();
        (self.entries, self.conditions, self.keyframe) = Default::default();
    }
}
