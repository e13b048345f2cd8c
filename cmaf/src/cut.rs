//! The open segment, and where it ends.

use crate::config::{Rules, SHORTEST_SPAN};
use crate::output::Output;
use crate::time::Flicks;
use crate::track::{Frame, Track};

/// The cuts that the caller has asked for.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Requests {
    pub(crate) at_keyframe: bool,
    pub(crate) at_time: Option<Flicks>,
}

impl Requests {
    /// What is still asked for after a cut.
    pub(crate) fn after(self, cut: Flicks) -> Self {
        Self { at_keyframe: false, at_time: self.at_time.filter(|&time| time > cut) }
    }
}

/// The segment that all outputs are filling.
#[derive(Debug)]
pub(crate) struct Segment {
    pub(crate) number: u64,
    pub(crate) epoch: u64,
    pub(crate) start: Flicks,
    /// Where it ends at the latest.
    pub(crate) deadline: Flicks,
    /// It is known not to end before this.
    pub(crate) settled: Flicks,
    /// Whether an output has given a chunk of it. Until then, init segments can still change.
    pub(crate) begun: bool,
}

impl Segment {
    pub(crate) fn first(start: Flicks, rules: &Rules) -> Self {
        let deadline = start + rules.max_segment;
        Self { number: 0, epoch: 0, start, deadline, settled: start, begun: false }
    }

    /// The segment after a cut. An output may start it a little early, and its maximum holds too.
    pub(crate) fn next(&self, cut: Flicks, outputs: &[Output], rules: &Rules) -> Self {
        let earliest = outputs.iter().filter_map(Output::position).fold(cut, Flicks::min);
        let deadline = (earliest + rules.max_segment).max(cut + SHORTEST_SPAN);
        Self { number: self.number + 1, epoch: self.epoch, deadline, ..Self::first(cut, rules) }
    }

    /// The first instant before `known` at which the segment must end.
    pub(crate) fn find_cut(
        &self,
        outputs: &[Output],
        known: Flicks,
        rules: &Rules,
        requests: Requests,
    ) -> Option<Flicks> {
        let soonest = self.settled.max(self.start + SHORTEST_SPAN);
        let deadline =
            requests.at_time.map_or(self.deadline, |at| at.max(soonest).min(self.deadline));
        let tracks = || outputs.iter().flat_map(Output::tracks);
        let video_runs_at = |time| tracks().any(|track| track.is_video() && track.runs_at(time));
        let ends_segment = |track: &Track, frame: &Frame| {
            let length = frame.decode - self.start;
            let asked = requests.at_keyframe && length >= SHORTEST_SPAN;
            if frame.new_format.is_some() && !self.can_start_with(track, frame) {
                true
            } else if track.is_video() {
                // Players join at segments, so video that starts after gaps begins one.
                let after_gaps = frame.resumes && length >= rules.target();
                let long_enough = length >= rules.min_segment - rules.tolerance;
                frame.keyframe && (long_enough || asked || after_gaps)
            } else {
                let overruns = length > 0 && frame.end() > self.deadline;
                (length >= rules.min_segment || asked || overruns) && !video_runs_at(frame.decode)
            }
        };
        let at_frames = tracks().filter_map(|track| {
            let mut frames = track.frames(self.settled, known.min(deadline));
            frames.find(|frame| ends_segment(track, frame)).map(|frame| frame.decode)
        });
        at_frames.chain((deadline < known).then_some(deadline)).min()
    }

    /// Whether the segment can have the format of `frame` from its start, which spares a cut when
    /// several tracks change at nearly the same time.
    fn can_start_with(&self, track: &Track, frame: &Frame) -> bool {
        !self.begun && track.queue.front().is_some_and(|first| first.decode == frame.decode)
    }
}
