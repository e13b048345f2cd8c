//! The muxer: keeps its outputs in step.

use std::collections::VecDeque;
use std::time::Duration;

use crate::config::Rules;
use crate::cut::{Requests, Segment};
use crate::output::Output;
use crate::plan::Horizon;
use crate::time::{Flicks, LONGEST_SPAN, duration, span};
use crate::track::{Floor, Track};
use crate::{Config, Error, Event, Format, OutputId, Placement, Sample, Time, TrackId};

/// Keeps a fragment well within the signed 32 bits of its data offsets.
const MAX_WAITING_BYTES: usize = 1 << 30;

/// What a waiting frame costs besides its payload, rounded up.
const FRAME_OVERHEAD: usize = 128;

/// Turns samples into init segments and chunks.
///
/// [`push`](Self::push) each track's samples in decode order, with the tracks interleaved in any
/// way, and [`pop`](Self::pop) until it has nothing more. A chunk comes once every track has
/// passed its end. A live caller also calls [`advance_to`](Self::advance_to), so that a track which
/// has gone silent does not hold back the others.
#[derive(Debug)]
pub struct Muxer {
    rules: Rules,
    outputs: Vec<Output>,
    /// `None` until it is known which sample is the earliest.
    segment: Option<Segment>,
    /// The time that is written as zero; `Flicks::MIN` until it is known.
    origin: Flicks,
    /// The latest time of any sample or advance; `None` before the first sample.
    latest: Option<Flicks>,
    advanced: Flicks,
    requests: Requests,
    finished: bool,
    waiting_bytes: usize,
    events: VecDeque<Event>,
}

impl Muxer {
    /// A muxer with no tracks yet.
    pub fn new(config: Config) -> Result<Self, Error> {
        let rules = config.rules()?;
        Ok(Self {
            rules,
            outputs: Vec::new(),
            segment: None,
            origin: rules.origin.unwrap_or(Flicks::MIN),
            latest: None,
            advanced: Flicks::MIN,
            requests: Requests::default(),
            finished: false,
            waiting_bytes: 0,
            events: VecDeque::new(),
        })
    }

    /// Adds a track in a new output of its own.
    ///
    /// An output that is added under way begins with the open segment, and has gaps up to its
    /// first sample. With video in several outputs, a keyframe in any of them can end a segment.
    pub fn add_track(&mut self, format: Format) -> TrackId {
        let output = OutputId(self.outputs.len());
        self.outputs.push(Output::new(output, format));
        TrackId { output, index: 0 }
    }

    /// Adds a track to `output`, which takes one video track and any number of audio tracks.
    ///
    /// If the output is under way, the track's first sample starts a segment with a new init
    /// segment.
    pub fn add_track_to(&mut self, output: OutputId, format: Format) -> Result<TrackId, Error> {
        self.outputs.get_mut(output.0).ok_or(Error::UnknownId)?.add_track(format)
    }

    /// Sets the format of the track's next samples. If it differs, the next sample (for video,
    /// the next keyframe) starts a segment with a new init segment.
    pub fn set_format(&mut self, track: TrackId, format: Format) -> Result<(), Error> {
        self.track_mut(track)?.set_format(format)
    }

    /// Adds the track's next sample.
    pub fn push(&mut self, track: TrackId, sample: Sample) -> Result<Placement, Error> {
        let decode = sample.decode_time.unwrap_or(sample.time).min(sample.time).flicks();
        let latest = self.latest.unwrap_or(decode.max(self.origin));
        check_step(latest, decode)?;
        check_step(latest, sample.time.flicks())?;
        let bytes = sample.data.len() + FRAME_OVERHEAD;
        if self.waiting_bytes + bytes > MAX_WAITING_BYTES {
            self.count_waiting_bytes();
            if self.waiting_bytes + bytes > MAX_WAITING_BYTES {
                return Err(Error::Full);
            }
        }

        let floor = self.floor(track.output);
        let placement = self.track_mut(track)?.push(sample, floor)?;
        if placement != Placement::Dropped {
            self.latest = Some(latest.max(decode));
            self.waiting_bytes += bytes;
        }
        Ok(placement)
    }

    /// Says that no track has a sample still to come that is decoded before `time`.
    ///
    /// A live caller passes the present less the delay that it allows its input, several times per
    /// chunk. Before the first sample this does nothing.
    pub fn advance_to(&mut self, time: Time) -> Result<(), Error> {
        let time = time.flicks();
        if let Some(latest) = self.latest.filter(|_| !self.finished) {
            check_step(latest, time.max(latest))?;
            self.latest = Some(latest.max(time));
            self.advanced = self.advanced.max(time);
        }
        Ok(())
    }

    /// Stops waiting for a track that is muted or has ended, until its next sample. If that is a
    /// keyframe, a chunk or more into a segment, it starts a new one.
    pub fn pause(&mut self, track: TrackId) -> Result<(), Error> {
        self.track_mut(track)?.paused = true;
        Ok(())
    }

    /// Ends the open segment at the next keyframe, without waiting for its minimum length.
    pub fn end_segment(&mut self) {
        self.requests.at_keyframe = true;
    }

    /// Ends a segment at `time` even without a keyframe, or as soon as it can if that has passed.
    /// It replaces an earlier such request.
    pub fn end_segment_at(&mut self, time: Time) {
        self.requests.at_time = Some(time.flicks());
    }

    /// Lets segments last up to `longest`, the open one included, if that is more than they may now.
    pub fn extend_max_segment(&mut self, longest: Duration) {
        let more = (span(longest).min(LONGEST_SPAN) - self.rules.max_segment).max(0);
        self.rules.max_segment += more;
        self.segment.iter_mut().for_each(|segment| segment.deadline += more);
    }

    /// How much media waits for its chunk, in the output that has the most, once [`pop`](Self::pop)
    /// has given all that it can.
    pub fn pending(&self) -> Duration {
        let Some(segment) = &self.segment else { return Duration::ZERO };
        let written = self.outputs.iter().filter_map(Output::position).min();
        duration(segment.settled.saturating_sub(written.unwrap_or(segment.start)).max(0))
    }

    /// Ends the input. [`pop`](Self::pop) then gives all that is left.
    pub fn finish(&mut self) {
        if std::mem::replace(&mut self.finished, true) {
            return;
        }
        let end = self.tracks().filter_map(Track::end).fold(self.advanced, Flicks::max);
        self.cut_until(end);
        let advanced = self.advanced;
        self.give_chunks(end, |output| output.final_cut(advanced).map(Horizon::Cut));
    }

    /// The next init segment or chunk, if one is ready. Each output's come in order, and no output
    /// starts a segment before all have ended the one before it.
    pub fn pop(&mut self) -> Option<Event> {
        if self.events.is_empty() && !self.finished {
            let known = self.known_until()?;
            self.cut_until(known);
            self.give_chunks(known, |_| Some(Horizon::Open(known)));
        }
        self.events.pop_front()
    }

    fn tracks(&self) -> impl Iterator<Item = &Track> {
        self.outputs.iter().flat_map(Output::tracks)
    }

    fn track_mut(&mut self, id: TrackId) -> Result<&mut Track, Error> {
        if self.finished {
            return Err(Error::Finished);
        }
        let output = self.outputs.get_mut(id.output.0);
        output.and_then(|output| output.track_mut(id.index)).ok_or(Error::UnknownId)
    }

    /// `waiting_bytes` only ever grows, so this sets it right when it seems to be at its limit.
    fn count_waiting_bytes(&mut self) {
        let frames = self.tracks().flat_map(|track| &track.queue);
        self.waiting_bytes = frames.map(|frame| frame.data.len() + FRAME_OVERHEAD).sum();
    }

    fn floor(&self, output: OutputId) -> Floor {
        let origin = self.origin;
        let Some(segment) = &self.segment else {
            return Floor { origin, written: origin, settled: origin };
        };
        let position = self.outputs.get(output.0).and_then(Output::position);
        let written = position.unwrap_or(segment.start);
        Floor { origin, written, settled: segment.settled }
    }

    /// The time before which all samples are in, or are no longer waited for.
    fn known_until(&self) -> Option<Flicks> {
        let known = |track: &Track| track.known_until().unwrap_or(Flicks::MIN);
        let slowest = self.tracks().filter(|track| !track.paused).map(known).min();
        let settled = self.segment.as_ref().map(|segment| segment.settled);
        [slowest, settled, Some(self.advanced), Some(self.latest? - self.rules.max_wait)]
            .into_iter()
            .flatten()
            .max()
    }

    /// Completes every segment that ends before `known`.
    fn cut_until(&mut self, known: Flicks) {
        if self.segment.is_none() {
            let firsts = self.tracks().filter_map(|track| track.queue.front());
            let Some(start) = firsts.map(|frame| frame.decode).min().filter(|&at| at < known)
            else {
                return;
            };
            self.origin = self.rules.origin.unwrap_or(start);
            self.segment = Some(Segment::first(start, &self.rules));
        }
        while let Some(cut) = self
            .segment
            .as_ref()
            .and_then(|segment| segment.find_cut(&self.outputs, known, &self.rules, self.requests))
        {
            self.give_chunks(cut, |_| Some(Horizon::Cut(cut)));
            self.requests = self.requests.after(cut);
            self.segment = self.segment.as_ref().map(|s| s.next(cut, &self.outputs, &self.rules));
        }
    }

    /// Gives the chunks of the open segment, which does not end before `known`.
    fn give_chunks(&mut self, known: Flicks, horizon: impl Fn(&Output) -> Option<Horizon>) {
        let Some(segment) = &mut self.segment else { return };
        let target = self.rules.target();
        let plan = |output: &Output, segment: &Segment| {
            horizon(output).and_then(|horizon| output.plan(segment, target, horizon))
        };
        segment.settled = known;
        if !segment.begun {
            // Formats are taken up only when the first chunk is due, so that they count as one change.
            if self.outputs.iter().all(|output| plan(output, segment).is_none()) {
                return;
            }
            let mut changed = false;
            for output in &mut self.outputs {
                changed |= output.adopt_formats(known);
            }
            segment.epoch += u64::from(changed);
            segment.begun = true;
        }
        for output in &mut self.outputs {
            while let Some(plan) = plan(output, segment) {
                self.events.extend(output.take_header().map(Event::Header));
                self.events.push_back(Event::Chunk(output.take_chunk(plan, segment, self.origin)));
                if plan.ends_segment {
                    break;
                }
            }
        }
    }
}

fn check_step(from: Flicks, to: Flicks) -> Result<(), Error> {
    let step = to.saturating_sub(from).saturating_abs();
    if step > LONGEST_SPAN { Err(Error::Jump(duration(step))) } else { Ok(()) }
}
