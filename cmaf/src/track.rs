//! One track: puts its samples on the timeline, and later gives them their durations.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::fragment::{Entry, Run};
use crate::time::{Flicks, LONGEST_SPAN, MILLISECOND, SECOND, VIDEO_TICK, tick_at};
use crate::{Error, Format, Placement, Sample};

/// Audio within this of where the frame before it ended is joined to that frame. It is less than
/// a usual frame, so a lost one shows; and over half of one, so dropping one mends an overlap.
const AUDIO_SLACK: Flicks = 15 * MILLISECOND;

/// A hole in audio up to this long is added to the frame before it. Players do not wait out a
/// frame's stated duration, so a longer one must stay a hole, or they would lose sync.
const LONGEST_AUDIO_STRETCH: Flicks = 100 * MILLISECOND;

/// A keyframe reaches back over a hole up to this long. Players take a chunk's decode time for
/// its place in the playlist, and hls.js allows the two to differ by a second.
const LONGEST_KEYFRAME_REACH: Flicks = SECOND;

/// How long a video frame is taken to last until there have been two.
const USUAL_INTERVAL: Flicks = SECOND / 30;

/// A sample with its place on the timeline.
#[derive(Debug)]
pub(crate) struct Frame {
    pub(crate) data: Bytes,
    pub(crate) decode: Flicks,
    shown: Flicks,
    /// Exact for audio. For video a guess: the time since the frame before.
    pub(crate) length: Flicks,
    /// How much later it is decoded than its sample said, to begin a new format when it is shown.
    postponed: Flicks,
    pub(crate) keyframe: bool,
    /// Whether this is the track's first frame, or its first after a pause.
    pub(crate) resumes: bool,
    /// The format that starts here, until an init segment has taken it.
    pub(crate) new_format: Option<Format>,
}

impl Frame {
    pub(crate) fn end(&self) -> Flicks {
        self.decode + self.length
    }
}

/// How far back a new sample can still be put.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Floor {
    /// Nothing at all lies before this.
    pub(crate) origin: Flicks,
    /// The output has been given out up to here.
    pub(crate) written: Flicks,
    /// Cuts have been decided up to here.
    pub(crate) settled: Flicks,
}

#[derive(Debug)]
pub(crate) struct Track {
    number: u32,
    /// The format of the next sample.
    incoming: Format,
    /// The format of the last sample, or the one that the track starts with.
    accepted: Option<Format>,
    /// The format in the output's init segment; `None` until a track that was added late joins it.
    pub(crate) in_header: Option<Format>,
    pub(crate) queue: VecDeque<Frame>,
    /// The decode time and length of the last sample.
    last: Option<(Flicks, Flicks)>,
    /// The decode time of the last frame that resumed the track.
    running_since: Option<Flicks>,
    pub(crate) paused: bool,
    /// Where the video that has been given out ends.
    written_until: Option<Flicks>,
}

impl Track {
    pub(crate) fn new(number: u32, format: Format, in_header: bool) -> Self {
        let in_header = in_header.then(|| format.clone());
        Self {
            number,
            incoming: format,
            accepted: in_header.clone(),
            in_header,
            queue: VecDeque::new(),
            last: None,
            running_since: None,
            paused: false,
            written_until: None,
        }
    }

    pub(crate) fn number(&self) -> u32 {
        self.number
    }

    pub(crate) fn is_video(&self) -> bool {
        self.incoming.is_video()
    }

    pub(crate) fn set_format(&mut self, format: Format) -> Result<(), Error> {
        if format.is_video() != self.is_video() {
            return Err(Error::KindChanged);
        }
        self.incoming = format;
        Ok(())
    }

    /// Puts a new format into the init segment, at `position`. No frame reaches back beyond an init
    /// segment: players line the new timeline up by its first decode time, and would leave a hole.
    pub(crate) fn adopt(&mut self, format: Format, position: Option<Flicks>) {
        // Players that are built on FFmpeg read only the first init segment.
        let replaces = self.in_header.is_some() && format.has_parameter_sets();
        self.in_header = Some(if replaces { format.keeping_parameter_sets() } else { format });
        self.written_until = self.written_until.map(|until| until.max(position.unwrap_or(until)));
    }

    /// No sample is still to come before this time.
    pub(crate) fn known_until(&self) -> Option<Flicks> {
        let (decode, length) = self.last?;
        Some(decode + if self.is_video() { VIDEO_TICK } else { length })
    }

    /// Where the last sample ends.
    pub(crate) fn end(&self) -> Option<Flicks> {
        self.last.map(|(decode, length)| decode + length)
    }

    /// Whether the track had started, and was not paused, at `time`.
    pub(crate) fn runs_at(&self, time: Flicks) -> bool {
        self.running_since.is_some_and(|since| since <= time)
            && !(self.paused && self.end().is_some_and(|end| end < time))
    }

    /// The waiting frames that are decoded in `from..until`.
    pub(crate) fn frames(&self, from: Flicks, until: Flicks) -> impl Iterator<Item = &Frame> {
        let first = self.queue.partition_point(|frame| frame.decode < from);
        self.queue.range(first..).take_while(move |frame| frame.decode < until)
    }

    pub(crate) fn push(&mut self, sample: Sample, floor: Floor) -> Result<Placement, Error> {
        let audio_length = self.incoming.inspect(&sample.data)?;
        let changes = self.accepted.as_ref() != Some(&self.incoming);
        let placed = match audio_length {
            Some(length) => self.place_audio(&sample, length, changes, floor),
            None => self.place_video(&sample, changes, floor),
        };
        let Some((decode, shown, length)) = placed else { return Ok(Placement::Dropped) };

        // After a discontinuity, hls.js puts the first decode time where the last picture ended. With
        // B-frames that leaves a hole before the first picture, unless it is decoded as it is shown.
        let postponed = if changes && self.last.is_some() { shown - decode } else { 0 };
        let decode = decode + postponed;
        let resumes = self.paused || self.last.is_none();
        if resumes {
            self.running_since = Some(decode);
        }
        if changes {
            self.accepted = Some(self.incoming.clone());
        }
        self.paused = false;
        self.last = Some((decode, length));
        self.queue.push_back(Frame {
            data: sample.data,
            decode,
            shown,
            length,
            postponed,
            keyframe: sample.keyframe || !self.is_video(),
            resumes,
            new_format: changes.then(|| self.incoming.clone()),
        });
        let slack = if self.is_video() { 0 } else { AUDIO_SLACK };
        let delayed = shown > sample.time.snapped(self.incoming.tick()) + slack;
        Ok(if delayed { Placement::Delayed } else { Placement::OnTime })
    }

    fn place_video(&self, sample: &Sample, changes: bool, floor: Floor) -> Option<Place> {
        if !sample.keyframe && (changes || self.last.is_none()) {
            return None;
        }
        // A keyframe may end a segment, which it cannot do in the past.
        let earliest =
            if sample.keyframe { floor.written.max(floor.settled) } else { floor.written };
        let earliest = earliest.max(floor.origin).max(self.known_until().unwrap_or(Flicks::MIN));
        let shown = sample.time.snapped(VIDEO_TICK);
        let decode = sample.decode_time.map_or(shown, |time| time.snapped(VIDEO_TICK)).min(shown);
        let decode = tick_at(decode.max(earliest), VIDEO_TICK) * VIDEO_TICK;
        let length = match self.last {
            Some((before, _)) if decode - before <= SECOND => decode - before,
            _ => USUAL_INTERVAL,
        };
        Some((decode, shown.max(decode), length))
    }

    fn place_audio(
        &self,
        sample: &Sample,
        length: Flicks,
        changes: bool,
        floor: Floor,
    ) -> Option<Place> {
        let tick = self.incoming.tick();
        let mut start = sample.time.snapped(tick);
        match self.end() {
            Some(end) if start < end - AUDIO_SLACK => return None,
            Some(end) if start <= end + AUDIO_SLACK => start = end,
            _ => {}
        }
        // Another track's long frame may have carried the output past what is settled.
        if start + AUDIO_SLACK < floor.written.min(floor.settled).max(floor.origin) {
            return None;
        }
        // A new format ends a segment, which it cannot do in the past.
        let earliest = if changes { floor.settled.max(floor.origin) } else { floor.origin };
        let start = tick_at(start.max(earliest), tick) * tick;
        Some((start, start, length))
    }

    /// Takes the frames that are decoded before `before`, for a chunk that ends at `end`.
    pub(crate) fn take(&mut self, before: Flicks, end: Flicks, origin: Flicks) -> Vec<Run> {
        let Some(format) = self.in_header.clone() else { return Vec::new() };
        let tick = format.tick();
        let ticks = |time| tick_at(time, tick) - tick_at(origin, tick);

        let mut runs: Vec<Run> = Vec::new();
        let mut run_end = None;
        while let Some(frame) = self.queue.pop_front_if(|frame| frame.decode < before) {
            let next = self.queue.front().map(|next| next.decode);
            let due = self.queue.front().map(|next| next.decode - next.postponed);
            let (from, until) = match format.is_video() {
                true => self.video_span(&frame, due.filter(|&due| due < before.min(end)), end),
                false => audio_span(&frame, next, end),
            };
            let entry = Entry {
                duration: (ticks(until) - ticks(from)) as u32,
                composition_offset: ticks(frame.shown) - ticks(from),
                sync: frame.keyframe,
                data: frame.data,
            };
            match runs.last_mut() {
                Some(run) if run_end == Some(from) => run.entries.push(entry),
                _ => runs.push(Run {
                    track_number: self.number,
                    format: format.clone(),
                    decode_time: ticks(from) as u64,
                    entries: vec![entry],
                }),
            }
            run_end = Some(until);
        }
        runs
    }

    /// The decode times that a video frame covers; when it is shown does not change.
    ///
    /// It starts where the frame before it ended, since after a hole in decode time a Media Source
    /// player discards video up to the next keyframe.
    fn video_span(&mut self, frame: &Frame, next: Option<Flicks>, end: Flicks) -> (Flicks, Flicks) {
        let reach = if frame.keyframe { LONGEST_KEYFRAME_REACH } else { LONGEST_SPAN };
        let until = next.unwrap_or(end);
        let from = self.written_until.replace(until).filter(|from| frame.decode - from <= reach);
        (from.unwrap_or(frame.decode), until)
    }
}

/// A frame's decode time, the time it is shown, and its length.
type Place = (Flicks, Flicks, Flicks);

/// The times that an audio frame covers: its own, and a short hole after it within the chunk.
fn audio_span(frame: &Frame, next: Option<Flicks>, end: Flicks) -> (Flicks, Flicks) {
    let reaches = |&next: &Flicks| next <= end && next - frame.end() <= LONGEST_AUDIO_STRETCH;
    (frame.decode, next.filter(reaches).unwrap_or(frame.end()))
}
