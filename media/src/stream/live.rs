//! A stream of a live room, whose timeline runs on whatever its publishers do.

use std::fmt;
use std::time::Duration;

use tympan_engine::{EndpointError, RoomTime};

use super::delay::ArrivalDelay;
use super::input::{Change, Flow, Input};
use super::tracks::Tracks;
use super::{Batch, Sink};

/// A frame that is further ahead of the clock has a wrong time.
const FURTHEST_AHEAD: Duration = Duration::from_secs(10);
/// Late audio is lost, while a late picture is only shown late, so audio is given longer.
const AUDIO_WAIT: Duration = Duration::from_millis(100);
/// When audio and video stop together, the network has probably stalled and will deliver both.
const STALL_WAIT: Duration = Duration::from_millis(800);
/// How long a last picture is taken to last.
const LAST_FRAME: Duration = Duration::from_millis(33);
const QUICK_BYTES: usize = 256 << 10;

/// Makes whatever a [`StreamReader`](super::StreamReader) reads in a live room one unbroken stream.
///
/// Every 20 ms or so, [`push`](Self::push) what has been read, [`fill`](Self::fill) in the rest, and
/// pass on the [`keyframe_requests`](Self::keyframe_requests).
pub struct LiveStream {
    tracks: Tracks,
    delay: ArrivalDelay,
}

impl LiveStream {
    /// Keyframes are asked for every `keyframe_interval`, and audio that is not AAC is converted to
    /// it at `audio_bitrate`.
    pub fn new(keyframe_interval: Duration, audio_bitrate: u32) -> Result<Self, EndpointError> {
        let tracks = Tracks::new(Some(keyframe_interval), audio_bitrate)?;
        Ok(Self { tracks, delay: ArrivalDelay::default() })
    }

    /// Shows black for a stream that has no video.
    #[must_use]
    pub fn always_with_video(mut self) -> Self {
        self.tracks.video.is_required = true;
        self
    }

    /// Where its timeline starts, once that is known: at a recent keyframe, if one comes in time.
    pub fn start(&self) -> Option<RoomTime> {
        self.tracks.start
    }

    /// How many simulcast layers its present video has.
    pub fn layers(&self) -> usize {
        self.tracks.video.layers.len()
    }

    /// The time before which all media should have come.
    pub fn horizon(&self) -> RoomTime {
        self.delay.horizon()
    }

    /// Where the last publisher's media ends, while the stream has started and has no track.
    pub fn vacant_from(&self) -> Option<RoomTime> {
        let Tracks { start, video, audio, complete, .. } = &self.tracks;
        let end = video.newest.map_or(*complete, |newest| newest + LAST_FRAME).max(audio.end());
        (start.is_some() && video.layers.is_empty() && !audio.has_source()).then_some(end)
    }

    /// Whether pushing `batch` and filling would run no codec and pass on little. That takes less
    /// time than handing it to another thread.
    pub fn is_quick(&self, Batch(inputs): &Batch) -> bool {
        let size = |input: &Input| match &input.change {
            Change::Frame(frame) => Some(frame.data.len()),
            _ => None,
        };
        let bytes = inputs.iter().map(size).sum::<Option<usize>>();
        self.tracks.audio.passes_through() && bytes.is_some_and(|bytes| bytes <= QUICK_BYTES)
    }

    /// Passes on what has been read by `now`.
    pub fn push(&mut self, Batch(mut inputs): Batch, now: RoomTime, sink: &mut impl Sink) {
        let count = inputs.len();
        inputs.retain(|input| match &input.change {
            Change::Frame(frame) => frame.room_time <= now + FURTHEST_AHEAD,
            _ => true,
        });
        if inputs.len() < count {
            self.note_trouble("its frames are too far ahead of the room's clock".into());
        }
        self.delay.observe(&inputs, now);
        self.tracks.push(inputs, |startup| startup.live_start(now, false), sink);
    }

    /// Fills in what is overdue with silence and stills. Once it has started, it returns the time up
    /// to which the sink has all media.
    pub fn fill(&mut self, sink: &mut impl Sink) -> Option<RoomTime> {
        self.tracks.start?;
        let filled = self.try_to_fill(sink);
        self.tracks.note(filled);
        Some(self.tracks.complete)
    }

    /// The layers whose publisher should be asked for a keyframe now.
    pub fn keyframe_requests(&mut self) -> Vec<usize> {
        match self.tracks.start {
            Some(_) => self.tracks.video.keyframe_requests(self.tracks.complete),
            None => self.tracks.startup.awaited_layers().collect(),
        }
    }

    /// Has keyframes asked for at once, and counts the interval anew from them.
    pub fn hurry_keyframes(&mut self) {
        self.tracks.video.hurry_keyframes();
    }

    /// Ends the input, and gives the sink all that is held back.
    pub fn finish(&mut self, now: RoomTime, sink: &mut impl Sink) {
        self.tracks.push(Vec::new(), |startup| startup.live_start(now, true), sink);
        self.tracks.finish(sink);
    }

    /// Notes a failure of the sink's own, to be told like those of the stream.
    pub fn note_trouble(&mut self, error: EndpointError) {
        self.tracks.note(Err(error));
    }

    /// Why media had to be left out. It is told once for each set of tracks.
    pub fn take_trouble(&mut self) -> Option<String> {
        self.tracks.take_trouble()
    }

    fn try_to_fill(&mut self, sink: &mut impl Sink) -> Result<(), EndpointError> {
        let (horizon, tracks) = (self.horizon(), &mut self.tracks);
        tracks.video.cover_missing_video(tracks.complete, sink)?;
        // A player cannot add a track once it plays, so there is always one for audio.
        tracks.audio.ensure_track()?;

        let video = tracks.video.newest;
        let silent_until = match tracks.audio.flow {
            Flow::Running if video > Some(horizon - AUDIO_WAIT) => horizon - AUDIO_WAIT,
            Flow::Running => horizon - STALL_WAIT,
            Flow::Quiet | Flow::Stopped => video.map_or(horizon, |video| video.max(horizon)),
        };
        tracks.audio.fill_to(silent_until)?;
        tracks.pass_audio(sink)?;

        tracks.complete = tracks.complete.max(horizon.min(tracks.audio.end()));
        tracks.video.cover_stalls(tracks.complete, tracks.audio.has_source(), sink)
    }
}

impl fmt::Debug for LiveStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveStream").field("start", &self.tracks.start).finish_non_exhaustive()
    }
}
