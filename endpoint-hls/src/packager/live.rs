//! Packaging for a live edge that keeps moving.

use std::time::Duration;

use tympan_cmaf::Event;
use tympan_engine::{EndpointError, RoomTime};
use tympan_media::stream::{Batch, LiveStream};

use super::first_segment::{FirstSegment, Verdict};
use super::segmenter::{Segmenter, muxer_time};
use super::{Packaged, Packager};
use crate::Hls;

/// How long a playlist that keeps everything stands still when its tracks have ended, in case it
/// is about to be finished.
const TAIL_WAIT: Duration = Duration::from_millis(500);

/// Keyframe requests and silence are late by at most this.
const LONGEST_REST: Duration = Duration::from_millis(130);

pub(crate) struct LivePackager {
    stream: LiveStream,
    segmenter: Segmenter,
    keeps_everything: bool,
    /// Only the last part of a segment is shorter (RFC 8216bis §4.4.4.9).
    shortest_part: Duration,
    tail: Option<RoomTime>,
    /// Until it has ended, or settled how long segments may be.
    first_segment: Option<FirstSegment>,
}

impl LivePackager {
    pub(crate) fn new(settings: &Hls) -> Result<Self, EndpointError> {
        Ok(Self {
            segmenter: Segmenter::new(settings)?,
            stream: LiveStream::new(settings.segment, settings.audio_bitrate)?,
            keeps_everything: settings.window.is_none(),
            shortest_part: settings.part_target().unwrap_or_default() * 85 / 100,
            tail: None,
            first_segment: Some(FirstSegment::new(settings)),
        })
    }

    /// Gives what follows the last publisher segments of its own, so that it can be left out if no
    /// other comes. Says whether the timeline goes on.
    fn mark_tail(&mut self) -> bool {
        match self.stream.vacant_from().filter(|_| self.keeps_everything) {
            None => self.tail = None,
            Some(_) if self.tail.is_some() => {}
            Some(end) if self.stream.horizon() < end + TAIL_WAIT => return false,
            Some(end) => {
                self.segmenter.muxer.end_segment_at(muxer_time(end));
                self.tail = Some(end);
            }
        }
        true
    }
}

impl Packager for LivePackager {
    fn is_quick(&self, batch: &Batch) -> bool {
        self.first_segment.is_none() && self.stream.is_quick(batch)
    }

    fn package(
        &mut self,
        batch: Batch,
        now: RoomTime,
        is_last: bool,
    ) -> Result<Packaged, EndpointError> {
        self.stream.push(batch, now, &mut self.segmenter);
        if self.mark_tail()
            && let Some(complete) = self.stream.fill(&mut self.segmenter)
            && let Err(error) = self.segmenter.muxer.advance_to(muxer_time(complete))
        {
            self.stream.note_trouble(error.into());
        }
        let first = self.first_segment.as_mut();
        let verdict = first
            .map_or(Verdict::Settled, |it| it.judge(&mut self.stream, &mut self.segmenter, now));
        if is_last {
            self.stream.finish(now, &mut self.segmenter);
            self.segmenter.muxer.finish();
        }
        let follows_gops = self.stream.layers() == 1;
        let mut events = Vec::new();
        if verdict != Verdict::Held || is_last {
            events.extend(std::iter::from_fn(|| self.segmenter.pop(follows_gops)));
        }
        let ends_segment = |event: &Event| matches!(event, Event::Chunk(it) if it.ends_segment());
        self.first_segment
            .take_if(|_| verdict == Verdict::Settled || events.iter().any(ends_segment));
        // Browsers, whose audio is converted, must be asked for their keyframes on time.
        let may_rest = self.is_quick(&Batch::default());
        let rest = self.shortest_part.saturating_sub(self.segmenter.muxer.pending());
        Ok(Packaged {
            events,
            rest: if may_rest { rest.min(LONGEST_REST) } else { Duration::ZERO },
            frame_rates: self.segmenter.frame_rates(),
            longest_segment: self.segmenter.longest_segment,
            has_started: self.stream.start().is_some(),
            tail: self.tail,
            keyframe_requests: self.stream.keyframe_requests(),
            trouble: self.stream.take_trouble(),
        })
    }
}
