//! Merges a file's streams in time order, on a timeline that starts at zero and runs on.
//!
//! Where the file starts over, or its clock jumps, there is a *seam*. A stream that has reached
//! one waits there for the other. Both are then moved by the same amount, so that they stay in
//! sync however many seams there are. That amount leaves a whole number of silent frames between
//! the audio before and the audio after, so that the audio has neither a hole nor an overlap.

mod lane;
#[cfg(test)]
mod tests;

use tympan_engine::{Format, Kind};

use self::lane::Lane;
use crate::Fault;
use crate::sample::{MILLISECOND, Nanos, SECOND, Sample};

/// How much of what precedes the start is played, for decoders to warm up. Opus asks for 80 ms.
const WARM_UP: Nanos = 100 * MILLISECOND;
/// A longer time without any media is a jump, in a file whose clock may jump.
const MAX_GAP: Nanos = 10 * SECOND;

/// The samples of one stream, in the order they are decoded.
pub(crate) trait Samples {
    fn next(&mut self) -> Result<Option<Sample>, Fault>;

    /// Starts over, once the end has been reached.
    fn rewind(&mut self) -> Result<(), Fault>;
}

/// A sample with its times on the timeline.
#[derive(Debug)]
pub(crate) struct Cue {
    /// Its track's place in [`Interleaver::formats`].
    pub(crate) track: usize,
    /// Whether the track has to be given the sample's format first.
    pub(crate) sets_format: bool,
    pub(crate) sample: Sample,
}

pub(crate) struct Interleaver<S> {
    lanes: Vec<Lane<S>>,
    looped: bool,
    may_jump: bool,
}

impl<S: Samples> Interleaver<S> {
    /// Leaves out the streams that have no samples.
    pub(crate) fn new(streams: Vec<S>, looped: bool, may_jump: bool) -> Result<Self, Fault> {
        let lanes = streams.into_iter().filter_map(|samples| Lane::new(samples).transpose());
        let mut timeline = Self { lanes: lanes.collect::<Result<_, _>>()?, looped, may_jump };
        let start = timeline.skip_priming(WARM_UP)?.ok_or(Fault::NoMedia)?;
        timeline.lanes.retain(Lane::has_content);
        if timeline.lanes.is_empty() {
            return Err(Fault::NoMedia);
        }
        timeline.lanes.iter_mut().for_each(|lane| lane.move_by(-start));
        Ok(timeline)
    }

    /// The format in which each track begins. Ask before the first cue.
    pub(crate) fn formats(&self) -> Vec<Format> {
        self.heads().map(|head| Format::clone(&head.format)).collect()
    }

    pub(crate) fn next(&mut self) -> Result<Option<Cue>, Fault> {
        loop {
            if let Some(cue) = self.silence() {
                return Ok(Some(cue));
            }
            let dues =
                self.lanes.iter().zip(0..).filter_map(|(lane, i)| Some((self.due(lane)?, i)));
            if let Some((_, track)) = dues.min() {
                if let Some((sample, sets_format)) = self.lanes[track].take()? {
                    return Ok(Some(Cue { track, sets_format, sample }));
                }
                continue;
            }
            if self.heads().next().is_none() {
                if !self.looped {
                    return Ok(None);
                }
                self.lanes.iter_mut().try_for_each(Lane::rewind)?;
                self.skip_priming(0)?.ok_or(Fault::NoMedia)?;
            }
            self.close_seam();
        }
    }

    fn heads(&self) -> impl Iterator<Item = &Sample> {
        self.lanes.iter().filter_map(Lane::head)
    }

    /// The end of all that has been played.
    fn position(&self) -> Nanos {
        self.lanes.iter().filter_map(Lane::end).max().unwrap_or(0)
    }

    /// When the lane's next sample is due; `None` if it is at its end or at a seam.
    fn due(&self, lane: &Lane<S>) -> Option<Nanos> {
        let due = lane.head()?.due();
        let jumps_ahead = self.may_jump && due > self.position() + MAX_GAP;
        (!jumps_ahead && !lane.jumps_back()).then_some(due)
    }

    /// Finds the first moment that is meant to be seen or heard, and drops the frames that end
    /// more than `kept` before it.
    fn skip_priming(&mut self, kept: Nanos) -> Result<Option<Nanos>, Fault> {
        let start = self.heads().map(|head| head.nanos(head.time + head.priming)).min();
        let Some(start) = start else { return Ok(None) };
        for lane in &mut self.lanes {
            // Some containers round their times to milliseconds.
            let is_early = |head: &Sample| head.end() + kept <= start + MILLISECOND;
            while lane.head().is_some_and(|head| head.is_all_priming() && is_early(head)) {
                lane.advance()?;
            }
        }
        Ok(self.heads().next().map(|_| start))
    }

    /// The next frame of silence, while the audio waits at a seam or has yet to begin after one.
    fn silence(&mut self) -> Option<Cue> {
        let track = self.lanes.iter().position(|lane| lane.kind() == Kind::Audio)?;
        let audio = &self.lanes[track];
        let video = self.lanes.iter().find(|lane| lane.kind() == Kind::Video);
        let video_due = video.and_then(|video| self.due(video));
        let until = match self.due(audio) {
            Some(due) if audio.is_after_seam() => due.min(video_due.unwrap_or(due)),
            None if self.looped || audio.head().is_some() => video_due?,
            _ => return None,
        };
        let sample = self.lanes[track].take_silence(until)?;
        Some(Cue { track, sets_format: false, sample })
    }

    fn close_seam(&mut self) {
        let position = self.position();
        let least = self.lanes.iter().filter_map(|lane| lane.least_move(position)).max();
        let least = least.unwrap_or(0);
        let fitted = self.lanes.iter().find_map(|lane| lane.fit_to_silence(least));
        self.lanes.iter_mut().for_each(|lane| lane.move_by(fitted.unwrap_or(least)));
    }
}
