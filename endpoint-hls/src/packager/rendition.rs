//! One rung of the ladder: an output of the muxer, with video and audio.

use std::time::Duration;

use bytes::Bytes;
use tympan_cmaf::{Error, Format, Muxer, OutputId, Placement, Sample, TrackId};
use tympan_engine::{Codec, RoomTime};
use tympan_rtp::Frame;

use super::muxer_time;
use super::placeholder::black_keyframe;

/// The frame rate is the highest over any stretch of this length.
const RATE_WINDOW: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Rendition {
    /// The layer that it is for, and that layer's size.
    pub(super) home: Option<usize>,
    pub(super) pixels: u64,
    /// The layer whose frames it can take now, having had its keyframe.
    pub(super) source: Option<usize>,
    video: Option<TrackId>,
    audio: Option<TrackId>,
    keyframe: Option<Bytes>,
    newest: RoomTime,
    rate: FrameRate,
}

impl Rendition {
    pub(super) fn output(&self) -> Option<OutputId> {
        self.video.or(self.audio).map(TrackId::output)
    }

    /// Sets the format of its video or its audio, and adds the track if it is new.
    pub(super) fn set_format(&mut self, muxer: &mut Muxer, format: Format) -> Result<(), Error> {
        let output = self.output();
        match (if format.is_video() { &mut self.video } else { &mut self.audio }, output) {
            (Some(track), _) => muxer.set_format(*track, format)?,
            (new, Some(output)) => *new = Some(muxer.add_track_to(output, format)?),
            (new, None) => *new = Some(muxer.add_track(format)),
        }
        Ok(())
    }

    pub(super) fn has_video(&self) -> bool {
        self.video.is_some()
    }

    pub(super) fn push_audio(&self, muxer: &mut Muxer, sample: Sample) -> Result<(), Error> {
        self.audio.map_or(Ok(()), |track| muxer.push(track, sample).map(drop))
    }

    pub(super) fn push_video(&mut self, muxer: &mut Muxer, frame: &Frame) -> Result<(), Error> {
        let Some(track) = self.video else { return Ok(()) };
        let sample = Sample::new(frame.data.clone(), muxer_time(frame.room_time))
            .with_decode_time(muxer_time(frame.room_decode_time))
            .with_keyframe(frame.keyframe);
        if muxer.push(track, sample)? == Placement::OnTime && self.source.is_some() {
            self.rate.count(frame.room_decode_time);
        }
        self.newest = frame.room_time;
        if frame.keyframe {
            self.keyframe = Some(frame.data.clone());
        }
        Ok(())
    }

    /// Whether it has had video, and none for `patience` before `time`.
    pub(super) fn has_stalled(&self, time: RoomTime, patience: Duration) -> bool {
        self.keyframe.is_some() && time.since(self.newest) >= patience
    }

    /// Repeats the last keyframe at `time`. Only another keyframe can follow it.
    pub(super) fn freeze(&mut self, muxer: &mut Muxer, time: RoomTime) -> Result<(), Error> {
        let Some(keyframe) = self.keyframe.clone() else { return Ok(()) };
        self.source = None;
        self.push_video(muxer, &Frame::new(keyframe, 0, time).with_keyframe(true))
    }

    pub(super) fn show_black(
        &mut self,
        muxer: &mut Muxer,
        codec: Codec,
        time: RoomTime,
    ) -> Result<(), Error> {
        let (format, keyframe) = black_keyframe(codec)?;
        self.set_format(muxer, format)?;
        self.keyframe = Some(keyframe);
        self.freeze(muxer, time)
    }

    pub(super) fn end_video(&self, muxer: &mut Muxer) -> Result<(), Error> {
        self.video.map_or(Ok(()), |track| muxer.pause(track))
    }

    pub(super) fn frame_rate(&self) -> Option<f64> {
        self.rate.highest.or_else(|| self.rate.so_far())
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
