//! The order in which audio and frames of the mix are made.

use std::time::Duration;

use tympan_engine::{RoomTime, TrackId};
use tympan_media::{AudioMixer, Error};

pub(crate) const RATE: u32 = 48_000;
pub(crate) const CHANNELS: u8 = 2;
const BLOCK: Duration = Duration::from_millis(20);
/// What is left of the end after rounding is not worth a block of audio.
const SHORTEST_BLOCK: Duration = Duration::from_micros(100);
/// Nor is the padding of an audio frame worth another picture.
const SHORTEST_FRAME: Duration = Duration::from_millis(25);

#[derive(Clone, Copy)]
pub(crate) enum Turn {
    /// This much audio.
    Audio(Duration),
    /// The frame at this time.
    Frame(RoomTime),
}

pub(crate) struct Schedule {
    pub(crate) audio: AudioMixer<TrackId>,
    start: RoomTime,
    /// `None` without video.
    frame_rate: Option<u32>,
    frames: i64,
}

impl Schedule {
    pub(crate) fn new(start: RoomTime, frame_rate: Option<u32>) -> Result<Self, Error> {
        Ok(Self { audio: AudioMixer::new(RATE, CHANNELS, start)?, start, frame_rate, frames: 0 })
    }

    pub(crate) fn next_frame(&self) -> Option<RoomTime> {
        Some(self.start.add_ticks(self.frames, self.frame_rate?))
    }

    pub(crate) fn pass_frame(&mut self) {
        self.frames += 1;
    }

    /// What comes next before `end`, and the time up to which it needs the inputs.
    pub(crate) fn next(&self, end: Option<RoomTime>) -> Option<(RoomTime, Turn)> {
        let left = |from| end.map_or(Duration::MAX, |end| end.since(from));
        let (time, block) = (self.audio.time(), left(self.audio.time()).min(BLOCK));
        let audio = (block > SHORTEST_BLOCK).then(|| (time + block, Turn::Audio(block)));
        let shortest =
            SHORTEST_FRAME.min(Duration::from_millis(750) / self.frame_rate.unwrap_or(1));
        let frame = self.next_frame().filter(|time| left(*time) > shortest);
        let frame = frame.map(|time| (time, Turn::Frame(time)));
        audio.into_iter().chain(frame).min_by_key(|(due, _)| *due)
    }
}
