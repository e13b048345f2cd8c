//! Where an output's next chunk ends.

use crate::time::{Flicks, VIDEO_TICK};
use crate::track::{Frame, Track};

/// How much is known about the open segment.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Horizon {
    /// All samples before this time are in, and the segment does not end before it.
    Open(Flicks),
    /// The segment ends here.
    Cut(Flicks),
}

/// The next chunk.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub(crate) end: Flicks,
    /// It takes the frames that are decoded before this.
    pub(crate) takes_before: Flicks,
    pub(crate) ends_segment: bool,
}

/// An output, as far as its next chunk depends on it.
pub(crate) struct Planner<'a> {
    pub(crate) tracks: &'a [Track],
    pub(crate) start: Flicks,
    pub(crate) target: Flicks,
}

impl Planner<'_> {
    /// The next chunk, if it can be known yet. Before a cut it always can.
    pub(crate) fn next(&self, horizon: Horizon) -> Option<Plan> {
        let video = self.tracks.iter().find(|track| track.is_video() && track.in_header.is_some());
        match video {
            Some(video) => self.by_video(video, horizon),
            None => self.by_audio(horizon),
        }
    }

    /// The latest end that keeps to the target.
    fn limit(&self) -> Flicks {
        self.start + self.target
    }

    /// A chunk with video can end anywhere, since video frames last as long as we say.
    fn by_video(&self, video: &Track, horizon: Horizon) -> Option<Plan> {
        let (Horizon::Open(known) | Horizon::Cut(known)) = horizon;
        let limit = self.limit();
        if let Some(end) = self.frame_boundary(video, known.min(limit + 1)) {
            return Some(self.inner(end));
        }
        // If the segment ends between the limit and the next frame, the next segment takes what is
        // left over. That spares a gap, unless frames are so rare that one follows anyway.
        let next = self.next_start(limit);
        let flows = self.frames(Flicks::MIN, limit).next().is_some()
            && next.is_none_or(|next| next < limit + self.target);
        let leaves_little =
            |cut| cut < limit + self.target && self.frames(limit, cut).next().is_none();
        match horizon {
            Horizon::Cut(cut) if cut <= limit => Some(self.last(cut, cut)),
            Horizon::Cut(cut) if flows && leaves_little(cut) => Some(self.last(limit, cut)),
            Horizon::Open(known) if known <= limit => None,
            Horizon::Open(known) if flows && next.is_some_and(|next| next >= known) => None,
            Horizon::Cut(_) | Horizon::Open(_) => Some(self.inner(limit)),
        }
    }

    /// The start of a frame that leaves the chunk 85% full or more, and that is either a keyframe
    /// or the nearest to the target.
    fn frame_boundary(&self, video: &Track, before: Flicks) -> Option<Flicks> {
        let second = video.queue.get(1)?.decode;
        let earliest = self.limit() - self.target * 15 / 100;
        video
            .frames(earliest.max(second), before)
            .find(|frame| frame.keyframe || frame.decode + frame.length / 2 >= self.limit())
            .map(|frame| frame.decode)
    }

    /// A chunk of audio alone is made of whole frames. It is independent, so it may be short.
    fn by_audio(&self, horizon: Horizon) -> Option<Plan> {
        let limit = self.limit();
        let cut = match horizon {
            Horizon::Open(known) if known <= limit => return None,
            Horizon::Open(_) => Flicks::MAX,
            Horizon::Cut(cut) => cut,
        };
        let within_reach = || self.frames(Flicks::MIN, cut.min(limit + 1));
        let first_start = within_reach().map(|frame| frame.decode).min().unwrap_or(limit);
        let last_start = within_reach().map(|frame| frame.decode).max().unwrap_or(limit);
        let last_end = within_reach().map(Frame::end).max().unwrap_or(limit.min(cut));

        let end = if last_end.max(cut) <= limit {
            last_end.max(cut)
        } else if last_start > first_start.max(self.start) {
            last_start
        } else if last_end <= limit {
            last_end
        } else if first_start > self.start {
            first_start // A gap, so that the frame has a whole chunk to fit into.
        } else {
            limit // The frame is longer than the target, and a gap will cover the rest of it.
        };
        let plan = self.inner(end);
        Some(if plan.end >= cut { self.last(end, cut) } else { plan })
    }

    /// The first start of a frame at or after `time`, counting the audio frames that are due next.
    fn next_start(&self, time: Flicks) -> Option<Flicks> {
        let next = |track: &Track| {
            let due = track.end().filter(|&end| !track.is_video() && end >= time);
            track.frames(time, Flicks::MAX).next().map(|frame| frame.decode).or(due)
        };
        self.tracks.iter().filter_map(next).min()
    }

    fn frames(&self, from: Flicks, until: Flicks) -> impl Iterator<Item = &Frame> {
        self.tracks.iter().flat_map(move |track| track.frames(from, until))
    }

    fn inner(&self, end: Flicks) -> Plan {
        // An audio frame can span a whole short segment, which must still have a chunk.
        let end = end.max(self.start + VIDEO_TICK);
        Plan { end, takes_before: end, ends_segment: false }
    }

    fn last(&self, end: Flicks, cut: Flicks) -> Plan {
        Plan { takes_before: cut, ends_segment: true, ..self.inner(end) }
    }
}
