//! Where a playlist ends, and what that means for a blocking reload.

use std::time::Duration;

use super::Playlist;
use super::render::PART_HOLD_BACK;

/// More parts than this, fetched one by one before the first picture, delay a player noticeably.
const LONGEST_RUN_UP: usize = 10;

/// The live edge of a playlist.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Edge {
    pub(super) first_sequence: u64,
    /// The sequence number after that of the last whole segment.
    pub(super) open_sequence: u64,
    pub(super) open_parts: u64,
    pub(super) previous_parts: u64,
    pub(crate) target_duration: Duration,
    pub(super) part_target: Option<Duration>,
    pub(crate) finished: bool,
    /// Whether a player that knows nothing yet should be given this playlist.
    pub(crate) welcomes: bool,
}

/// How a playlist stands to a request for one of its segments or parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Readiness {
    Ready,
    Soon,
    TooFarAhead,
}

impl Playlist {
    pub(crate) fn edge(&self) -> Edge {
        Edge {
            first_sequence: self.settings.first_sequence,
            open_sequence: self.open_sequence(),
            open_parts: self.open.as_ref().map_or(0, |open| open.parts.len() as u64),
            previous_parts: self.segments.back().map_or(0, |last| last.parts.len() as u64),
            target_duration: self.settings.target_duration,
            part_target: self.settings.part_target,
            finished: self.finished,
            welcomes: self.finished || self.is_good_to_join(),
        }
    }

    /// Players take a playlist without a whole segment for an empty one. And they start from the
    /// keyframe before the hold-back, and stay behind by as long as that took. So after a long
    /// first segment, the next keyframe is worth waiting for if it has already come.
    fn is_good_to_join(&self) -> bool {
        let parts = self.open.as_ref().map_or(&[][..], |open| &open.parts);
        match self.segments.back() {
            None => false,
            Some(first) if self.segments.len() == 1 && first.parts.len() > LONGEST_RUN_UP => {
                parts.len() > PART_HOLD_BACK as usize
                    || parts.first().is_some_and(|part| !part.independent)
            }
            Some(_) => true,
        }
    }
}

impl Edge {
    /// That of a playlist which lists only whole segments.
    pub(crate) fn without_parts(self) -> Self {
        Self { part_target: None, welcomes: self.has_segments(1), ..self }
    }

    /// Whether it has so many whole segments of media, or will get no more.
    pub(crate) fn has_segments(&self, count: u64) -> bool {
        self.finished || self.open_sequence >= self.first_sequence + count
    }

    /// The sequence number of the newest segment, whole or not, and the index of its newest part.
    pub(super) fn newest(&self) -> Option<(u64, Option<u64>)> {
        match self.open_parts {
            0 if self.open_sequence == self.first_sequence => None,
            0 => Some((self.open_sequence - 1, self.previous_parts.checked_sub(1))),
            parts => Some((self.open_sequence, Some(parts - 1))),
        }
    }

    /// Judges `_HLS_msn` and `_HLS_part` by section 6.2.5.2 of the HLS specification.
    pub(crate) fn readiness(&self, sequence: u64, part: Option<u64>) -> Readiness {
        let ready_if = |ready| if ready { Readiness::Ready } else { Readiness::Soon };
        if self.finished {
            return Readiness::Ready;
        }
        if sequence > self.open_sequence + 1 {
            return Readiness::TooFarAhead;
        }
        let Some((part, part_target)) = part.zip(self.part_target) else {
            return ready_if(sequence < self.open_sequence);
        };
        if sequence < self.open_sequence {
            let means_next = sequence + 1 == self.open_sequence && part >= self.previous_parts;
            return ready_if(!means_next || self.open_parts > 0);
        }
        let listed = if sequence == self.open_sequence { self.open_parts } else { 0 };
        let advance_limit = (3.0 / part_target.as_secs_f64()).max(3.0) as u64;
        match part.checked_sub(listed) {
            None => Readiness::Ready,
            Some(ahead) if ahead < advance_limit => Readiness::Soon,
            Some(_) => Readiness::TooFarAhead,
        }
    }
}
