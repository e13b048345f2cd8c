//! One stream on the timeline.

use std::sync::Arc;

use tympan_engine::{Codec, Kind};
use tympan_rtp::bitstream::Silence;

use super::Samples;
use crate::Fault;
use crate::sample::{MILLISECOND, Nanos, SECOND, Sample};

/// A longer step back in time is a jump of the file's clock, and a shorter one an inaccuracy.
const MAX_STEP_BACK: Nanos = SECOND / 2;

pub(super) struct StreamQueue<S> {
    samples: S,
    kind: Kind,
    /// How far the file's times are moved.
    shift: Nanos,
    /// The next sample, moved, and the one after it as the file has it.
    head: Option<Sample>,
    following: Option<Sample>,
    /// The sample that was played last, and the latest end of any.
    last: Option<Sample>,
    end: Option<Nanos>,
    after_seam: bool,
}

impl<S: Samples> StreamQueue<S> {
    /// `None` if there are no samples.
    pub(super) fn new(mut samples: S) -> Result<Option<Self>, Fault> {
        let Some(head) = samples.next()? else { return Ok(None) };
        Ok(Some(Self {
            kind: head.format.kind(),
            shift: 0,
            head: Some(head),
            following: samples.next()?,
            last: None,
            end: None,
            after_seam: false,
            samples,
        }))
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn head(&self) -> Option<&Sample> {
        self.head.as_ref()
    }

    /// Whether there is more to come than a frame of priming.
    pub(super) fn has_content(&self) -> bool {
        self.following.is_some() || self.head().is_some_and(|head| !head.is_all_priming())
    }

    pub(super) fn end(&self) -> Option<Nanos> {
        self.end
    }

    /// Whether the head is the first sample since the queue was moved.
    pub(super) fn is_after_seam(&self) -> bool {
        self.after_seam
    }

    pub(super) fn jumps_back(&self) -> bool {
        let pair = self.head.as_ref().zip(self.last.as_ref());
        pair.is_some_and(|(head, last)| head.due() < last.due() - MAX_STEP_BACK)
    }

    pub(super) fn rewind(&mut self) -> Result<(), Fault> {
        self.samples.rewind()?;
        self.following = self.samples.next()?;
        self.advance().map(drop)
    }

    /// Takes the head, and puts the next sample in its place.
    pub(super) fn advance(&mut self) -> Result<Option<Sample>, Fault> {
        let following = if self.following.is_some() { self.samples.next()? } else { None };
        let mut next = std::mem::replace(&mut self.following, following);
        if let Some(next) = &mut next {
            next.move_by(next.ticks(self.shift));
            if let Some((before, after)) = self.head.as_ref().zip(self.following.as_ref()) {
                mend_stray(before, next, after.due() + self.shift);
            }
        }
        Ok(std::mem::replace(&mut self.head, next))
    }

    pub(super) fn move_by(&mut self, nanos: Nanos) {
        if let Some(head) = &mut self.head {
            head.move_by(head.ticks(self.shift + nanos) - head.ticks(self.shift));
        }
        self.shift += nanos;
        self.after_seam = true;
    }

    /// How far the queue must be moved to be shown from `position` on, and decoded in order.
    pub(super) fn least_move(&self, position: Nanos) -> Option<Nanos> {
        let head = self.head.as_ref()?;
        let decodable = self.last.as_ref().map(|last| last.due() + MILLISECOND - head.due());
        decodable.filter(|_| self.kind == Kind::Video).max(Some(position - head.start()))
    }

    /// The move of at least about `least` that leaves whole frames of silence before the head.
    pub(super) fn fit_to_silence(&self, least: Nanos) -> Option<Nanos> {
        let (head, last) = self.head.as_ref().zip(self.last.as_ref())?;
        let unit = Silence::of(&last.format)?.unit_ticks();
        // A gap that is only a container's rounding is not worth a frame.
        let rounding = last.ticks(MILLISECOND).min(unit / 2);
        let gap = (last.ticks(head.start() + least - last.end()) - rounding).max(0);
        let silence = (gap + unit - 1) / unit * unit;
        Some(last.nanos(last.time + last.duration + silence) - head.start())
    }

    /// Plays the head, and says whether its format is new. `None` if it has to be dropped.
    pub(super) fn take(&mut self) -> Result<Option<(Sample, bool)>, Fault> {
        let sample = self.advance()?.and_then(|sample| match (&self.last, self.kind) {
            (None, _) => Some(sample),
            (Some(last), Kind::Video) => Some(follow_video(last, sample)),
            (Some(last), _) => follow_audio(last, sample),
        });
        let Some(sample) = sample else { return Ok(None) };
        let same_format = |last: &Sample| Arc::ptr_eq(&last.format, &sample.format);
        // After a seam, parameter sets that came on the way no longer hold.
        let sets_format =
            std::mem::take(&mut self.after_seam) || !self.last.as_ref().is_some_and(same_format);
        self.note_played(&sample);
        Ok(Some((sample, sets_format)))
    }

    /// Plays a frame of silence, if one fits before `until`.
    pub(super) fn take_silence(&mut self, until: Nanos) -> Option<Sample> {
        let last = self.last.as_ref()?;
        let time = last.time + last.duration;
        let (data, duration) = Silence::of(&last.format)?.frame(last.ticks(until) - time)?;
        let sample = Sample::audio(&last.format, data, time, duration);
        self.note_played(&sample);
        Some(sample)
    }

    fn note_played(&mut self, sample: &Sample) {
        self.end = self.end.max(Some(sample.end()));
        self.last = Some(sample.clone());
    }
}

/// Puts a sample between its neighbours if it alone is far from them: its timestamp is damaged.
fn mend_stray(before: &Sample, sample: &mut Sample, after: Nanos) {
    let plausible = before.due() - MAX_STEP_BACK..after + MAX_STEP_BACK;
    if before.due() < after && !plausible.contains(&sample.due()) {
        sample.move_by(sample.ticks(before.due().midpoint(after)) - sample.decode_time);
    }
}

/// Makes decode times rise, and keeps frames from being shown before them.
fn follow_video(last: &Sample, sample: Sample) -> Sample {
    let decode_time = sample.decode_time.max(last.decode_time + 1);
    Sample { decode_time, time: sample.time.max(decode_time), ..sample }
}

/// Joins audio to the frame before, unless the file has a real gap there. A frame that really
/// overlaps it is dropped.
fn follow_audio(last: &Sample, mut sample: Sample) -> Option<Sample> {
    // Containers round times, and those of Vorbis are off by up to a quarter of its long block.
    // A lost frame of AAC or Opus, about 20 ms, has to count as a gap.
    let inaccuracy = if sample.format.codec == Codec::Pcm { 25 } else { 15 } * MILLISECOND;
    let tolerance = sample.ticks(inaccuracy).max(sample.duration / 2);
    let gap = sample.time - sample.ticks(last.end());
    if gap.abs() <= tolerance {
        sample.move_by(-gap);
    }
    (gap >= -tolerance).then_some(sample)
}
