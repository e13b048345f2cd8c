//! How far B-frames are sent out of order, as their timestamps alone show.

use std::collections::VecDeque;

/// The latest presentation times of a video, which tell how deeply it reorders its frames.
#[derive(Clone, Debug)]
pub struct ReorderWindow {
    /// Latest first.
    latest: VecDeque<i64>,
    length: usize,
}

impl ReorderWindow {
    /// The most that H.264 and H.265 allow.
    pub const MAX_DEPTH: usize = 16;

    /// A window that tells depths of up to `length`.
    pub fn new(length: usize) -> Self {
        Self { latest: VecDeque::with_capacity(length + 1), length }
    }

    /// Takes the presentation time of the next frame in decoding order, and returns its reorder
    /// depth: how many frames came before it and are shown after it.
    pub fn push(&mut self, time: i64) -> usize {
        let depth = self.latest.partition_point(|&other| other > time);
        self.latest.insert(depth, time);
        self.latest.truncate(self.length);
        depth
    }

    /// Forgets all frames, as when their times start over.
    pub fn clear(&mut self) {
        self.latest.clear();
    }

    /// The times that it holds, latest first.
    pub(crate) fn times(&self) -> &VecDeque<i64> {
        &self.latest
    }
}

impl Default for ReorderWindow {
    fn default() -> Self {
        Self::new(Self::MAX_DEPTH)
    }
}
