//! How long segments and chunks are.

use std::time::Duration;

use crate::time::{Flicks, LONGEST_SPAN, MILLISECOND, span};
use crate::{Error, Time};

/// The least chunk target, and the shortest segment that a keyframe can end.
pub(crate) const SHORTEST_SPAN: Flicks = 50 * MILLISECOND;

/// A muxer's settings. The default gives whole segments of at least two seconds.
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    min_segment: Duration,
    tolerance: Duration,
    max_segment: Option<Duration>,
    chunk: Option<Duration>,
    max_wait: Duration,
    origin: Option<Time>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            min_segment: Duration::from_secs(2),
            tolerance: Duration::ZERO,
            max_segment: None,
            chunk: None,
            max_wait: Duration::from_secs(10),
            origin: None,
        }
    }
}

impl Config {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// A segment ends at the first keyframe after this long; without video, at the first frame.
    pub fn min_segment(self, min_segment: Duration) -> Self {
        Self { min_segment, ..self }
    }

    /// Lets a keyframe that comes this much before the minimum end the segment too.
    pub fn tolerance(self, tolerance: Duration) -> Self {
        Self { tolerance, ..self }
    }

    /// Cuts a segment at this length even without a keyframe. The next is then not independent.
    pub fn max_segment(self, max_segment: Duration) -> Self {
        Self { max_segment: Some(max_segment), ..self }
    }

    /// Gives each segment in chunks no longer than `target`, which is 50 ms or more.
    pub fn chunks(self, target: Duration) -> Self {
        Self { chunk: Some(target), ..self }
    }

    /// How far one track may run ahead before the muxer stops waiting for the others; ten seconds
    /// by default. It bounds memory where nobody calls [`advance_to`](crate::Muxer::advance_to).
    pub fn max_wait(self, max_wait: Duration) -> Self {
        Self { max_wait, ..self }
    }

    /// The time that is written as zero; by default, the earliest decode time. Muxers with the same
    /// origin share a timeline. Samples before it count as late.
    pub fn origin(self, origin: Time) -> Self {
        Self { origin: Some(origin), ..self }
    }

    pub(crate) fn rules(&self) -> Result<Rules, Error> {
        let rules = Rules {
            min_segment: span(self.min_segment),
            tolerance: span(self.tolerance),
            max_segment: self.max_segment.map_or(LONGEST_SPAN, span).min(LONGEST_SPAN),
            chunk: self.chunk.map(|target| span(target).min(LONGEST_SPAN)),
            max_wait: span(self.max_wait).min(LONGEST_SPAN),
            origin: self.origin.map(Time::flicks),
        };
        let fault = if rules.chunk.is_some_and(|target| target < SHORTEST_SPAN) {
            "the chunk target is under 50 ms"
        } else if rules.min_segment - rules.tolerance < SHORTEST_SPAN {
            "the minimum segment, less the tolerance, is under 50 ms"
        } else if rules.min_segment > rules.max_segment {
            "the minimum segment is over the maximum, or over an hour"
        } else {
            return Ok(rules);
        };
        Err(Error::Config(fault))
    }
}

/// A [`Config`] that has been checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) min_segment: Flicks,
    pub(crate) tolerance: Flicks,
    pub(crate) max_segment: Flicks,
    pub(crate) chunk: Option<Flicks>,
    pub(crate) max_wait: Flicks,
    pub(crate) origin: Option<Flicks>,
}

impl Rules {
    /// The longest chunk. A whole segment is a chunk whose target is out of reach.
    pub(crate) fn target(&self) -> Flicks {
        self.chunk.unwrap_or(2 * LONGEST_SPAN)
    }
}
