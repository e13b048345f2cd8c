//! What a live mix does on a machine that is too slow for it. All times are the room's.

use std::time::Duration;

use tympan_engine::RoomTime;

use crate::Notice;

/// Audio is mixed every 20 ms, so a longer gap means that this process was held up.
const STALL: Duration = Duration::from_millis(80);
/// The inputs were held up with it, and get this long to deliver what they have.
const CATCHING_UP: Duration = Duration::from_millis(100);
/// A frame that is overdue by more than this would only delay the next.
const OVERDUE: Duration = Duration::from_millis(200);
/// A decoder is behind for fewer frames than this when its sender has stalled and caught up.
const FRAMES_BEHIND: u32 = 10;
/// While a decoder is behind, only one frame in this many is encoded, which leaves it more time.
const THINNING: u32 = 3;
const RECOVERED_AFTER: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(crate) struct Overload {
    /// When audio was last mixed.
    mixed: Option<RoomTime>,
    catching_up_until: Option<RoomTime>,
    frames_behind: u32,
    /// How many frames have been dropped, and when the last was.
    dropped: Option<(u64, RoomTime)>,
}

impl Overload {
    /// Until when audio that is due waits for inputs that are short.
    pub(crate) fn patience(&mut self, now: RoomTime) -> Option<RoomTime> {
        if self.mixed.take_if(|mixed| now.since(*mixed) > STALL).is_some()
            && self.catching_up_until.is_none_or(|until| until + STALL < now)
        {
            self.catching_up_until = Some(now + CATCHING_UP);
        }
        self.catching_up_until.filter(|until| now < *until)
    }

    pub(crate) fn note_audio(&mut self, now: RoomTime) {
        self.mixed = Some(now);
    }

    /// Whether to leave out a frame that was due at `due`.
    pub(crate) fn sheds(&mut self, due: RoomTime, now: RoomTime, decoder_is_behind: bool) -> bool {
        self.frames_behind =
            if decoder_is_behind { self.frames_behind.saturating_add(1) } else { 0 };
        now.since(due) > OVERDUE
            || self.frames_behind > FRAMES_BEHIND && !self.frames_behind.is_multiple_of(THINNING)
    }

    /// Counts a frame, and gives the news if there is any.
    pub(crate) fn note_frame(&mut self, is_dropped: bool, now: RoomTime) -> Option<Notice> {
        if is_dropped {
            let count = self.dropped.map_or(0, |(count, _)| count);
            self.dropped = Some((count + 1, now));
            return (count == 0).then_some(Notice::Overloaded);
        }
        let over = self.dropped.take_if(|(_, last)| now.since(*last) >= RECOVERED_AFTER);
        over.map(|(dropped, _)| Notice::Recovered { dropped })
    }
}
