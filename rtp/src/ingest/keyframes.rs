//! Finds where a keyframe starts, and announces its format just before.
//!
//! An H.264 or H.265 keyframe starts at its first parameter set, but only a later packet shows that
//! it is one, and what its format is. So its packets are held until its first slice has come, which
//! is within the same burst unless one was lost.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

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

#[derive(Debug)]
pub(super) struct Keyframes {
    tracker: FormatTracker,
    announced: Format,
    /// In sequence.
    held: Vec<(Packet, Facts)>,
    held_since: RoomTime,
    /// The highest sequence number that has been passed on.
    passed: u64,
    /// The sequence number and time of the latest keyframe.
    latest: Option<(u64, i64)>,
    /// From which sequence number on how many are added, to make room for inserted packets.
    shifts: VecDeque<(u64, u64)>,
    frames: u32,
    reordered_frames: u32,
}

impl Keyframes {
    pub(super) fn new(format: Format) -> Self {
        Self {
            announced: format.clone(),
            tracker: FormatTracker::new(format),
            held: Vec::new(),
            held_since: RoomTime::ZERO,
            passed: 0,
            latest: None,
            shifts: VecDeque::new(),
            frames: 0,
            reordered_frames: 0,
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

    pub(super) fn push(
        &mut self,
        packet: Packet,
        facts: Facts,
        now: RoomTime,
        sequence: &Sequence,
        out: &mut impl FnMut(Item),
    ) {
        let of_known_keyframe = self.latest.is_some_and(|(_, time)| time == packet.time);
        let may_open = facts.sets != 0 || facts.key_part;
        let opens = may_open && !of_known_keyframe && packet.sequence > self.passed;
        if self.tracker.sets().is_none() {
            self.push_self_contained(packet, facts, out);
        } else if opens
            || self.held.first().is_some_and(|(first, _)| first.sequence < packet.sequence)
        {
            if self.held.is_empty() {
                self.held_since = now;
            }
            let place = self.held.partition_point(|(held, _)| held.sequence < packet.sequence);
            self.held.insert(place, (packet, facts));
        } else {
            self.pass(packet, out);
        }
        if !self.held.is_empty() {
            let stuck = now.since(self.held_since) > MAX_HOLD || self.held.len() >= MAX_HELD;
            if stuck || self.head_is_whole(sequence) {
                self.release(out);
            }
        }
    }

    /// The first packet of a VP8, VP9 or AV1 keyframe says all that is needed.
    fn push_self_contained(
        &mut self,
        mut packet: Packet,
        facts: Facts,
        out: &mut impl FnMut(Item),
    ) {
        if facts.key_start && self.latest.is_none_or(|(latest, _)| latest < packet.sequence) {
            let mut joiner = Joiner::default();
            joiner.push(self.announced.codec, &packet.payload);
            self.tracker.observe(joiner.head(), true);
            self.open(&mut packet, out);
        }
        self.pass(packet, out);
    }

    /// How many held packets there are up to the first with a slice.
    fn head_len(&self) -> Option<usize> {
        self.held.iter().position(|(_, facts)| facts.picture).map(|slice| slice + 1)
    }

    fn has_all_sets(&self, head: &[(Packet, Facts)]) -> bool {
        let held = head.iter().fold(0, |sets, (_, facts)| sets | facts.sets);
        let needed = self.tracker.sets().map_or(&[][..], |sets| sets.syntax().needed_sets());
        needed.iter().all(|&role| held & Facts::set_bit(role) != 0)
    }

    /// Whether no packet that is still to come could change what the held ones are.
    fn head_is_whole(&self, sequence: &Sequence) -> bool {
        let Some(head) = self.head_len().map(|len| &self.held[..len]) else { return false };
        let (first, last) = (head[0].0.sequence, head[head.len() - 1].0.sequence);
        // A stream's very first packets have nothing before them that could be waited for.
        let nothing_before = sequence.is_settled(first - 1)
            || (self.passed == 0 && head[0].1.key_start && self.has_sets());
        last - first + 1 == head.len() as u64 && (self.has_all_sets(head) || nothing_before)
    }

    fn has_sets(&self) -> bool {
        self.tracker.sets().is_some_and(|sets| sets.is_complete())
    }

    /// Passes on all that is held.
    pub(super) fn release(&mut self, out: &mut impl FnMut(Item)) {
        let head_len = self.head_len().unwrap_or(self.held.len());
        let mut held = mem::take(&mut self.held);
        let head = &mut held[..head_len];
        let mut joiner = Joiner::default();
        for (packet, _) in head.iter().filter(|(_, facts)| facts.sets != 0) {
            joiner.push(self.announced.codec, &packet.payload);
        }
        let keyframe = head.last().is_some_and(|(_, facts)| facts.key_start);
        self.tracker.observe(joiner.head(), keyframe);
        if keyframe && self.has_sets() {
            join_to_picture(head);
            if self.has_all_sets(head) {
                self.open(&mut head[0].0, out);
            } else {
                self.insert_sets(&mut head[0].0, out);
            }
        }
        for (packet, _) in held.drain(..) {
            self.pass(packet, out);
        }
        self.held = held;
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
        packet.keyframe = true;
        self.latest = Some((packet.sequence, packet.time));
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
fn join_to_picture(head: &mut [(Packet, Facts)]) {
    let Some((picture, _)) = head.last() else { return };
    let (time, room_time, last) = (picture.time, picture.room_time, head.len() - 1);
    for (index, (packet, _)) in head.iter_mut().enumerate() {
        packet.frame_start = index == 0 && (packet.frame_start || packet.time != time);
        packet.frame_end &= index == last;
        (packet.time, packet.room_time) = (time, room_time);
    }
}
