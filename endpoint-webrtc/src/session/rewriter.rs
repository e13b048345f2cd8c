//! Makes one unbroken RTP stream out of pieces of others.

use std::collections::VecDeque;
use std::time::Instant;

use tympan_engine::{Codec, RoomTime, TrackId};

use super::feed::Forwarded;
use crate::picture_ids::{PictureIds, Shift};

/// How much faster than real time a cached GOP is played to catch up.
const CATCH_UP_SPEED: i64 = 30;
/// How many skipped packets are remembered, to place late ones among them.
const SKIPS_KEPT: usize = 256;

/// A packet's numbers in the outgoing stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stamp {
    pub(super) sequence: u64,
    pub(super) timestamp: u32,
    /// The room time that `timestamp` stands for.
    pub(super) room_time: RoomTime,
    /// Its picture ids, where they differ from those in the payload.
    pub(super) ids: Option<PictureIds>,
}

/// The newest packet that has gone out.
#[derive(Clone, Copy)]
struct Last {
    track: TrackId,
    sequence: u64,
    time: i64,
    room_time: RoomTime,
    at: Instant,
    ended_frame: bool,
    ids: Option<PictureIds>,
}

/// How the present piece maps to the outgoing stream.
struct Piece {
    track: TrackId,
    clock_rate: u32,
    /// Source packets before this one cannot be placed.
    least_sequence: u64,
    highest_sequence: u64,
    /// The outgoing number of `least_sequence`.
    first_outgoing: u64,
    /// Source packets that were left out on purpose, and so leave no gap.
    skipped: VecDeque<Skipped>,
    /// How many pictures were left out before the first of `skipped`.
    pictures_skipped: u16,
    time_offset: i64,
    /// The source time of the first frame, and its outgoing time. Where that is later than the
    /// offset gives, the frames from there on are hurried until they meet it.
    start: (i64, i64),
    shift: Shift,
}

#[derive(Clone, Copy)]
struct Skipped {
    sequence: u64,
    /// The time of the last picture left out up to here, and how many there have been.
    picture_time: Option<i64>,
    pictures: u16,
}

pub(super) struct Rewriter {
    first_sequence: u16,
    first_timestamp: u32,
    last: Option<Last>,
    piece: Option<Piece>,
}

impl Piece {
    /// How many pictures had been left out with the first `count` of `skipped`.
    fn pictures_skipped_by(&self, count: usize) -> u16 {
        count.checked_sub(1).map_or(self.pictures_skipped, |last| self.skipped[last].pictures)
    }
}

impl Rewriter {
    pub(super) fn new(first_sequence: u16, first_timestamp: u32) -> Self {
        Self { first_sequence, first_timestamp, last: None, piece: None }
    }

    /// Goes on with `first`. What lies between it and `newest` is in the past, and is hurried.
    pub(super) fn splice(
        &mut self,
        track: TrackId,
        first: &Forwarded,
        newest: &Forwarded,
        now: Instant,
    ) {
        let clock_rate = first.format.clock_rate;
        let newest_time = self.last.map_or(i64::from(self.first_timestamp), |last| {
            // Layers of one track share room time. Two senders' may lead the clock unequally.
            let (from, to) = match last.track == track {
                true => (last.room_time, newest.room_time),
                false => (RoomTime::ZERO, RoomTime::ZERO + now.saturating_duration_since(last.at)),
            };
            last.time + to.ticks_since(from, clock_rate)
        });
        let hurried_start = newest_time - (newest.time - first.time).max(0) / CATCH_UP_SPEED;
        let start = self.last.map_or(hurried_start, |last| hurried_start.max(last.time + 1));
        // A frame that was cut short must not look whole, so it is followed by a gap.
        let first_outgoing = self.last.map_or(self.first_sequence.into(), |last| {
            last.sequence + 1 + u64::from(!last.ended_frame)
        });
        let ids = first.ids.zip(self.last.and_then(|last| last.ids));
        self.piece = Some(Piece {
            track,
            clock_rate,
            least_sequence: first.sequence,
            highest_sequence: first.sequence.saturating_sub(1),
            first_outgoing,
            skipped: VecDeque::new(),
            pictures_skipped: 0,
            time_offset: newest_time - newest.time,
            start: (first.time, start),
            shift: ids.map(|(first, last)| first.shift_to_follow(last)).unwrap_or_default(),
        });
    }

    /// The room time of the newest packet that has gone out.
    pub(super) fn reached(&self) -> Option<RoomTime> {
        self.last.map(|last| last.room_time)
    }

    /// How many packets are missing before `packet`.
    pub(super) fn gap_before(&self, packet: &Forwarded) -> u64 {
        let highest = self.piece.as_ref().map_or(0, |piece| piece.highest_sequence);
        packet.sequence.saturating_sub(highest + 1)
    }

    /// Leaves `packet` out and closes its gap, unless a later one has gone out already.
    pub(super) fn skip(&mut self, packet: &Forwarded) -> bool {
        let Some(piece) = &mut self.piece else { return true };
        if packet.sequence <= piece.highest_sequence {
            return false;
        }
        piece.highest_sequence = packet.sequence;
        let before = piece.skipped.back().and_then(|skipped| skipped.picture_time);
        // VP9 finds a frame's references by their distance in picture ids, so there the gap stays.
        let is_vp8_picture = packet.format.codec == Codec::Vp8 && !packet.payload.is_empty();
        let picture_time = if is_vp8_picture { Some(packet.time) } else { before };
        let pictures = piece.pictures_skipped_by(piece.skipped.len());
        let pictures = pictures.wrapping_add((picture_time != before).into());
        piece.skipped.push_back(Skipped { sequence: packet.sequence, picture_time, pictures });
        if piece.skipped.len() > SKIPS_KEPT
            && let Some(forgotten) = piece.skipped.pop_front()
        {
            piece.first_outgoing += forgotten.sequence - piece.least_sequence;
            piece.least_sequence = forgotten.sequence + 1;
            piece.pictures_skipped = forgotten.pictures;
        }
        true
    }

    /// `None` if the packet is from before the present piece, or has been skipped.
    pub(super) fn stamp(&mut self, packet: &Forwarded, now: Instant) -> Option<Stamp> {
        let piece = self.piece.as_mut()?;
        let index = packet.sequence.checked_sub(piece.least_sequence)?;
        let skipped_before =
            piece.skipped.binary_search_by_key(&packet.sequence, |each| each.sequence).err()?;
        let sequence = piece.first_outgoing + index - skipped_before as u64;
        piece.highest_sequence = piece.highest_sequence.max(packet.sequence);

        let (first_time, start) = piece.start;
        let unhurried = packet.time + piece.time_offset;
        let time = unhurried.max(start + (packet.time - first_time) / CATCH_UP_SPEED);
        let room_time = match time - unhurried {
            0 => packet.room_time,
            ticks => packet.room_time.add_ticks(ticks, piece.clock_rate),
        };
        let shift = piece.shift.without(piece.pictures_skipped_by(skipped_before));
        let ids = packet.ids.map(|ids| ids.shifted(shift));
        if self.last.is_none_or(|last| last.sequence < sequence) {
            let (track, ended_frame) = (piece.track, packet.frame_end);
            let ids = ids.or(self.last.and_then(|last| last.ids));
            self.last = Some(Last { track, sequence, time, room_time, at: now, ended_frame, ids });
        }
        let ids = ids.filter(|_| ids != packet.ids);
        Some(Stamp { sequence, timestamp: time as u32, room_time, ids })
    }
}
