//! Puts the frames of one file on its timeline, and cuts them into fragments. It does no I/O.

use std::io;
use std::ops::Range;
use std::time::Duration;

use tympan_engine::{Codec, Format, Kind, RoomTime};
use tympan_media::UnbrokenAudio;
use tympan_rtp::{Cue, Frame};

use super::LONGEST_HOLE;
use crate::container::{Fragment, Sample, USUAL_INTERVAL};

/// No fragment holds more than this, so a cut anywhere in a file costs no more.
const LONGEST_FRAGMENT: Duration = Duration::from_millis(500);
/// Pictures are at least this far apart, which WebM can still tell.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);
/// The longest that a picture is guessed to last, and that time may run back within one file.
const LEEWAY: Duration = Duration::from_secs(1);
/// Silence in PCM costs as much as audio.
const LONGEST_PCM_HOLE: Duration = Duration::from_secs(60);
/// Audio that cannot be filled up may be this far off.
const LONGEST_OPEN_HOLE: Duration = Duration::from_millis(26);

pub(super) type Sink<'a> = &'a mut dyn FnMut(Fragment) -> io::Result<()>;

pub(super) struct Cutter {
    /// The room time of the file's time zero.
    origin: RoomTime,
    audio: Option<UnbrokenAudio>,
    is_text: bool,
    longest_hole: Duration,
    pending: Vec<Sample>,
    /// When the newest sample is decoded, and how long it lasts. For a picture that is a guess.
    newest: Option<(Duration, Duration)>,
    /// Whether a sample has come since the last flush.
    fresh: bool,
}

impl Cutter {
    pub(super) fn new(format: &Format, origin: RoomTime) -> Self {
        let audio = (format.kind() == Kind::Audio).then(|| UnbrokenAudio::new(format));
        let longest_hole = match &audio {
            Some(audio) if !audio.fills_holes() => LONGEST_OPEN_HOLE,
            _ if format.codec == Codec::Pcm => LONGEST_PCM_HOLE,
            _ => LONGEST_HOLE,
        };
        let is_text = format.kind() == Kind::Text;
        Self {
            origin,
            audio,
            is_text,
            longest_hole,
            pending: Vec::new(),
            newest: None,
            fresh: false,
        }
    }

    fn end(&self) -> Duration {
        self.newest.map_or(Duration::ZERO, |(decoded, length)| decoded + length)
    }

    /// Where the frames so far end in the room.
    pub(super) fn reached(&self) -> RoomTime {
        self.origin + self.end()
    }

    /// Whether `frame` is near enough to the last to be in the same file.
    pub(super) fn is_near(&self, frame: &Frame) -> bool {
        let last = self.origin + self.newest.unwrap_or_default().0;
        // The cues of several speakers come in the order of their ends.
        let earliest = if self.is_text { self.origin } else { last - LEEWAY };
        (earliest..=self.reached() + self.longest_hole).contains(&frame.room_decode_time)
    }

    pub(super) fn push(&mut self, frame: &Frame, sink: Sink) -> io::Result<()> {
        let due = frame.room_decode_time.since(self.origin);
        if self.is_text {
            return self.push_cue(frame, due, sink);
        }
        let Some(audio) = &mut self.audio else { return self.push_picture(frame, due, sink) };
        for (data, Range { start, end }) in audio.fit(frame, due).collect::<Vec<_>>() {
            let sample = Sample { data, decoded: start, shown: start, keyframe: true };
            self.add(sample, end - start, sink)?;
        }
        Ok(())
    }

    /// A cue states its own length, so it waits for nothing.
    fn push_cue(&mut self, frame: &Frame, due: Duration, sink: Sink) -> io::Result<()> {
        let length = Cue::from_frame(frame).map_err(io::Error::other)?.duration;
        self.newest = Some((due, length));
        self.pending.push(Sample {
            data: frame.data.clone(),
            decoded: due,
            shown: due,
            keyframe: true,
        });
        self.cut(due + length, sink)
    }

    fn push_picture(&mut self, frame: &Frame, due: Duration, sink: Sink) -> io::Result<()> {
        let last = self.newest.map(|(decoded, _)| decoded);
        let decoded = last.map_or(due, |last| due.max(last + SHORTEST_INTERVAL));
        let interval = last.map(|last| decoded - last).filter(|interval| *interval <= LEEWAY);
        let shown = frame.room_time.since(self.origin).clamp(decoded, decoded + LONGEST_HOLE);
        let sample = Sample { data: frame.data.clone(), decoded, shown, keyframe: frame.keyframe };
        self.add(sample, interval.unwrap_or(USUAL_INTERVAL), sink)
    }

    fn add(&mut self, sample: Sample, length: Duration, sink: Sink) -> io::Result<()> {
        let begins_group = sample.keyframe && self.audio.is_none();
        let is_full = |first: &Sample| sample.decoded - first.decoded >= LONGEST_FRAGMENT;
        if begins_group || self.pending.first().is_some_and(is_full) {
            self.cut(sample.decoded.min(self.end() + LONGEST_HOLE), sink)?;
        }
        (self.newest, self.fresh) = (Some((sample.decoded, length)), true);
        self.pending.push(sample);
        Ok(())
    }

    /// Gives out what waits. A picture that is new stays, as the next will tell how long it lasts.
    pub(super) fn flush(&mut self, sink: Sink) -> io::Result<()> {
        let waits = std::mem::take(&mut self.fresh) && self.audio.is_none();
        let held = self.pending.pop_if(|_| waits);
        self.cut(held.as_ref().map_or(self.end(), |held| held.decoded), sink)?;
        self.pending.extend(held);
        Ok(())
    }

    pub(super) fn finish(&mut self, sink: Sink) -> io::Result<()> {
        self.cut(self.end(), sink)
    }

    fn cut(&mut self, end: Duration, sink: Sink) -> io::Result<()> {
        let samples = std::mem::take(&mut self.pending);
        if samples.is_empty() { Ok(()) } else { sink(Fragment { samples, end }) }
    }
}
