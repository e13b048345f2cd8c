//! Finds where a keyframe starts, and announces its format just before.
//!
//! An H.264 or H.265 keyframe starts at its first parameter set, but only a later packet shows that
//! it is one, and what its format is. So its *head*, the packets up to the first slice, is held
//! until it is whole, which is within the same burst unless one was lost.

use std::collections::VecDeque;
use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Format, Item, Packet, RoomTime, Rotation};

use super::sequence::{Sequence, WINDOW};
use crate::bitstream::tracker::FormatTracker;
use crate::payload::{Facts, Joiner, h26x};

/// How long a keyframe's lost head is waited for. Nobody can decode the rest without it.
const MAX_HOLD: Duration = Duration::from_millis(200);
const MAX_HELD: usize = 512;
/// One step back in time may be a camera's glitch; this many are B-frames.
const REORDERED_FRAMES: u32 = 3;
/// A stream that is allowed B-frames and has none among this many does not use them.
const IN_ORDER_FRAMES: u32 = 60;

type Held = (Packet, Facts);

#[derive(Debug)]
pub(super) struct Keyframes {
    tracker: FormatTracker,
    announced: Format,
    /// In sequence.
    held: Vec<Held>,
    held_since: RoomTime,
    /// The highest sequence number that has been passed on; 0 before the first.
    passed: u64,
    /// The sequence number of the latest keyframe.
    latest: u64,
    /// The time of the latest frame whose head was looked at. The rest of it need not be held.
    resolved_time: Option<i64>,
    /// From which sequence number on how many are added, to make room for inserted packets.
    shifts: VecDeque<(u64, u64)>,
    frames: u32,
    reordered_frames: u32,
    pub(super) has_opened: bool,
}

impl Keyframes {
    pub(super) fn new(format: Format) -> Self {
        Self {
            announced: format.clone(),
            tracker: FormatTracker::new(format),
            held: Vec::new(),
            held_since: RoomTime::ZERO,
            passed: 0,
            latest: 0,
            resolved_time: None,
            shifts: VecDeque::new(),
            frames: 0,
            reordered_frames: 0,
            has_opened: false,
        }
    }

    /// Takes effect with the next keyframe, unless that has sets of its own.
    pub(super) fn replace_sets(&mut self, config: Bytes) {
        if self.tracker.sets().is_some() {
            // Without a size, the format is worked out afresh.
            let format = self.tracker.format.clone().with_size(0, 0).with_config(config);
            self.tracker = FormatTracker::new(format);
        }
    }

    /// Counts a frame, and whether it is shown before the one that was sent ahead of it.
    pub(super) fn count_frame(&mut self, reordered: bool) {
        self.frames = self.frames.saturating_add(1);
        self.reordered_frames = self.reordered_frames.saturating_add(reordered.into());
    }

    /// Takes effect with the next packet that is passed on.
    pub(super) fn rotate(&mut self, rotation: Rotation) {
        self.tracker.format.rotation = rotation;
    }

    /// Takes effect with the next keyframe.
    pub(super) fn set_layer_size(&mut self, size: Option<(u32, u32)>) {
        self.tracker.layer_size = size;
    }

    pub(super) fn push(
        &mut self,
        packet: Packet,
        facts: Facts,
        now: RoomTime,
        sequence: &Sequence,
        out: &mut impl FnMut(Item),
    ) {
        if self.tracker.sets().is_none() {
            return self.push_self_contained(packet, facts, out);
        }
        if packet.sequence < self.passed {
            // Too late to start at, since what follows it has gone by. Its sets still count.
            if facts.sets != 0 && packet.sequence > self.latest {
                self.observe([&packet], false);
            }
            self.pass(packet, out);
        } else {
            if self.held.is_empty() {
                self.held_since = now;
            }
            let place = self.held.partition_point(|(held, _)| held.sequence < packet.sequence);
            self.held.insert(place, (packet, facts));
        }
        let stuck = now.since(self.held_since) > MAX_HOLD || self.held.len() >= MAX_HELD;
        self.drain(Some(sequence).filter(|_| !stuck), out);
    }

    /// Passes on all that is held.
    pub(super) fn release(&mut self, out: &mut impl FnMut(Item)) {
        self.drain(None, out);
    }

    /// The first packet of a VP8, VP9, AV1 or JPEG keyframe says all that is needed.
    fn push_self_contained(
        &mut self,
        mut packet: Packet,
        facts: Facts,
        out: &mut impl FnMut(Item),
    ) {
        if facts.key_start && packet.sequence > self.latest {
            self.observe([&packet], true);
            self.open(&mut packet, out);
        }
        self.pass(packet, out);
    }

    /// Passes on the held packets, up to a head for which `awaited` may still bring more.
    fn drain(&mut self, awaited: Option<&Sequence>, out: &mut impl FnMut(Item)) {
        let mut held = mem::take(&mut self.held);
        while !held.is_empty() {
            let head = self.find_head(&held);
            let waits =
                awaited.is_some_and(|sequence| !self.is_whole(&held[head.clone()], sequence));
            // At the very start, anything may have overtaken the first keyframe.
            if waits && (head.start == 0 || self.passed == 0) {
                break;
            }
            let count = if head.start == 0 {
                self.resolve(&mut held[head.clone()], out);
                head.end
            } else {
                head.start
            };
            held.drain(..count).for_each(|(packet, _)| self.pass(packet, out));
        }
        self.held = held;
    }

    /// The packets from the first that may start a keyframe to the first with a slice.
    fn find_head(&self, held: &[Held]) -> Range<usize> {
        let may_open = |(packet, facts): &Held| {
            (facts.sets != 0 || facts.key_part || facts.recovery_point)
                && self.resolved_time != Some(packet.time)
        };
        let start = held.iter().position(may_open).unwrap_or(held.len());
        let slice = held[start..].iter().position(|(_, facts)| facts.picture);
        start..slice.map_or(held.len(), |slice| start + slice + 1)
    }

    /// Whether no packet that is still to come could change what `head` is.
    fn is_whole(&self, head: &[Held], sequence: &Sequence) -> bool {
        let (Some((first, _)), Some((last, slice))) = (head.first(), head.last()) else {
            return false;
        };
        let unbroken = last.sequence - first.sequence + 1 == head.len() as u64;
        let from_signalling = self.passed == 0 && slice.key_start && self.knows_sets();
        let nothing_before = sequence.is_settled(first.sequence - 1) || from_signalling;
        slice.picture && unbroken && (self.has_all_sets(head) || nothing_before)
    }

    fn has_all_sets(&self, head: &[Held]) -> bool {
        let held = head.iter().fold(0, |sets, (_, facts)| sets | facts.sets);
        let needed = self.tracker.sets().map_or(&[][..], |sets| sets.syntax().needed_sets());
        needed.iter().all(|&role| held & Facts::set_bit(role) != 0)
    }

    fn knows_sets(&self) -> bool {
        self.tracker.sets().is_some_and(|sets| sets.is_complete())
    }

    /// Learns from a head, and makes it the start of a keyframe if it is one.
    fn resolve(&mut self, head: &mut [Held], out: &mut impl FnMut(Item)) {
        let Some(&(Packet { time, .. }, slice)) = head.last() else { return };
        self.resolved_time = slice.picture.then_some(time);
        let with_sets = head.iter().filter(|(_, facts)| facts.sets != 0);
        // H.264 that never has an IDR picture has recovery points, or sends its sets before I-frames.
        let is_announced = head.iter().any(|(_, facts)| facts.recovery_point);
        let is_recovery =
            slice.first_slice_is_intra.is_some_and(|is_intra| is_announced || is_intra);
        self.observe(with_sets.map(|(packet, _)| packet), slice.key_start || is_recovery);
        if (slice.key_start || is_recovery) && self.knows_sets() {
            self.tracker.format.intra_refresh |= slice.first_slice_is_intra == Some(false);
            join_to_picture(head);
            if self.has_all_sets(head) {
                self.open(&mut head[0].0, out);
            } else {
                self.insert_sets(&mut head[0].0, out);
            }
        }
    }

    fn observe<'a>(&mut self, packets: impl IntoIterator<Item = &'a Packet>, keyframe: bool) {
        let mut joiner = Joiner::default();
        for packet in packets {
            // What is malformed is left for the decoders to judge.
            _ = joiner.push(self.announced.codec, &packet.payload);
        }
        self.tracker.observe(joiner.head(), keyframe);
    }

    /// Sends the known parameter sets ahead of `first`, so that a late viewer can start there.
    fn insert_sets(&mut self, first: &mut Packet, out: &mut impl FnMut(Item)) {
        let Some(sets) = self.tracker.sets() else { return };
        let payloads = h26x::split(sets.syntax(), sets.iter());
        for (index, payload) in payloads.into_iter().enumerate() {
            let mut packet = Packet::new(payload, first.sequence, first.time, first.room_time);
            (packet.frame_start, packet.frame_end) = (mem::take(&mut first.frame_start), false);
            if index == 0 {
                self.open(&mut packet, out);
            }
            self.pass(packet, out);
            self.shifts.push_back((first.sequence, self.shift_of(first.sequence) + 1));
        }
        let reach = first.sequence.saturating_sub(WINDOW);
        while self.shifts.get(1).is_some_and(|&(from, _)| from < reach) {
            self.shifts.pop_front();
        }
    }

    /// Makes `packet` the start of a keyframe, after its format if that is new.
    fn open(&mut self, packet: &mut Packet, out: &mut impl FnMut(Item)) {
        (packet.keyframe, self.has_opened) = (true, true);
        self.latest = packet.sequence;
        let mut format = self.tracker.format.clone();
        let disproved = self.reordered_frames == 0 && self.frames >= IN_ORDER_FRAMES;
        format.b_frames =
            self.reordered_frames >= REORDERED_FRAMES || (format.b_frames && !disproved);
        if format != self.announced {
            self.announced = format;
            out(Item::Format(Arc::new(self.announced.clone())));
        }
    }

    fn shift_of(&self, sequence: u64) -> u64 {
        self.shifts.iter().rfind(|&&(from, _)| from <= sequence).map_or(0, |&(_, shift)| shift)
    }

    fn pass(&mut self, mut packet: Packet, out: &mut impl FnMut(Item)) {
        if self.announced.rotation != self.tracker.format.rotation {
            self.announced.rotation = self.tracker.format.rotation;
            out(Item::Format(Arc::new(self.announced.clone())));
        }
        self.passed = self.passed.max(packet.sequence);
        packet.sequence += self.shift_of(packet.sequence);
        out(Item::Media(packet));
    }
}

/// Some cameras send parameter sets as a frame of their own, with a marker or an older timestamp.
fn join_to_picture(head: &mut [Held]) {
    let Some((picture, _)) = head.last() else { return };
    let (time, room_time, last) = (picture.time, picture.room_time, head.len() - 1);
    for (index, (packet, _)) in head.iter_mut().enumerate() {
        packet.frame_start = index == 0 && (packet.frame_start || packet.time != time);
        packet.frame_end &= index == last;
        (packet.time, packet.room_time) = (time, room_time);
    }
}
