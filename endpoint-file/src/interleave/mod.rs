//! Merges a file's streams in time order, on a timeline that starts at zero and runs on.
//!
//! Where the file starts over, or its clock jumps, there is a *seam*. A stream that has reached
//! one waits there for the other. Both are then moved by the same amount, so that they stay in
//! sync however many seams there are. That amount leaves a whole number of silent frames between
//! the audio before and the audio after, so that the audio has neither a hole nor an overlap.

mod queue;
#[cfg(test)]
mod tests;

use tympan_engine::{Codec, Format, Kind};

use self::queue::StreamQueue;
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
pub(crate) struct Scheduled {
    /// Its track's place in [`Interleaver::formats`].
    pub(crate) track: usize,
    /// Whether the track has to be given the sample's format first.
    pub(crate) sets_format: bool,
    pub(crate) sample: Sample,
}

pub(crate) struct Interleaver<S> {
    queues: Vec<StreamQueue<S>>,
    looped: bool,
    may_jump: bool,
    /// The file's own time at which the timeline begins.
    pub(crate) start: Nanos,
}

impl<S: Samples> Interleaver<S> {
    /// Leaves out the streams that have no samples.
    pub(crate) fn new(streams: Vec<S>, looped: bool, may_jump: bool) -> Result<Self, Fault> {
        let queues =
            streams.into_iter().filter_map(|samples| StreamQueue::new(samples).transpose());
        let mut timeline =
            Self { queues: queues.collect::<Result<_, _>>()?, looped, may_jump, start: 0 };
        let start = timeline.skip_priming(WARM_UP)?.ok_or(Fault::NoMedia)?;
        timeline.queues.retain(StreamQueue::has_content);
        if timeline.queues.is_empty() {
            return Err(Fault::NoMedia);
        }
        timeline.queues.iter_mut().for_each(|queue| queue.move_by(-start));
        Ok(Self { start, ..timeline })
    }

    /// The format in which each track begins. Ask before the first item.
    pub(crate) fn formats(&self) -> Vec<Format> {
        self.heads().map(|head| Format::clone(&head.format)).collect()
    }

    pub(crate) fn next(&mut self) -> Result<Option<Scheduled>, Fault> {
        loop {
            if let Some(item) = self.silence() {
                return Ok(Some(item));
            }
            let dues =
                self.queues.iter().zip(0..).filter_map(|(queue, i)| Some((self.due(queue)?, i)));
            if let Some((_, track)) = dues.min() {
                if let Some((sample, sets_format)) = self.queues[track].take()? {
                    return Ok(Some(Scheduled { track, sets_format, sample }));
                }
                continue;
            }
            if self.heads().next().is_none() {
                if !self.looped {
                    return Ok(None);
                }
                self.queues.iter_mut().try_for_each(StreamQueue::rewind)?;
                self.skip_priming(0)?.ok_or(Fault::NoMedia)?;
            }
            self.close_seam();
        }
    }

    fn heads(&self) -> impl Iterator<Item = &Sample> {
        self.queues.iter().filter_map(StreamQueue::head)
    }

    /// The end of all that has been played.
    fn position(&self) -> Nanos {
        self.queues.iter().filter_map(StreamQueue::end).max().unwrap_or(0)
    }

    /// When the queue's next sample is due; `None` if it is at its end or at a seam.
    fn due(&self, queue: &StreamQueue<S>) -> Option<Nanos> {
        let due = queue.head()?.due();
        let jumps_ahead = self.may_jump && due > self.position() + MAX_GAP;
        (!jumps_ahead && !queue.jumps_back()).then_some(due)
    }

    /// Finds the first moment that is meant to be seen or heard, and drops the frames that end
    /// more than `kept` before it.
    fn skip_priming(&mut self, kept: Nanos) -> Result<Option<Nanos>, Fault> {
        let start = self.heads().map(|head| head.nanos(head.time + head.priming)).min();
        let Some(start) = start else { return Ok(None) };
        for queue in &mut self.queues {
            // Some containers round their times to milliseconds.
            let is_early = |head: &Sample| {
                // AAC needs only one frame, and HLS would play any more of what an edit list hides.
                let needed =
                    if head.format.codec == Codec::Aac { head.nanos(head.duration) } else { kept };
                head.end() + kept.min(needed) <= start + MILLISECOND
            };
            while queue.head().is_some_and(|head| head.is_all_priming() && is_early(head)) {
                queue.advance()?;
            }
        }
        Ok(self.heads().next().map(|_| start))
    }

    /// The next frame of silence, while the audio waits at a seam or has yet to begin after one.
    fn silence(&mut self) -> Option<Scheduled> {
        let track = self.queues.iter().position(|queue| queue.kind() == Kind::Audio)?;
        let audio = &self.queues[track];
        let video = self.queues.iter().find(|queue| queue.kind() == Kind::Video);
        let video_due = video.and_then(|video| self.due(video));
        let until = match self.due(audio) {
            Some(due) if audio.is_after_seam() => due.min(video_due.unwrap_or(due)),
            None if self.looped || audio.head().is_some() => video_due?,
            _ => return None,
        };
        let sample = self.queues[track].take_silence(until)?;
        Some(Scheduled { track, sets_format: false, sample })
    }

    fn close_seam(&mut self) {
        let position = self.position();
        let least = self.queues.iter().filter_map(|queue| queue.least_move(position)).max();
        let least = least.unwrap_or(0);
        let fitted = self.queues.iter().find_map(|queue| queue.fit_to_silence(least));
        self.queues.iter_mut().for_each(|queue| queue.move_by(fitted.unwrap_or(least)));
    }
}
