//! Holding the first inputs back until it is known where the timeline starts.

use std::time::Duration;

use tympan_engine::{Kind, RoomTime};

use super::OFFLINE_WAIT;
use crate::feed::{Flow, Input, Lane};

/// How long live sound waits for its picture before it starts with a black one.
const VIDEO_WAIT: Duration = Duration::from_secs(2);
/// A kept keyframe group that is older is squeezed into the start. Usual groups are not.
const LONGEST_VIDEO_BACKLOG: Duration = Duration::from_secs(10);
/// Enough for two segments.
const LONGEST_AUDIO_BACKLOG: Duration = Duration::from_secs(5);

/// What is known of the audio, or of the video.
#[derive(Debug, Default)]
struct Opening {
    /// The lanes that may yet give a frame.
    awaited: Vec<Lane>,
    first: Option<RoomTime>,
    last: Option<RoomTime>,
}

impl Opening {
    fn is_settled(&self) -> bool {
        self.first.is_some() || self.awaited.is_empty()
    }
}

#[derive(Debug, Default)]
pub(super) struct Prelude {
    pub(super) held: Vec<Input>,
    video: Opening,
    audio: Opening,
    sound_since: Option<RoomTime>,
}

impl Prelude {
    pub(super) fn hold(&mut self, input: Input) {
        match &input {
            Input::Source(Kind::Video, lanes) => {
                self.video.awaited = (0..*lanes).map(Lane::Video).collect();
            }
            Input::Source(_, lanes) => self.audio.awaited = vec![Lane::Audio; *lanes],
            Input::Flow(lane, Flow::Stopped) => self.of(*lane).awaited.retain(|own| own != lane),
            Input::Frame(lane, frame) => {
                let (opening, time) = (self.of(*lane), frame.room_decode_time);
                opening.first = Some(opening.first.map_or(time, |first| first.min(time)));
                opening.last = opening.last.max(Some(time));
            }
            Input::Flow(..) | Input::Format(..) => {}
        }
        self.held.push(input);
    }

    /// Forgets publishers that came and went without a frame.
    pub(super) fn forget_if_vacant(&mut self) {
        let last_source = |kind| {
            self.held.iter().rev().find_map(|input| match input {
                Input::Source(of, lanes) if *of == kind => Some(*lanes),
                _ => None,
            })
        };
        let vacant = [Kind::Video, Kind::Audio].map(last_source).iter().flatten().all(|n| *n == 0);
        if vacant && self.earliest().is_none() {
            self.held.clear();
        }
    }

    fn of(&mut self, lane: Lane) -> &mut Opening {
        if lane == Lane::Audio { &mut self.audio } else { &mut self.video }
    }

    pub(super) fn earliest(&self) -> Option<RoomTime> {
        self.video.first.into_iter().chain(self.audio.first).min()
    }

    /// A live timeline starts at a keyframe, if one comes in time.
    pub(super) fn live_start(&mut self, now: RoomTime, last_call: bool) -> Option<RoomTime> {
        if let Some(keyframe) = self.video.first {
            return Some(keyframe.clamp(now - LONGEST_VIDEO_BACKLOG, now));
        }
        let sound = self.audio.first?;
        let waited = now.since(*self.sound_since.get_or_insert(now));
        (last_call || self.video.is_settled() || waited >= VIDEO_WAIT)
            .then(|| sound.clamp(now - LONGEST_AUDIO_BACKLOG, now))
    }

    /// An offline timeline starts with whatever is first.
    pub(super) fn offline_start(&self, last_call: bool) -> Option<RoomTime> {
        let start = self.earliest()?;
        let waited = self.video.last.max(self.audio.last)?.since(start);
        (last_call || self.video.is_settled() && self.audio.is_settled() || waited >= OFFLINE_WAIT)
            .then_some(start)
    }
}
