//! A continuous stream into a CMAF muxer, with an output for each rendition.

use std::mem;
use std::time::Duration;

use tympan_cmaf::{Error, Event, Muxer, OutputId, Placement, Sample, Time, TrackId};
use tympan_engine::{EndpointError, Format, RoomTime};
use tympan_media::stream::Sink;
use tympan_rtp::Frame;

use crate::Hls;

/// A segment that is cut at its maximum falls short of it by less than this.
pub(super) const CUT_SLACK: Duration = Duration::from_millis(100);
/// The frame rate is the highest over any stretch of this length.
const RATE_WINDOW: Duration = Duration::from_secs(2);
/// Stands in until there have been two frames, since Apple asks for a rate with all video.
const USUAL_RATE: f64 = 30.0;

pub(super) fn muxer_time(time: RoomTime) -> Time {
    Time::from_nanos(time.as_nanos())
}

pub(crate) struct Segmenter {
    pub(super) muxer: Muxer,
    outputs: Vec<Output>,
    audio_format: Option<tympan_cmaf::Format>,
    pub(super) longest_segment: Duration,
    pub(super) at_segment_start: bool,
    pub(super) first_gop: FirstGop,
}

#[derive(Default)]
pub(super) struct FirstGop {
    /// The times of the first two keyframes of the first rendition.
    keyframes: Vec<RoomTime>,
    pub(super) has_b_frames: bool,
}

impl FirstGop {
    pub(super) fn has_begun(&self) -> bool {
        !self.keyframes.is_empty()
    }

    pub(super) fn end(&self) -> Option<RoomTime> {
        self.keyframes.get(1).copied()
    }

    fn note(&mut self, frame: &Frame) {
        self.has_b_frames |= frame.room_decode_time != frame.room_time;
        if frame.keyframe && self.end().is_none() {
            self.keyframes.push(frame.room_decode_time);
        }
    }
}

#[derive(Default)]
struct Output {
    video: Option<TrackId>,
    audio: Option<TrackId>,
    rate: FrameRate,
}

impl Output {
    fn id(&self) -> Option<OutputId> {
        self.video.or(self.audio).map(TrackId::output)
    }

    /// Sets the format of its video or its audio, and adds the track if it is new.
    fn set_format(&mut self, muxer: &mut Muxer, format: tympan_cmaf::Format) -> Result<(), Error> {
        let output = self.id();
        match (if format.is_video() { &mut self.video } else { &mut self.audio }, output) {
            (Some(track), _) => muxer.set_format(*track, format)?,
            (new, Some(output)) => *new = Some(muxer.add_track_to(output, format)?),
            (new, None) => *new = Some(muxer.add_track(format)),
        }
        Ok(())
    }
}

impl Segmenter {
    pub(super) fn new(settings: &Hls) -> Result<Self, EndpointError> {
        Ok(Self {
            muxer: Muxer::new(settings.muxer_config())?,
            outputs: vec![Output::default()],
            audio_format: None,
            longest_segment: settings.longest_segment(),
            at_segment_start: true,
            first_gop: FirstGop::default(),
        })
    }

    pub(super) fn extend(&mut self, longest_segment: Duration) {
        self.muxer.extend_max_segment(longest_segment);
        self.longest_segment = longest_segment;
    }

    /// The muxer's next event. With `follows_gops`, a segment that lacks its keyframe ends at the
    /// next one: else keyframes that are further apart than segments would seldom open one.
    pub(super) fn pop(&mut self, follows_gops: bool) -> Option<Event> {
        let event = self.muxer.pop()?;
        if let Event::Chunk(chunk) = &event {
            let opens_segment = mem::replace(&mut self.at_segment_start, chunk.ends_segment());
            // Without parts, a segment is seen only once it is whole, so judge by the one before.
            let lacks_keyframe = match chunk.ends_segment() {
                true => chunk.duration() + CUT_SLACK >= self.longest_segment,
                false => opens_segment && !chunk.is_independent(),
            };
            if lacks_keyframe && follows_gops {
                self.muxer.end_segment();
            }
        }
        Some(event)
    }

    pub(super) fn renditions(&self) -> usize {
        self.outputs.len()
    }

    pub(super) fn frame_rates(&self) -> Vec<(OutputId, f64)> {
        let rate = |output: &Output| {
            let measured = output.rate.highest.or_else(|| output.rate.so_far());
            measured.or(output.video.map(|_| USUAL_RATE))
        };
        self.outputs.iter().filter_map(|output| output.id().zip(rate(output))).collect()
    }

    fn push(&mut self, rendition: usize, frame: &Frame) -> Result<Option<Placement>, Error> {
        if rendition == 0 {
            self.first_gop.note(frame);
        }
        let sample = Sample::new(frame.data.clone(), muxer_time(frame.room_time))
            .with_decode_time(muxer_time(frame.room_decode_time))
            .with_keyframe(frame.keyframe);
        self.outputs[rendition].video.map(|track| self.muxer.push(track, sample)).transpose()
    }
}

impl Sink for Segmenter {
    fn check(&self, format: &Format) -> Result<(), EndpointError> {
        Ok(tympan_cmaf::Format::try_from(format).map(drop)?)
    }

    fn set_video_format(&mut self, rendition: usize, format: &Format) -> Result<(), EndpointError> {
        self.outputs.resize_with(self.outputs.len().max(rendition + 1), Output::default);
        let formats = [format.try_into()?].into_iter().chain(self.audio_format.clone());
        for format in formats {
            self.outputs[rendition].set_format(&mut self.muxer, format)?;
        }
        Ok(())
    }

    fn push_video(&mut self, rendition: usize, frame: &Frame) -> Result<(), EndpointError> {
        if self.push(rendition, frame)? == Some(Placement::OnTime) {
            self.outputs[rendition].rate.count(frame.room_decode_time);
        }
        Ok(())
    }

    fn push_still(&mut self, rendition: usize, frame: &Frame) -> Result<(), EndpointError> {
        Ok(self.push(rendition, frame).map(drop)?)
    }

    fn end_video(&mut self, rendition: usize) -> Result<(), EndpointError> {
        Ok(self.outputs[rendition].video.map_or(Ok(()), |track| self.muxer.pause(track))?)
    }

    fn set_audio_format(&mut self, format: &Format) -> Result<(), EndpointError> {
        let format = self.audio_format.insert(format.try_into()?);
        for output in &mut self.outputs {
            output.set_format(&mut self.muxer, format.clone())?;
        }
        Ok(())
    }

    fn push_audio(&mut self, frame: &Frame) -> Result<(), EndpointError> {
        let sample = Sample::new(frame.data.clone(), muxer_time(frame.room_time));
        for track in self.outputs.iter().filter_map(|output| output.audio) {
            self.muxer.push(track, sample.clone())?;
        }
        Ok(())
    }
}

#[derive(Debug, Default)]
struct FrameRate {
    /// The first frame of the stretch that is being measured, and the last.
    stretch: Option<(RoomTime, RoomTime)>,
    intervals: u32,
    highest: Option<f64>,
}

impl FrameRate {
    fn count(&mut self, time: RoomTime) {
        let Some((first, last)) = &mut self.stretch else {
            return self.stretch = Some((time, time));
        };
        *last = time;
        self.intervals += 1;
        if time.since(*first) >= RATE_WINDOW {
            self.highest = self.highest.into_iter().chain(self.so_far()).reduce(f64::max);
            (self.stretch, self.intervals) = (Some((time, time)), 0);
        }
    }

    fn so_far(&self) -> Option<f64> {
        let (first, last) = self.stretch.filter(|(first, last)| first < last)?;
        Some(f64::from(self.intervals) / last.since(first).as_secs_f64())
    }
}
