//! The audio and the video of a stream, on their way to its sink.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{EndpointError, Format, Kind, RoomTime};
use tympan_rtp::Frame;

use super::audio::GaplessAac;
use super::input::{Change, Input};
use super::ladder::Ladder;
use super::startup_buffer::StartupBuffer;
use super::{OFFLINE_WAIT, Sink};

/// What live and offline streams have in common.
pub(super) struct Tracks {
    pub(super) startup: StartupBuffer,
    pub(super) start: Option<RoomTime>,
    pub(super) video: Ladder,
    pub(super) audio: GaplessAac,
    /// The audio's format, as the sink knows it.
    audio_format: Option<Arc<Format>>,
    /// Media is complete up to here.
    pub(super) complete: RoomTime,
    /// The first thing to go wrong with the present tracks, and whether it has been told.
    trouble: Option<(String, bool)>,
}

impl Tracks {
    pub(super) fn new(
        keyframe_interval: Option<Duration>,
        audio_bitrate: u32,
    ) -> Result<Self, EndpointError> {
        Ok(Self {
            startup: StartupBuffer::default(),
            start: None,
            video: Ladder::new(keyframe_interval),
            audio: GaplessAac::new(audio_bitrate)?,
            audio_format: None,
            complete: RoomTime::from_nanos(i64::MIN),
            trouble: None,
        })
    }

    /// Passes the inputs on, or holds them until `find_start` knows where the timeline starts.
    pub(super) fn push(
        &mut self,
        mut inputs: Vec<Input>,
        find_start: impl FnOnce(&mut StartupBuffer) -> Option<RoomTime>,
        sink: &mut impl Sink,
    ) {
        if self.start.is_none() {
            inputs.into_iter().for_each(|input| self.startup.hold(input));
            self.startup.forget_if_vacant();
            let Some(start) = find_start(&mut self.startup) else { return };
            (self.start, self.complete) = (Some(start), start);
            self.audio.start_at(start);
            inputs = mem::take(&mut self.startup).held;
        }
        for input in inputs {
            let taken = self.take(input, sink);
            self.note(taken);
        }
    }

    /// Gives the sink all that is held back.
    pub(super) fn finish(&mut self, sink: &mut impl Sink) {
        let until = self.video.newest.unwrap_or(self.complete);
        let finished = self.audio.finish(until).and_then(|()| self.pass_audio(sink));
        self.note(finished);
    }

    pub(super) fn pass_audio(&mut self, sink: &mut impl Sink) -> Result<(), EndpointError> {
        while let Some((format, frame)) = self.audio.pop() {
            self.set_audio_format(format, sink)?;
            sink.push_audio(&frame)?;
        }
        self.audio.format().cloned().map_or(Ok(()), |format| self.set_audio_format(format, sink))
    }

    pub(super) fn note(&mut self, result: Result<(), EndpointError>) {
        if let Err(error) = result {
            self.trouble.get_or_insert_with(|| (error.to_string(), false));
        }
    }

    pub(super) fn take_trouble(&mut self) -> Option<String> {
        let (reason, told) = self.trouble.as_mut()?;
        (!mem::replace(told, true)).then(|| reason.clone())
    }

    fn set_audio_format(
        &mut self,
        format: Arc<Format>,
        sink: &mut impl Sink,
    ) -> Result<(), EndpointError> {
        if self.audio_format.as_ref() != Some(&format) {
            sink.set_audio_format(self.audio_format.insert(format))?;
        }
        Ok(())
    }

    fn take(&mut self, input: Input, sink: &mut impl Sink) -> Result<(), EndpointError> {
        let Input { kind, layer, change } = input;
        if let Change::Source(_) = change {
            self.trouble.take_if(|(_, told)| *told);
        }
        match (kind, change) {
            (Kind::Video, Change::Source(layers)) => self.video.set_source(layers),
            (Kind::Video, Change::Format(format)) => self.video.set_video_format(layer, format),
            (Kind::Video, Change::Flow(flow)) => self.video.layers[layer].flow = flow,
            (Kind::Video, Change::Frame(frame)) => {
                self.video.push_video(layer, &self.not_before_start(frame), sink)?;
            }
            (Kind::Audio, Change::Source(tracks)) => self.audio.set_source(tracks > 0),
            (Kind::Audio, Change::Format(format)) => self.audio.set_format(&format, sink)?,
            (Kind::Audio, Change::Flow(flow)) => self.audio.flow = flow,
            (Kind::Audio, Change::Frame(frame)) => self.audio.push(&frame)?,
            _ => {}
        }
        Ok(())
    }

    /// A cached GOP can be of any age, and no sink should see a long jump.
    fn not_before_start(&self, mut frame: Frame) -> Frame {
        let earliest = self.start.unwrap_or_default().max(self.complete - OFFLINE_WAIT);
        frame.room_time = frame.room_time.max(earliest);
        frame.room_decode_time = frame.room_decode_time.max(earliest);
        frame
    }
}
