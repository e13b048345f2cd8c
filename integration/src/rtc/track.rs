//! A clip that a publisher plays in a loop.

use std::time::{Duration, Instant};

use super::{Clip, Frame};

/// A clip, and how a publisher sends it. See [`Clip::track`].
pub struct Track {
    pub(super) clip: Clip,
    pub(super) held: bool,
    pub(super) answers_requests: bool,
    delay: Duration,
    first_timestamp: u32,
    /// The frame periods that have passed, held or not.
    periods: u32,
    next_frame: usize,
}

impl Track {
    pub(super) fn new(clip: Clip) -> Self {
        Self {
            clip,
            held: false,
            answers_requests: true,
            delay: Duration::ZERO,
            first_timestamp: fastrand::u32(..1 << 31),
            periods: 0,
            next_frame: 0,
        }
    }

    /// Sends nothing until [`Client::release`](super::Client::release).
    #[must_use]
    pub fn held(self) -> Self {
        Self { held: true, ..self }
    }

    /// Sends no keyframes but the clip's regular ones. By default a request skips to the next.
    #[must_use]
    pub fn ignoring_keyframe_requests(self) -> Self {
        Self { answers_requests: false, ..self }
    }

    /// Sends each frame this long after its capture, which only the sender reports reveal.
    #[must_use]
    pub fn delayed(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Starts its timestamps this long before they wrap.
    #[must_use]
    pub fn wrapping_after(self, time: Duration) -> Self {
        let ticks = time.as_secs_f64() * f64::from(self.clip.clock_rate());
        Self { first_timestamp: (ticks as u32).wrapping_neg(), ..self }
    }

    pub(super) fn skip_to_keyframe(&mut self) {
        while !self.clip.frame(self.next_frame).keyframe {
            self.next_frame += 1;
        }
    }

    /// When the next frame is to be sent, if capture began at `start`.
    pub(super) fn due(&self, start: Instant) -> Instant {
        start + self.delay + Duration::from_secs(self.periods.into()) / self.clip.frame_rate()
    }

    /// Moves on by one frame period, and gives the frame to send in it.
    pub(super) fn step(&mut self, start: Instant) -> Option<Frame> {
        let at = self.due(start) - self.delay;
        let ticks = self.periods * (self.clip.clock_rate() / self.clip.frame_rate());
        self.periods += 1;
        if self.held {
            return None;
        }
        let frame = self.clip.frame(self.next_frame).clone();
        self.next_frame += 1;
        Some(Frame { at, timestamp: self.first_timestamp.wrapping_add(ticks), ..frame })
    }
}
