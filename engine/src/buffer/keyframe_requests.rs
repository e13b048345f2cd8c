//! Merges readers' wishes for a keyframe into few requests to the publisher.

use std::time::Duration;

use crate::RoomTime;

/// A keyframe costs as much as ten or more other frames, and goes to every reader.
const LEAST_INTERVAL: Duration = Duration::from_millis(500);
/// A request or its answer may be lost.
const REPEAT_AFTER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct KeyframeRequests {
    wanted: bool,
    unanswered: bool,
    last_sent: Option<RoomTime>,
    due: bool,
}

impl KeyframeRequests {
    pub(super) fn want(&mut self) {
        self.wanted = true;
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.wanted
    }

    /// A keyframe came, or nobody is left to want one.
    pub(super) fn settle(&mut self) {
        *self = Self { last_sent: self.last_sent, ..Self::default() };
    }

    /// Makes a request due if it is time for one, and says whether it did.
    pub(super) fn advance(&mut self, now: RoomTime) -> bool {
        let wait = if self.unanswered { REPEAT_AFTER } else { LEAST_INTERVAL };
        let send = self.wanted && self.last_sent.is_none_or(|sent| now.since(sent) >= wait);
        if send {
            (self.last_sent, self.unanswered, self.due) = (Some(now), true, true);
        }
        send
    }

    pub(super) fn take_due(&mut self) -> bool {
        std::mem::take(&mut self.due)
    }
}
