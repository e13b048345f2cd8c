//! When a track is in the mix, and when it is read.

use std::fmt::Display;
use std::time::Duration;

use tympan_engine::{Clock, Context, RoomTime, Subscription, Track, TrackReader, VariantId};

use crate::Notice;

/// A live sender may run 4 s ahead of the room's clock. Further ahead, its times are wrong.
const FURTHEST_AHEAD: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_secs(10);

pub(crate) struct Life {
    pub(crate) track: Track,
    pub(super) clock: Clock,
    /// When a live track was announced, and where the media of an offline one begins.
    start: Option<RoomTime>,
    /// Where the media that has been read ends.
    pub(super) end: RoomTime,
    /// How much later than its room times it is played.
    pub(super) lag: Duration,
    /// Its endpoint's, which may leave while this still plays.
    pub(super) name: String,
    state: State,
    has_left: bool,
    has_failed: bool,
    /// How many frames could not be decoded, until that has been told.
    damaged: u64,
}

enum State {
    /// An offline track is subscribed to at once, or its start would be lost.
    Subscribed(Box<TrackReader>),
    /// It may be opened from this time on.
    Closed(RoomTime),
    Open,
    Ended,
}

impl Life {
    pub(super) fn new(track: Track, name: String, room: &Context) -> Self {
        let clock = room.clock().clone();
        let (start, state) = if clock.is_offline() {
            let reader = room.subscribe_with(track.id(), Subscription::new().largest_variant());
            (None, reader.map_or(State::Ended, |reader| State::Subscribed(Box::new(reader))))
        } else {
            (Some(clock.now()), State::Closed(clock.now()))
        };
        let (end, lag) = (RoomTime::ZERO, Duration::ZERO);
        Self {
            track,
            clock,
            start,
            end,
            lag,
            name,
            state,
            has_left: false,
            has_failed: false,
            damaged: 0,
        }
    }

    /// A reader, if it has none and may have one. A live one is of the variant that `choose` gives.
    pub(super) fn open(
        &mut self,
        room: &Context,
        choose: impl FnOnce(&Track) -> VariantId,
    ) -> Option<TrackReader> {
        let reader = match std::mem::replace(&mut self.state, State::Open) {
            State::Subscribed(reader) => Some(*reader),
            State::Closed(from) if from <= self.clock.now() => {
                let subscription = Subscription::new().variant(choose(&self.track));
                room.subscribe_with(self.track.id(), subscription).ok()
            }
            other => {
                self.state = other;
                return None;
            }
        };
        if reader.is_none() {
            self.state = State::Ended;
        }
        reader
    }

    /// Notes that its reader has been dropped, and is not wanted for `pause`.
    pub(super) fn close(&mut self, pause: Duration) {
        if matches!(self.state, State::Open) {
            let is_last = self.has_left || self.clock.is_offline();
            self.state =
                if is_last { State::Ended } else { State::Closed(self.clock.now() + pause) };
        }
    }

    /// Notes that its reader has ended, and had passed over so many frames.
    pub(super) fn finish(&mut self, damaged: u64) {
        (self.state, self.damaged) = (State::Ended, damaged);
    }

    /// What an offline track has lost, once.
    pub(super) fn take_damage(&mut self) -> Option<Notice> {
        let frames = std::mem::take(&mut self.damaged);
        (frames > 0 && self.clock.is_offline()).then(|| Notice::Damaged {
            track: self.track.id(),
            reason: format!("{} has undecodable frames: {frames} left out", described(&self.track)),
        })
    }

    /// Notes that the track has left the room. Its reader still gets what was written.
    pub(super) fn leave(&mut self) {
        self.has_left = true;
        if matches!(self.state, State::Closed(_)) {
            self.finish(0);
        }
    }

    /// Notes that its reader has failed and been dropped. Only the first failure is told.
    pub(super) fn fail(&mut self, cause: &dyn Display) -> Option<Notice> {
        self.close(RETRY_AFTER);
        (!std::mem::replace(&mut self.has_failed, true)).then(|| left_out(&self.track, cause))
    }

    /// Notes media from `start` to `end`, and says whether its time can be believed.
    pub(super) fn note(&mut self, start: RoomTime, end: RoomTime) -> bool {
        let is_credible = self.clock.is_offline() || start <= self.clock.now() + FURTHEST_AHEAD;
        if is_credible {
            self.start.get_or_insert(start);
            // Not the later of the two: how long the picture before would last was a guess.
            self.end = end;
        }
        is_credible
    }

    pub(super) fn has_begun(&self, time: RoomTime) -> bool {
        self.start.is_some_and(|start| start <= time)
    }

    pub(super) fn is_read_out(&self) -> bool {
        matches!(self.state, State::Ended)
    }

    pub(super) fn is_over(&self, time: RoomTime) -> bool {
        self.is_read_out() && self.end + self.lag <= time
    }
}

pub(super) fn left_out(track: &Track, cause: &dyn Display) -> Notice {
    let reason = format!("{} cannot be mixed: {cause}", described(track));
    Notice::LeftOut { track: track.id(), reason }
}

fn described(track: &Track) -> String {
    let kind = track.kind();
    format!("the {} {kind} of {:?}", track.format().codec, track.origin())
}
