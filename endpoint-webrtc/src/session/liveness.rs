//! Whether one layer that a peer sends is to be counted on, and whether it is needed.

use std::time::{Duration, Instant};

/// Longer than the second between the frames of a still screen share.
const INACTIVE_AFTER: Duration = Duration::from_secs(2);
/// A layer is found out sooner if a smaller one goes on for this many frames, and this long.
const LEFT_BEHIND_BY: (u32, Duration) = (15, Duration::from_millis(500));
/// With fewer frames missed than this, the whole track has stalled and the layer is not to blame.
const UNRELIABLE_FROM: u32 = 3;
/// How long a layer that dropped out must flow before viewers are moved back to it.
const PROBATION: Duration = Duration::from_secs(2);
/// Long enough for a viewer that has stepped down to change its mind.
const SWITCH_OFF_AFTER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// It is new or has been switched on, and may take a moment.
    Awaited,
    Flowing,
    Inactive,
    /// Inactive, having dropped out while others went on. It may have been back since this time.
    Unreliable(Option<Instant>),
    /// The peer has been told that nobody needs it.
    Off,
}

#[derive(Debug)]
pub(super) struct Liveness {
    state: State,
    heard_at: Instant,
    /// How many frames other layers have had since.
    missed: u32,
    needed_at: Instant,
}

impl Liveness {
    pub(super) fn awaited(now: Instant) -> Self {
        Self { state: State::Awaited, heard_at: now, missed: 0, needed_at: now }
    }

    pub(super) fn is_inactive(&self) -> bool {
        matches!(self.state, State::Inactive | State::Unreliable(_))
    }

    pub(super) fn is_off(&self) -> bool {
        self.state == State::Off
    }

    /// Whether its padding is passed on.
    pub(super) fn is_open(&self) -> bool {
        !matches!(self.state, State::Off | State::Unreliable(_))
    }

    /// Takes note of media, and says whether it is passed on. A layer with `no_substitute` need
    /// not prove itself.
    pub(super) fn admit(&mut self, no_substitute: bool, now: Instant) -> bool {
        self.state = match self.state {
            State::Off => State::Off,
            State::Unreliable(since) if !no_substitute => {
                let since = since.filter(|_| !self.is_quiet(false, now)).unwrap_or(now);
                if now < since + PROBATION {
                    State::Unreliable(Some(since))
                } else {
                    State::Flowing
                }
            }
            _ => State::Flowing,
        };
        (self.heard_at, self.missed) = (now, 0);
        self.state == State::Flowing
    }

    /// Another layer has had a frame.
    pub(super) fn miss_frame(&mut self) {
        self.missed = self.missed.saturating_add(1);
    }

    /// Says whether it has just turned inactive.
    pub(super) fn notice_silence(&mut self, is_lowest: bool, now: Instant) -> bool {
        self.state = match self.state {
            State::Awaited if now >= self.heard_at + INACTIVE_AFTER => State::Inactive,
            State::Flowing if !self.is_quiet(is_lowest, now) => return false,
            State::Flowing if self.missed >= UNRELIABLE_FROM => State::Unreliable(None),
            State::Flowing => State::Inactive,
            _ => return false,
        };
        true
    }

    /// Switches it on or, after a while, off. Says whether it has just gone off.
    pub(super) fn set_needed(&mut self, needed: bool, now: Instant) -> bool {
        match self.state {
            State::Off if needed => *self = Self::awaited(now),
            // Only a layer that has been measured can be chosen while it is off.
            State::Flowing if !needed && now >= self.needed_at + SWITCH_OFF_AFTER => {
                self.state = State::Off;
                return true;
            }
            State::Flowing if !needed => {}
            _ => self.needed_at = now,
        }
        false
    }

    fn is_quiet(&self, is_lowest: bool, now: Instant) -> bool {
        let (silence, (frames, least)) = (now - self.heard_at, LEFT_BEHIND_BY);
        silence >= INACTIVE_AFTER || (!is_lowest && self.missed >= frames && silence >= least)
    }
}
