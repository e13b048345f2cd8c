//! Decode times for video that comes without them.
//!
//! If no frame is sent more than `depth` places before one that is shown earlier, then the
//! presentation times, sorted and delayed by `depth` frames, rise and never pass their frame's.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tympan_engine::RoomTime;

use crate::{Frame, ReorderWindow};

/// The frame rate that is assumed for the first frames, which have no earlier times to borrow.
const ASSUMED_RATE: u32 = 30;

#[derive(Debug, Default)]
pub(super) struct DecodeTimes {
    /// The depth that the stream was found to need, where it stated less.
    found_depth: usize,
    window: ReorderWindow,
    /// Presentation times that have not served as decode times yet.
    unused: BinaryHeap<Reverse<(i64, RoomTime)>>,
    last: Option<i64>,
    last_in_room: Option<RoomTime>,
}

impl DecodeTimes {
    /// The frames to come count their ticks from another origin.
    pub(super) fn restart(&mut self) {
        self.unused.clear();
        self.window.clear();
        self.last = None;
    }

    /// Sets the decode times of the next frame in decoding order.
    pub(super) fn derive(&mut self, frame: &mut Frame, stated_depth: u32, clock_rate: u32) {
        let shown = frame.time;
        if frame.keyframe {
            // After a hole, the times from before it would start the new GOP inside the hole.
            let long_ago = shown.saturating_sub(i64::from(clock_rate / 2));
            let stale = self.unused.iter().all(|Reverse((time, _))| *time < long_ago);
            if stale || self.unused.len() > self.depth(stated_depth) {
                self.unused.clear();
            }
            // No frame that follows a keyframe is shown before one that came before it.
            self.window.clear();
        }
        self.found_depth = self.found_depth.max(self.window.push(shown));

        self.unused.push(Reverse((shown, frame.room_time)));
        let missing = (self.depth(stated_depth) + 1).saturating_sub(self.unused.len());
        let earliest = if missing == 0 { self.unused.pop() } else { self.unused.peek().copied() };
        let Some(Reverse((time, room_time))) = earliest else { return };
        let lead = missing as i64 * i64::from(clock_rate / ASSUMED_RATE);
        let (time, room_time) = (time.saturating_sub(lead), room_time.add_ticks(-lead, clock_rate));

        frame.decode_time = self.last.map_or(time, |last| time.max(last.saturating_add(1)));
        frame.room_decode_time = self
            .last_in_room
            .map_or(room_time, |last| room_time.max(last.add_ticks(1, clock_rate)));
        // Only a stream that reorders more than it said gets here too late, and is shown late.
        frame.time = shown.max(frame.decode_time);
        frame.room_time = frame.room_time.max(frame.room_decode_time);
        (self.last, self.last_in_room) = (Some(frame.decode_time), Some(frame.room_decode_time));
    }

    fn depth(&self, stated: u32) -> usize {
        self.found_depth.max(stated as usize).min(ReorderWindow::MAX_DEPTH)
    }
}
