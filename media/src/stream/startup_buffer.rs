//! Holding the first inputs back until it is known where the timeline starts.

use std::time::Duration;

use tympan_engine::{Kind, RoomTime};
use tympan_rtp::Frame;

use super::OFFLINE_WAIT;
use super::input::{Change, Flow, Input};

/// How long live audio waits for its picture before it starts with a black one.
const VIDEO_WAIT: Duration = Duration::from_secs(2);
/// How far back a live timeline may start: two usual GOPs, or one long one.
const LONGEST_BACKLOG: Duration = Duration::from_secs(5);
/// How long a keyframe is waited for, before an older GOP is squeezed into the start instead.
const KEYFRAME_WAIT: Duration = Duration::from_millis(600);

/// What is known of the audio, or of the video.
#[derive(Debug, Default)]
struct Opening {
    /// The layers that may yet give a frame.
    awaited: Vec<usize>,
    first: Option<RoomTime>,
    last: Option<RoomTime>,
}

impl Opening {
    fn is_settled(&self) -> bool {
        self.first.is_some() || self.awaited.is_empty()
    }
}

#[derive(Debug, Default)]
pub(super) struct StartupBuffer {
    pub(super) held: Vec<Input>,
    video: Opening,
    audio: Opening,
    /// When the first live frame was seen.
    waiting_since: Option<RoomTime>,
}

impl StartupBuffer {
    pub(super) fn hold(&mut self, input: Input) {
        let opening = if input.kind == Kind::Video { &mut self.video } else { &mut self.audio };
        match &input.change {
            Change::Source(layers) => opening.awaited = (0..*layers).collect(),
            Change::Flow(Flow::Stopped) => opening.awaited.retain(|layer| *layer != input.layer),
            Change::Frame(frame) => {
                let time = frame.room_decode_time;
                opening.first = Some(opening.first.map_or(time, |first| first.min(time)));
                opening.last = opening.last.max(Some(time));
            }
            Change::Flow(_) | Change::Format(_) => {}
        }
        self.held.push(input);
    }

    /// Forgets publishers that came and went without a frame.
    pub(super) fn forget_if_vacant(&mut self) {
        let last_source = |kind| {
            self.held.iter().rev().find_map(|input| match input.change {
                Change::Source(layers) if input.kind == kind => Some(layers),
                _ => None,
            })
        };
        let vacant = [Kind::Video, Kind::Audio].map(last_source).iter().flatten().all(|n| *n == 0);
        if vacant && self.earliest().is_none() {
            self.held.clear();
        }
    }

    fn earliest(&self) -> Option<RoomTime> {
        self.video.first.into_iter().chain(self.audio.first).min()
    }

    /// The layers that have not been able to start the timeline.
    pub(super) fn awaited_layers(&self) -> impl Iterator<Item = usize> {
        self.video.awaited.iter().copied().filter(|_| self.video.first.is_some())
    }

    /// A live timeline starts at a recent keyframe, if one comes in time.
    pub(super) fn live_start(&mut self, now: RoomTime, last_call: bool) -> Option<RoomTime> {
        let first = self.earliest()?;
        let waited = now.since(*self.waiting_since.get_or_insert(now));
        let oldest = now - LONGEST_BACKLOG;
        let video = self.held.iter().filter_map(|input| input.frame(Kind::Video));
        let keyframes = video.filter(|frame| frame.keyframe).map(|frame| frame.room_decode_time);
        if let Some(start) = keyframes.filter(|time| *time >= oldest).min() {
            let is_kept = |frame: &Frame| frame.room_decode_time >= start;
            self.held.retain(|input| input.frame(Kind::Video).is_none_or(is_kept));
            return Some(start);
        }
        let patience = match self.video.first {
            Some(_) => KEYFRAME_WAIT,
            None if self.video.awaited.is_empty() => Duration::ZERO,
            None => VIDEO_WAIT,
        };
        (last_call || waited >= patience).then(|| first.max(oldest))
    }

    /// An offline timeline starts with whatever is first.
    pub(super) fn offline_start(&self, last_call: bool) -> Option<RoomTime> {
        let start = self.earliest()?;
        let waited = self.video.last.max(self.audio.last)?.since(start);
        (last_call || self.video.is_settled() && self.audio.is_settled() || waited >= OFFLINE_WAIT)
            .then_some(start)
    }
}
