//! Puts the audio and the video of a continuous stream in the order of their decode times.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{EndpointError, Format, RoomTime};
use tympan_media::stream::Sink;
use tympan_rtp::Frame;

use super::{Formats, Unit};

/// FLV counts in milliseconds, and its times must rise.
const LEAST_STEP: Duration = Duration::from_millis(1);
/// No frame waits longer than this for the other track.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Interleaver {
    video: Queue,
    audio: Queue,
    /// When the present GOP began.
    keyframe: Option<RoomTime>,
}

#[derive(Default)]
struct Queue {
    format: Option<Arc<Format>>,
    units: VecDeque<Unit>,
    newest: Option<RoomTime>,
    /// The latest time at which any frame is shown.
    shown: Option<RoomTime>,
    /// No frame of this GOP is shown up to this time.
    floor: Option<RoomTime>,
}

impl Queue {
    /// A new publisher's cached GOP may begin in the past, and is squeezed in since all of it is needed.
    fn push(&mut self, frame: &Frame) {
        let Some(format) = self.format.clone() else { return };
        let mut frame = frame.clone();
        let earliest = self.newest.map(|newest| newest + LEAST_STEP);
        frame.room_decode_time = earliest.into_iter().fold(frame.room_decode_time, RoomTime::max);
        frame.room_time = frame.room_time.max(frame.room_decode_time);
        // With B-frames the last source is shown for longer than it is decoded, and a player that sees
        // a time fall trusts none from then on.
        if frame.keyframe {
            self.floor = self.shown;
        }
        if let Some(floor) = self.floor.as_mut().filter(|floor| frame.room_time <= **floor) {
            *floor = *floor + LEAST_STEP;
            frame.room_time = *floor;
        }
        self.newest = Some(frame.room_decode_time);
        self.shown = self.shown.max(Some(frame.room_time));
        self.units.push_back(Unit::new(format, frame));
    }
}

impl Interleaver {
    /// The next frame that nothing can come before, when media is `complete` up to this time.
    pub(super) fn pop(&mut self, complete: RoomTime) -> Option<Unit> {
        let newest = [&self.video, &self.audio]
            .map(|it| it.format.is_some().then(|| it.newest.unwrap_or(complete)));
        let newest = || newest.into_iter().flatten();
        let limit = newest().min()?.max(complete).max(newest().max()? - LONGEST_WAIT);
        let queues =
            [&mut self.video, &mut self.audio].into_iter().filter(|it| !it.units.is_empty());
        queues.min_by_key(|it| it.units[0].due())?.units.pop_front_if(|unit| unit.due() <= limit)
    }

    /// Whether `formats` has some track, and all that this has.
    pub(super) fn is_shown_by(&self, Formats { video, audio, .. }: &Formats) -> bool {
        let has = [video.is_some(), audio.is_some()];
        has.contains(&true) && has == [&self.video, &self.audio].map(|it| it.format.is_some())
    }

    /// Whether the present GOP has just become longer than `most`.
    pub(super) fn take_long_gop(&mut self, most: Duration) -> bool {
        let newest = self.video.newest;
        self.keyframe.take_if(|keyframe| newest > Some(*keyframe + most)).is_some()
    }
}

/// The reader gives it one layer, so there is one rendition.
impl Sink for Interleaver {
    fn check(&self, _: &Format) -> Result<(), EndpointError> {
        Ok(())
    }

    fn set_video_format(&mut self, _: usize, format: &Format) -> Result<(), EndpointError> {
        self.video.format = Some(Arc::new(format.clone()));
        Ok(())
    }

    fn push_video(&mut self, _: usize, frame: &Frame) -> Result<(), EndpointError> {
        self.video.push(frame);
        self.keyframe = if frame.keyframe { self.video.newest } else { self.keyframe };
        Ok(())
    }

    fn set_audio_format(&mut self, format: &Format) -> Result<(), EndpointError> {
        self.audio.format = Some(Arc::new(format.clone()));
        Ok(())
    }

    fn push_audio(&mut self, frame: &Frame) -> Result<(), EndpointError> {
        self.audio.push(frame);
        Ok(())
    }
}
