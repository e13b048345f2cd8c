//! From the frames of one pipeline to CMAF, without a hole in its timeline.
//!
//! It takes the time as an argument and does no I/O. All times are the room's.

mod audio;
mod ladder;
mod layers;
mod pace;
mod placeholder;
mod rendition;
mod startup_buffer;

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use tympan_cmaf::{Event, Muxer, OutputId, Time};
use tympan_engine::{EndpointError, Kind, RoomTime};
use tympan_rtp::Frame;

use self::audio::Audio;
use self::ladder::Ladder;
use self::pace::Pace;
use self::startup_buffer::StartupBuffer;
use crate::Hls;
use crate::reader::{Flow, Input, Lane};

/// How far one track of a file may be stored ahead of the other.
const OFFLINE_WAIT: Duration = Duration::from_secs(60);
/// A live frame that is further ahead of the clock has a wrong time.
const FURTHEST_AHEAD: Duration = Duration::from_secs(10);
/// Late audio is lost, while a late picture is only shown late, so audio is given longer.
const AUDIO_WAIT: Duration = Duration::from_millis(100);
/// When audio and video stop together, the network has probably stalled and will deliver both.
const STALL_WAIT: Duration = Duration::from_millis(800);
/// How long a playlist that keeps everything stands still when its tracks have ended, in case it
/// is about to be finished.
const TAIL_WAIT: Duration = Duration::from_millis(500);
/// How long a last picture is taken to last.
const LAST_FRAME: Duration = Duration::from_millis(33);
/// A segment that is cut at its maximum falls short of it by less than this.
const CUT_SLACK: Duration = Duration::from_millis(100);
/// Players need one whole segment to start, so the first is cut short: after this long at a
/// keyframe that is asked for, and after twice as long without.
const FIRST_SEGMENT: Duration = Duration::from_millis(600);

fn muxer_time(time: RoomTime) -> Time {
    Time::from_nanos(time.as_nanos())
}

/// How far the first segment of a low-latency pipeline has come.
#[derive(Clone, Copy, Debug)]
enum FirstSegment {
    Open,
    KeyframeAsked(RoomTime),
    Done,
}

pub(crate) struct Packager {
    offline: bool,
    keeps_everything: bool,
    longest_segment: Duration,
    startup: StartupBuffer,
    start: Option<RoomTime>,
    ladder: Ladder,
    audio: Audio,
    pace: Pace,
    /// Media is complete up to here.
    complete: RoomTime,
    tail: Option<RoomTime>,
    first_segment: FirstSegment,
    at_segment_start: bool,
    keyframe_requests: Vec<usize>,
    /// The first thing to go wrong with the present tracks, and whether it has been told.
    trouble: Option<(String, bool)>,
}

impl Packager {
    pub(crate) fn new(settings: Arc<Hls>, offline: bool) -> Result<Self, EndpointError> {
        let low_latency = settings.part_target(offline).is_some();
        let muxer = Muxer::new(settings.muxer_config(offline))?;
        Ok(Self {
            offline,
            keeps_everything: settings.window.is_none(),
            longest_segment: settings.longest_segment(offline),
            startup: StartupBuffer::default(),
            start: None,
            audio: Audio::new(settings.audio_bitrate)?,
            ladder: Ladder::new(settings, muxer, offline),
            pace: Pace::default(),
            complete: RoomTime::from_nanos(i64::MIN),
            tail: None,
            first_segment: if low_latency { FirstSegment::Open } else { FirstSegment::Done },
            at_segment_start: true,
            keyframe_requests: Vec::new(),
            trouble: None,
        })
    }

    pub(crate) fn has_started(&self) -> bool {
        self.start.is_some()
    }

    /// Takes what has been read, and fills in what is missing by `now`.
    pub(crate) fn process(&mut self, mut inputs: Vec<Input>, now: RoomTime) {
        if !self.offline {
            let count = inputs.len();
            inputs.retain(|input| match input {
                Input::Frame(_, frame) => frame.room_time <= now + FURTHEST_AHEAD,
                _ => true,
            });
            if inputs.len() < count {
                self.note(Err("its frames are too far ahead of the room's clock".into()));
            }
            self.pace.observe(&inputs, now);
        }
        if self.has_started() {
            self.take_all(inputs);
        } else {
            inputs.into_iter().for_each(|input| self.startup.hold(input));
            self.startup.forget_if_vacant();
            self.try_to_start(now, false);
            self.keyframe_requests.extend(self.startup.awaited_layers());
        }
        if self.has_started() {
            let advanced = if self.offline { self.advance_offline() } else { self.advance_live() };
            self.note(advanced);
        }
    }

    /// Ends the input. [`pop`](Self::pop) then gives all that is left.
    pub(crate) fn finish(&mut self, now: RoomTime) {
        if !self.has_started() {
            self.try_to_start(now, true);
        }
        let until = self.ladder.newest.unwrap_or(self.complete);
        let finished = self.audio.finish(until).and_then(|()| self.pass_audio());
        self.note(finished);
        self.ladder.muxer.finish();
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        let event = self.ladder.muxer.pop()?;
        if let Event::Chunk(chunk) = &event {
            let opens_segment = mem::replace(&mut self.at_segment_start, chunk.ends_segment());
            if chunk.ends_segment() {
                self.first_segment = FirstSegment::Done;
            }
            // Without parts, a segment is seen only once it is whole, so judge by the one before.
            let lacks_keyframe = match chunk.ends_segment() {
                true => chunk.duration() + CUT_SLACK >= self.longest_segment,
                false => opens_segment && !chunk.is_independent(),
            };
            if lacks_keyframe && self.ladder.layers.len() == 1 {
                // Otherwise keyframes that are further apart than segments would seldom open one.
                self.ladder.muxer.end_segment();
            }
        }
        Some(event)
    }

    /// Where the last publisher left a playlist that keeps everything, which has run on since.
    pub(crate) fn tail(&self) -> Option<RoomTime> {
        self.tail
    }

    pub(crate) fn frame_rates(&self) -> impl Iterator<Item = (OutputId, f64)> {
        self.ladder.frame_rates()
    }

    /// The layers whose publisher should be asked for a keyframe.
    pub(crate) fn take_keyframe_requests(&mut self) -> Vec<usize> {
        mem::take(&mut self.keyframe_requests)
    }

    /// Why media had to be left out. It is told once for each set of tracks.
    pub(crate) fn take_trouble(&mut self) -> Option<String> {
        let (reason, told) = self.trouble.as_mut()?;
        (!mem::replace(told, true)).then(|| reason.clone())
    }

    fn note(&mut self, result: Result<(), EndpointError>) {
        if let Err(error) = result {
            self.trouble.get_or_insert_with(|| (error.to_string(), false));
        }
    }

    fn try_to_start(&mut self, now: RoomTime, last_call: bool) {
        self.start = match self.offline {
            true => self.startup.offline_start(last_call),
            false => self.startup.live_start(now, last_call),
        };
        if let Some(start) = self.start {
            self.complete = start;
            self.audio.start_at(start);
            let held = mem::take(&mut self.startup).held;
            self.take_all(held);
        }
    }

    fn take_all(&mut self, inputs: Vec<Input>) {
        for input in inputs {
            let taken = self.take(input);
            self.note(taken);
        }
    }

    fn take(&mut self, input: Input) -> Result<(), EndpointError> {
        match input {
            Input::Source(kind, lanes) => {
                self.trouble.take_if(|(_, told)| *told);
                match kind {
                    Kind::Video => self.ladder.set_source(lanes),
                    Kind::Audio => self.audio.set_source(lanes > 0),
                    _ => {}
                }
            }
            Input::Format(Lane::Video(layer), format) => {
                self.ladder.set_video_format(layer, format)
            }
            Input::Flow(Lane::Video(layer), flow) => self.ladder.layers[layer].flow = flow,
            Input::Frame(Lane::Video(layer), frame) => {
                self.ladder.push_video(layer, &self.not_before_start(frame))?;
            }
            Input::Format(Lane::Audio, format) => self.audio.set_format(&format)?,
            Input::Flow(Lane::Audio, flow) => self.audio.flow = flow,
            Input::Frame(Lane::Audio, frame) => self.audio.push(&frame)?,
        }
        Ok(())
    }

    /// A cached GOP can be of any age, and the muxer takes no jump of over an hour.
    fn not_before_start(&self, mut frame: Frame) -> Frame {
        let earliest = self.start.unwrap_or_default().max(self.complete - OFFLINE_WAIT);
        frame.room_time = frame.room_time.max(earliest);
        frame.room_decode_time = frame.room_decode_time.max(earliest);
        frame
    }

    /// Gives what follows the last publisher segments of its own, so that it can be left out if no
    /// other comes. Says whether the timeline goes on.
    fn mark_tail(&mut self) -> bool {
        if !self.keeps_everything || !self.ladder.layers.is_empty() || self.audio.has_source() {
            self.tail = None;
        } else if self.tail.is_none() {
            let video = self.ladder.newest.map_or(self.complete, |newest| newest + LAST_FRAME);
            let end = video.max(self.audio.end());
            if self.pace.horizon() < end + TAIL_WAIT {
                return false;
            }
            self.ladder.muxer.end_segment_at(muxer_time(end));
            self.tail = Some(end);
        }
        true
    }

    fn pass_audio(&mut self) -> Result<(), EndpointError> {
        while let Some((format, sample)) = self.audio.pop() {
            self.ladder.set_audio_format(&format)?;
            self.ladder.push_audio(&sample)?;
        }
        self.audio.format().map_or(Ok(()), |format| self.ladder.set_audio_format(format))
    }

    fn advance_offline(&mut self) -> Result<(), EndpointError> {
        let video = self.ladder.newest.unwrap_or(self.complete);
        self.complete = self.complete.max(video.max(self.audio.end()) - OFFLINE_WAIT);
        self.audio.fill_to(if self.audio.flow == Flow::Stopped { video } else { self.complete })?;
        self.pass_audio()?;
        self.ladder.release_ended()?;
        Ok(self.ladder.muxer.advance_to(muxer_time(self.complete))?)
    }

    fn advance_live(&mut self) -> Result<(), EndpointError> {
        self.ladder.cover_missing_video(self.complete)?;
        // A player cannot add a track once it plays, so there is always one for audio.
        self.audio.ensure_track()?;

        if !self.mark_tail() {
            return Ok(());
        }
        let (horizon, video) = (self.pace.horizon(), self.ladder.newest);
        let silent_until = match self.audio.flow {
            Flow::Running if video > Some(horizon - AUDIO_WAIT) => horizon - AUDIO_WAIT,
            Flow::Running => horizon - STALL_WAIT,
            Flow::Quiet | Flow::Stopped => video.map_or(horizon, |video| video.max(horizon)),
        };
        self.audio.fill_to(silent_until)?;
        self.pass_audio()?;

        self.complete = self.complete.max(horizon.min(self.audio.end()));
        self.ladder.cover_stalls(self.complete, self.audio.has_source())?;
        self.hurry_first_segment();
        self.keyframe_requests = self.ladder.keyframe_requests(self.complete);
        Ok(self.ladder.muxer.advance_to(muxer_time(self.complete))?)
    }

    fn hurry_first_segment(&mut self) {
        let time = self.complete;
        match self.first_segment {
            // The first pass may still find a whole segment in what was kept.
            FirstSegment::Open if self.at_segment_start => {}
            FirstSegment::Open if self.start.is_some_and(|at| time.since(at) >= FIRST_SEGMENT) => {
                self.ladder.muxer.end_segment();
                self.ladder.hurry_keyframes();
                self.first_segment = FirstSegment::KeyframeAsked(time);
            }
            FirstSegment::KeyframeAsked(at) if time.since(at) >= FIRST_SEGMENT => {
                self.ladder.muxer.end_segment_at(muxer_time(time));
                self.first_segment = FirstSegment::Done;
            }
            _ => {}
        }
    }
}
