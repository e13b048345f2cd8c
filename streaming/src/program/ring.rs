//! The latest seconds of a program, which its feeds read at their own pace.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::{Formats, Unit};

const LENGTH: Duration = Duration::from_secs(6);
const MOST_BYTES: usize = 64 << 20;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    /// There is a stream, or the room has yet to be looked at.
    #[default]
    Starting,
    Vacant,
    /// No track of the stream can be read, for this reason.
    Refused(String),
    Live,
}

#[derive(Debug, Default)]
pub(super) struct Ring {
    pub(super) phase: Phase,
    /// Counts the times that it has stopped being live.
    pub(super) run: u64,
    pub(super) formats: Formats,
    pub(super) units: VecDeque<Arc<Unit>>,
    /// The number of the first unit. They count on through all runs.
    pub(super) first: u64,
    bytes: usize,
    pub(super) is_keyframe_wanted: AtomicBool,
}

impl Ring {
    pub(super) fn push(&mut self, unit: Unit) {
        let (due, is_video) = (unit.due(), unit.is_video());
        *if is_video { &mut self.formats.video } else { &mut self.formats.audio } =
            Some(unit.format.clone());
        self.bytes += unit.frame.data.len();
        self.units.push_back(Arc::new(unit));
        while let Some(old) =
            self.units.pop_front_if(|it| due.since(it.due()) > LENGTH || self.bytes > MOST_BYTES)
        {
            (self.first, self.bytes) = (self.first + 1, self.bytes - old.frame.data.len());
        }
    }

    pub(super) fn end(&self) -> u64 {
        self.first + self.units.len() as u64
    }

    /// How far a unit is behind the newest.
    pub(super) fn age_of(&self, unit: &Unit) -> Duration {
        self.units.back().map_or(Duration::ZERO, |newest| newest.due().since(unit.due()))
    }

    pub(super) fn end_run(&mut self) {
        *self = Self { run: self.run + 1, first: self.end(), ..Self::default() };
    }
}
