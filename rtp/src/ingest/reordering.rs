//! How far ahead of its presentation a frame is sent, as its timestamps alone show.
//!
//! Senders of B-frames interleave video with audio by decode time, so that is what arrival tells of.

use crate::ReorderWindow;

/// Encoders keep to two or three. A frame that more have overtaken shows a clock that was set back.
const MAX_DEPTH: usize = 4;
/// A depth holds for this many frames after it was last seen, through a scene without B-frames.
const MEMORY: u32 = 300;
/// The same after a jump, which may have brought another encoder.
const MEMORY_AFTER_JUMP: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Reordering {
    window: ReorderWindow,
    previous: Option<i64>,
    /// The most frames that were sent before one that is shown earlier.
    depth: usize,
    frames_since_seen: u32,
    frames_since_restart: usize,
    /// The ticks between frames before the last jump, to stand in for those after it.
    step: i64,
    were_too_short: bool,
    /// Whether the times are on their way back to where they were before a step back.
    is_catching_up: bool,
}

impl Reordering {
    pub(super) fn new() -> Self {
        Self { window: ReorderWindow::new(MAX_DEPTH + 1), ..Self::default() }
    }

    /// Goes on at `time`, to which the times have jumped. The sender most likely reorders as it
    /// did, which its first frames cannot show.
    pub(super) fn restart(&mut self, time: i64) {
        let latest = self.window.times();
        let steps = latest.iter().zip(latest.iter().skip(1)).map(|(a, b)| a - b);
        self.step = steps.min().unwrap_or(self.step);
        self.begin_at(time);
    }

    /// Takes `time` for the start of a GOP, if frames that came before the restart may still be
    /// missing among the latest.
    pub(super) fn start_gop(&mut self, time: i64) {
        if self.frames_since_restart <= 2 * MAX_DEPTH {
            self.begin_at(time);
        }
    }

    fn begin_at(&mut self, time: i64) {
        self.frames_since_restart = 0;
        self.window.clear();
        self.window.push(time);
        // It may have begun at a frame that overtook others.
        self.were_too_short = self.depth > 0;
        (self.previous, self.is_catching_up) = (Some(time), false);
        self.frames_since_seen = MEMORY - MEMORY_AFTER_JUMP;
    }

    /// Takes the presentation time of the next packet.
    pub(super) fn note(&mut self, time: i64) {
        if self.previous.replace(time) == Some(time) {
            return;
        }
        let overtakers = self.window.push(time);
        self.frames_since_seen += 1;
        self.frames_since_restart = self.frames_since_restart.saturating_add(1);
        self.is_catching_up = overtakers > if self.is_catching_up { 0 } else { MAX_DEPTH };
        let depth = if self.is_catching_up { 0 } else { overtakers };
        if depth >= self.depth || self.frames_since_seen > MEMORY {
            self.were_too_short |= depth > self.depth;
            (self.depth, self.frames_since_seen) = (depth, 0);
        }
    }

    /// The ticks from the decode time of the frame that is shown last to its presentation time.
    pub(super) fn head_start(&self) -> i64 {
        let latest = self.window.times();
        let known = self.depth.min(latest.len().saturating_sub(1));
        let seen = latest.front().zip(latest.get(known)).map_or(0, |(shown, sent)| shown - sent);
        seen + (self.depth - known) as i64 * self.step
    }

    /// Whether head starts may have been too short up to now. It tells each time once.
    pub(super) fn take_doubt(&mut self) -> bool {
        std::mem::take(&mut self.were_too_short)
    }
}
