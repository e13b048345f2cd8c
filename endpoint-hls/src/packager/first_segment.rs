//! How long the first segment is, and with that the target duration, which can never change.
//!
//! Segments must begin with keyframes, and some players stay three target durations behind. So the
//! target is short, unless the first GOP is long and the publisher does not end it when asked.

use std::time::Duration;

use tympan_engine::RoomTime;
use tympan_media::stream::LiveStream;

use super::segmenter::{CUT_SLACK, Segmenter};
use crate::Hls;

/// Low-latency players start sooner if it is cut short, so a keyframe is asked for after this long.
const SHORT: Duration = Duration::from_millis(600);
/// A keyframe that comes within this is the answer to a request.
const ANSWER: Duration = Duration::from_millis(600);

pub(super) struct FirstSegment {
    is_hurried: bool,
    longest_of_long_gops: Duration,
    asked: Option<RoomTime>,
}

#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    /// It may be cut as usual.
    Open,
    /// It must not be cut yet, since it may have to be longer than usual.
    Held,
    Settled,
}

impl FirstSegment {
    pub(super) fn new(settings: &Hls) -> Self {
        Self {
            is_hurried: settings.part_target().is_some(),
            longest_of_long_gops: settings.longest_segment_of_long_gops(),
            asked: None,
        }
    }

    pub(super) fn judge(
        &mut self,
        stream: &mut LiveStream,
        segmenter: &mut Segmenter,
        now: RoomTime,
    ) -> Verdict {
        let Some(start) = stream.start() else { return Verdict::Open };
        let end = segmenter.first_gop.end();
        let is_long = segmenter.first_gop.has_begun()
            && end.unwrap_or(now).since(start) + CUT_SLACK >= segmenter.longest_segment;
        // What was kept may hold a whole segment, which shows once there have been chunks.
        let is_due = self.is_hurried && !segmenter.at_segment_start && now.since(start) >= SHORT;
        if self.asked.is_none() && (is_due || is_long && end.is_none()) {
            segmenter.muxer.end_segment();
            stream.hurry_keyframes();
            self.asked = Some(now);
        }
        let may_answer = self.asked.is_some_and(|asked| now.since(asked) < ANSWER);
        match end {
            _ if !is_long => return Verdict::Open,
            None if may_answer => return Verdict::Held,
            // An encoder that looks ahead takes no requests, so its keyframe came by chance.
            Some(_) if may_answer && !segmenter.first_gop.has_b_frames => {}
            _ => segmenter.extend(self.longest_of_long_gops),
        }
        Verdict::Settled
    }
}
