//! How long a live track that has gone silent is waited for.

use std::time::Duration;

use tympan_engine::{Kind, RoomTime};

use super::input::{Change, Input};

/// Allowed on top of the delay that has been seen.
const MARGIN: Duration = Duration::from_millis(100);
const LONGEST_DELAY: Duration = Duration::from_secs(5);
/// The seen delay is forgotten at one part in this many of the time that passes.
const FORGETTING: u32 = 10;

/// Learns how far behind the room's clock media arrives, as that of a converter or a mixer does.
#[derive(Debug, Default)]
pub(super) struct ArrivalDelay {
    delay: Duration,
    updated: RoomTime,
}

impl ArrivalDelay {
    pub(super) fn observe(&mut self, inputs: &[Input], now: RoomTime) {
        self.delay = self.delay.saturating_sub(now.since(self.updated) / FORGETTING);
        self.updated = now;
        // What a new reader finds waiting is old, and says nothing about how it arrived.
        if inputs.iter().any(|input| matches!(input.change, Change::Source(_))) {
            return;
        }
        for kind in [Kind::Audio, Kind::Video] {
            let times = inputs.iter().filter_map(|input| Some(input.frame(kind)?.room_decode_time));
            if let Some(newest) = times.max() {
                self.delay = self.delay.max(now.since(newest).min(LONGEST_DELAY));
            }
        }
    }

    /// The time before which all media should have come.
    pub(super) fn horizon(&self) -> RoomTime {
        self.updated - self.delay - MARGIN
    }
}
