//! One stream's 32-bit timestamps as 64-bit times and room times, neither of which ever jumps.

use std::collections::VecDeque;
use std::time::Duration;

use tympan_engine::{Codec, Format, Kind, RoomTime};

use super::reordering::Reordering;
use crate::clock::{MILLISECOND, SECOND, SenderClock, StreamClock};

/// Media that is this much earlier than the quickest so far has jumped.
const MAX_EARLINESS: i64 = 1_500 * MILLISECOND;
/// How far B-frames may step back.
const MAX_REORDERING: i64 = 1_500 * MILLISECOND;
/// Kept below [`MAX_EARLINESS`], so that a head start is never taken for a jump.
const MAX_HEAD_START: i64 = SECOND;
/// Media that is this late was held up on its way, or else its sender stalled.
const MAX_LATENESS: i64 = SECOND;
/// How long late media is watched to tell which: what was held up comes in a burst.
const PROBATION: i64 = 300 * MILLISECOND;
/// The least room time across a jump: one usual audio packet, which must not be overlapped.
const JUMP_STEP: i64 = 20 * MILLISECOND;
/// Retransmissions come within a second or two.
const REMEMBERED_FRAMES: usize = 256;
/// A retransmission that is older than this is of no use to anyone.
const MAX_AGE: i64 = 10 * SECOND;

/// Where a frame is in time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    pub(super) time: i64,
    pub(super) room_time: RoomTime,
}

#[derive(Debug)]
pub(super) struct TimestampMapper {
    clock: StreamClock,
    rate: u32,
    may_reorder: bool,
    reordering: Reordering,
    /// The latest frames that advanced the time. Late packets and B-frames fall on or between them.
    frames: VecDeque<Moment>,
    /// The timestamp of the last of `frames`.
    timestamp: u32,
    /// When media began to arrive late, and how late it was then.
    late_since: Option<(i64, i64)>,
    /// Whether the frames so far are undecodable, and were placed early to leave the keyframe free.
    is_held_back: bool,
    /// The latest sender report, as its wall time and timestamp.
    report: Option<(u64, u32)>,
    /// Whether the clock has yet to hear of `report`. Some stacks repeat theirs with every packet.
    report_is_new: bool,
}

impl TimestampMapper {
    pub(super) fn new(format: &Format, clock: &SenderClock) -> Self {
        Self {
            clock: clock.stream(format.kind() == Kind::Audio),
            rate: format.clock_rate.max(1),
            may_reorder: matches!(format.codec, Codec::H264 | Codec::H265),
            reordering: Reordering::new(),
            frames: VecDeque::with_capacity(REMEMBERED_FRAMES),
            timestamp: 0,
            late_since: None,
            is_held_back: false,
            report: None,
            report_is_new: false,
        }
    }

    /// For decode times, which never step back.
    pub(super) fn of_decode_times(format: &Format, clock: &SenderClock) -> Self {
        Self { may_reorder: false, ..Self::new(format, clock) }
    }

    /// Takes a sender report, to be used with the next frame.
    pub(super) fn report(&mut self, ntp_time: u64, timestamp: u32) {
        self.report_is_new |=
            self.report.replace((ntp_time, timestamp)) != Some((ntp_time, timestamp));
    }

    /// Drops a report that has not been used, since it is of a source that has gone.
    pub(super) fn discard_report(&mut self) {
        (self.report, self.report_is_new) = (None, false);
    }

    /// Places a packet that is the newest in sequence; `None` if its timestamp has jumped.
    pub(super) fn advance(
        &mut self,
        timestamp: u32,
        arrival: RoomTime,
        may_begin_keyframe: impl FnOnce() -> bool,
    ) -> Option<Moment> {
        let newest = *self.frames.back()?;
        let ticks = self.ticks_to(timestamp);
        let (time, elapsed) = (newest.time + ticks, self.nanos(ticks));
        self.reordering.note(time);
        if ticks <= 0 {
            let reordered = self.may_reorder && elapsed > -MAX_REORDERING;
            return (ticks == 0 || reordered).then(|| self.recall(time));
        }
        let (media, now) = (self.nanos(time), arrival.as_nanos());
        let lateness = self.clock.lateness(media, now);
        if lateness < -MAX_EARLINESS || self.has_stalled(lateness, now) {
            return None;
        }
        self.use_report(timestamp, time);
        if self.late_since.is_none() {
            let catches_up = self.is_held_back && may_begin_keyframe();
            let is_doubted = self.reordering.take_doubt();
            if catches_up {
                self.reordering.start_gop(time);
            }
            let due = media - self.head_start();
            if is_doubted {
                self.clock.forget_arrivals(due, now);
            }
            match self.is_held_back {
                true => self.clock.observe(due, now),
                false => self.clock.advance(due, elapsed, now),
            }
            if catches_up {
                self.clock.catch_up();
                self.is_held_back = false;
            }
        }
        Some(self.remember(timestamp, time))
    }

    /// Places a packet that others have overtaken; `None` if it cannot be of this timeline.
    pub(super) fn late(&self, timestamp: u32) -> Option<Moment> {
        let ticks = self.ticks_to(timestamp);
        let time = self.frames.back()?.time + ticks;
        (-MAX_AGE..MAX_REORDERING).contains(&self.nanos(ticks)).then(|| self.recall(time))
    }

    /// When a frame would have arrived by itself, if it came with `followed_by` of later media. The
    /// lead grows to that length, since readers have filled in the past by now.
    pub(super) fn arrival_alone(&self, arrival: RoomTime, followed_by: Duration) -> RoomTime {
        if !followed_by.is_zero() {
            self.clock.lead_by((RoomTime::ZERO + followed_by).as_nanos());
        }
        arrival - followed_by
    }

    /// Places a packet by its arrival, at the start or after a jump.
    ///
    /// Among B-frames one arrival tells little, and room time can only slew back. So a source that
    /// begins `mid_gop` is placed early, and steps into sync at its first keyframe.
    pub(super) fn restart(&mut self, timestamp: u32, arrival: RoomTime, mid_gop: bool) -> Moment {
        let now = arrival.as_nanos();
        let (time, earliest) = match self.frames.back() {
            None => (0, i64::MIN),
            Some(newest) => {
                let earliest = newest.room_time.as_nanos() + JUMP_STEP;
                let room_time = RoomTime::from_nanos(self.clock.place(now).max(earliest));
                (newest.time + room_time.ticks_since(newest.room_time, self.rate).max(1), earliest)
            }
        };
        self.late_since = None;
        self.reordering.restart(time);
        self.clock.forget_reports();
        self.use_report(timestamp, time);
        let head_start = self.head_start();
        self.clock.anchor(self.nanos(time) - head_start, now, earliest.saturating_sub(head_start));
        self.is_held_back =
            mid_gop && head_start > 0 && self.clock.hold_back(self.nanos(time), earliest);
        self.remember(timestamp, time)
    }

    /// How long before its presentation the newest frame was due to be sent.
    fn head_start(&self) -> i64 {
        self.nanos(self.reordering.head_start()).min(MAX_HEAD_START)
    }

    fn has_stalled(&mut self, lateness: i64, now: i64) -> bool {
        if lateness < MAX_LATENESS {
            self.late_since = None;
            return false;
        }
        let (since, at_first) = *self.late_since.get_or_insert((now, lateness));
        if now - since < PROBATION {
            return false;
        }
        let catching_up = at_first - lateness > (now - since) / 3;
        if catching_up {
            self.late_since = Some((now, lateness));
        }
        !catching_up && !self.clock.excuses(lateness)
    }

    fn use_report(&mut self, timestamp: u32, time: i64) {
        let Some((ntp_time, reported)) = self.report.filter(|_| self.report_is_new) else { return };
        self.report_is_new = false;
        let wall = ((u128::from(ntp_time) * SECOND as u128) >> 32) as i64;
        let ticks = i64::from(reported.wrapping_sub(timestamp).cast_signed());
        self.clock.report(wall, self.nanos(time + ticks));
    }

    fn remember(&mut self, timestamp: u32, time: i64) -> Moment {
        let room_time = RoomTime::from_nanos(self.clock.room_time(self.nanos(time)));
        if self.frames.len() == REMEMBERED_FRAMES {
            self.frames.pop_front();
        }
        self.frames.push_back(Moment { time, room_time });
        self.timestamp = timestamp;
        Moment { time, room_time }
    }

    /// The room time that `time` had, or would have had. There is at least one frame.
    fn recall(&self, time: i64) -> Moment {
        let later = self.frames.iter().rev().take_while(|frame| frame.time > time).count();
        let index = (self.frames.len() - later).saturating_sub(1);
        let before = self.frames[index];
        let room_time = match self.frames.get(index + 1) {
            Some(after) if before.time < time => {
                let share = (time - before.time) as f64 / (after.time - before.time) as f64;
                before.room_time + after.room_time.since(before.room_time).mul_f64(share)
            }
            _ => before.room_time.add_ticks(time - before.time, self.rate),
        };
        Moment { time, room_time }
    }

    fn ticks_to(&self, timestamp: u32) -> i64 {
        timestamp.wrapping_sub(self.timestamp).cast_signed().into()
    }

    fn nanos(&self, ticks: i64) -> i64 {
        RoomTime::ZERO.add_ticks(ticks, self.rate).as_nanos()
    }
}
