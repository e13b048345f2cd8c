//! What is missing from a track: its mutes and its losses.

use std::time::Duration;

use tympan_engine::RoomTime;

use crate::report::{Loss, Span};

/// Holes this near each other are one entry, so that a bad link does not swell the report.
const SAME_LOSS: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub(super) struct Holes {
    pub(super) mutes: Vec<Span>,
    pub(super) losses: Vec<Loss>,
    pub(super) muted_since: Option<RoomTime>,
    /// Since when the disk has taken nothing.
    pub(super) unwritten_since: Option<RoomTime>,
}

impl Holes {
    pub(super) fn note_loss(&mut self, from: RoomTime, until: RoomTime, unwritten: bool) {
        let missing = until.since(from);
        let loss = Loss { offset: from, duration: missing, missing, unwritten };
        let goes_with = |last: &Loss| {
            last.unwritten == unwritten
                && from.since(last.end()) < SAME_LOSS
                && !(last.is_outage() || loss.is_outage())
        };
        match self.losses.last_mut() {
            Some(last) if goes_with(last) => {
                last.duration = last.duration.max(until.since(last.offset));
                last.missing += missing;
            }
            _ => self.losses.push(loss),
        }
    }

    pub(super) fn unmute(&mut self, time: RoomTime) {
        let since = self.muted_since.take();
        self.mutes.extend(since.map(|offset| Span { offset, duration: time.since(offset) }));
    }

    /// Notes that the disk has the track again from `time` on.
    pub(super) fn resume_writing(&mut self, time: RoomTime) {
        if let Some(since) = self.unwritten_since.take().filter(|since| *since < time) {
            self.note_loss(since, time, true);
        }
    }

    /// Ends the holes that are open.
    pub(super) fn close(&mut self, now: RoomTime) {
        self.unmute(now);
        self.resume_writing(now);
    }

    pub(super) fn forget_until(&mut self, time: RoomTime) {
        self.mutes.retain(|mute| mute.end() > time);
        self.losses.retain(|loss| loss.end() > time);
    }
}
