//! A playback as fragmented MP4, which can be sent while it is being made.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tympan_cmaf::{Fragmenter, Sample, Time};
use tympan_engine::{Format, Kind, RoomTime};
use tympan_media::UnbrokenAudio;
use tympan_rtp::{Cue, Frame};

use crate::playback::Playback;
use crate::{Error, subtitles};

/// A fragment also ends at each keyframe.
const LONGEST_FRAGMENT: Duration = Duration::from_secs(1);
/// What a fragment can hold. The next one says where it begins.
const LONGEST_PICTURE: Duration = Duration::from_secs(3_599);
/// Pictures are at least this far apart, and the last is taken to last as long as is usual.
const SHORTEST_PICTURE: Duration = Duration::from_micros(100);
const USUAL_PICTURE: Duration = Duration::from_millis(33);
/// Audio that begins later than this has silence before it, and a longer wait is a hole.
const LONGEST_AUDIO_FRAME: Duration = Duration::from_millis(130);

/// Where the tracks of a playback go in the file.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Placement {
    /// The file's time of the video's time zero. Audio that begins earlier is left out.
    pub(crate) start: RoomTime,
    /// The file's time of the audio's time zero.
    pub(crate) audio_start: RoomTime,
    /// Where the file ends, whatever the tracks do.
    pub(crate) end: Option<RoomTime>,
}

#[derive(Debug)]
pub(crate) struct Fragments {
    playback: Playback,
    placement: Placement,
    /// Each with the format of its first frame, and with times of the file.
    video: Option<Queue>,
    audio: Option<Queue>,
    text: Option<subtitles::Samples>,
    /// The audio so far, and the time at which it begins.
    unbroken: Option<(UnbrokenAudio, RoomTime)>,
    /// When the latest picture is decoded.
    newest: Option<RoomTime>,
    /// Where the fragments so far end.
    position: RoomTime,
    fragmenter: Option<Fragmenter>,
}

type Queue = (Arc<Format>, VecDeque<Frame>);

impl Fragments {
    pub(crate) fn new(playback: Playback, placement: Placement) -> Self {
        let (video, audio, text, unbroken, newest, fragmenter) = Default::default();
        Self {
            playback,
            placement,
            video,
            audio,
            text,
            unbroken,
            newest,
            position: placement.start,
            fragmenter,
        }
    }

    /// Gives the file a track of subtitles, if there are any.
    pub(crate) fn with_cues(self, cues: Vec<Cue>) -> Self {
        Self { text: (!cues.is_empty()).then(|| subtitles::samples(cues)), ..self }
    }

    /// What the file begins with. It comes before [`next`](Self::next).
    pub(crate) async fn header(&mut self) -> Result<Bytes, Error> {
        self.read_until(self.position).await?;
        let formats = [&self.video, &self.audio].into_iter().flatten();
        let mut formats =
            formats.map(|(it, _)| tympan_cmaf::Format::try_from(&**it).map_err(Error::failed));
        let first = Fragmenter::new(formats.next().ok_or(Error::Empty)??);
        let all = formats.try_fold(first, |all, next| next.map(|next| all.with_track(next)))?;
        let text = self.text.iter().map(|_| tympan_cmaf::Format::timed_text());
        Ok(self.fragmenter.insert(text.fold(all, Fragmenter::with_track)).header())
    }

    /// The next fragment; `None` at the end.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, Error> {
        loop {
            self.read_until(self.position + LONGEST_FRAGMENT).await?;
            if self.placement.end.map_or(self.is_drained(), |end| self.position >= end) {
                return Ok(None);
            }
            let keyframe = self.next_keyframe();
            let ends = keyframe.into_iter().chain(self.placement.end);
            self.position = ends.fold(self.position + LONGEST_FRAGMENT, Ord::min);
            let tracks = [self.cut_video(), self.cut_audio(), self.cut_text()];
            let tracks = Vec::from_iter(tracks.into_iter().flatten());
            if let Some(fragmenter) = &mut self.fragmenter
                && tracks.iter().any(|(samples, _)| !samples.is_empty())
            {
                let tracks: Vec<_> =
                    tracks.iter().map(|(all, end)| (&all[..], time(*end))).collect();
                return fragmenter.fragment_of_all(&tracks).map(Some).map_err(Error::failed);
            }
        }
    }

    /// How many frames of audio have been left out because they were damaged.
    pub(crate) fn damaged(&self) -> u64 {
        self.unbroken.as_ref().map_or(0, |(audio, _)| audio.malformed())
    }

    fn is_drained(&self) -> bool {
        [&self.video, &self.audio].into_iter().flatten().all(|(_, frames)| frames.is_empty())
    }

    fn next_keyframe(&self) -> Option<RoomTime> {
        let keyframes = self.video.as_ref()?.1.iter().filter(|frame| frame.keyframe);
        keyframes.map(|frame| frame.room_decode_time).find(|time| *time > self.position)
    }

    async fn read_until(&mut self, time: RoomTime) -> Result<(), Error> {
        // The audio's own time may run ahead of the video's.
        let needed =
            RoomTime::ZERO + time.since(self.placement.audio_start.min(self.placement.start));
        while self.playback.reached().is_none_or(|reached| reached < needed) {
            let batch = self.playback.next().await?.unwrap_or_default();
            batch.into_iter().for_each(|(format, frame)| self.queue(format, frame));
        }
        Ok(())
    }

    fn queue(&mut self, format: Arc<Format>, mut frame: Frame) {
        let Placement { start, audio_start, end } = self.placement;
        let moved = |time: RoomTime, zero: RoomTime| {
            RoomTime::from_nanos(zero.as_nanos().saturating_add(time.as_nanos()))
        };
        let queue = if format.kind() == Kind::Video {
            let earliest = self.newest.map_or(start, |newest| newest + SHORTEST_PICTURE);
            frame.room_decode_time = moved(frame.room_decode_time, start).max(earliest);
            frame.room_time = moved(frame.room_time, start).max(frame.room_decode_time);
            self.newest = Some(frame.room_decode_time);
            &mut self.video
        } else {
            frame.room_decode_time = moved(frame.room_time, audio_start);
            &mut self.audio
        };
        let (_, frames) = queue.get_or_insert_with(|| (format, VecDeque::new()));
        if start <= frame.room_decode_time && end.is_none_or(|end| frame.room_decode_time < end) {
            frames.push_back(frame);
        }
    }

    /// The pictures before the position, and where the last ends.
    fn cut_video(&mut self) -> Option<(Vec<Sample>, RoomTime)> {
        let (_, frames) = self.video.as_mut()?;
        let (mut samples, mut last) = (Vec::new(), self.position);
        while let Some(frame) = frames.pop_front_if(|it| it.room_decode_time < self.position) {
            last = frame.room_decode_time;
            let sample =
                Sample::new(frame.data, time(frame.room_time)).with_decode_time(time(last));
            samples.push(sample.with_keyframe(frame.keyframe));
        }
        let next = frames.front().map(|next| next.room_decode_time).or(self.placement.end);
        Some((samples, next.map_or(last + USUAL_PICTURE, |next| next.min(last + LONGEST_PICTURE))))
    }

    /// The same for subtitles.
    fn cut_text(&mut self) -> Option<(Vec<Sample>, RoomTime)> {
        let (text, at) = (self.text.as_mut()?, |it| RoomTime::ZERO.add_ticks(it, subtitles::RATE));
        let (mut samples, mut end) = (Vec::new(), self.position);
        while let Some((span, data)) = text.pop_front_if(|(span, _)| at(span.start) < self.position)
        {
            samples.push(Sample::new(data, time(at(span.start))));
            end = at(span.end);
        }
        Some((samples, end))
    }

    /// The same for audio, with silence in its holes.
    fn cut_audio(&mut self) -> Option<(Vec<Sample>, RoomTime)> {
        let (format, frames) = self.audio.as_mut()?;
        let (audio, origin) = self.unbroken.get_or_insert_with(|| {
            let first = frames.front().map(|first| first.room_decode_time);
            let first =
                first.filter(|first| first.since(self.placement.start) < LONGEST_AUDIO_FRAME);
            (UnbrokenAudio::new(format), first.unwrap_or(self.placement.start))
        });
        let mut laid = Vec::new();
        while let Some(frame) = frames.pop_front_if(|it| it.room_decode_time < self.position) {
            laid.extend(audio.fit(&frame, frame.room_decode_time.since(*origin)));
        }
        let is_far = |next: &Frame| next.room_decode_time > self.position + LONGEST_AUDIO_FRAME;
        let video_goes_on = self.video.as_ref().is_some_and(|(_, frames)| !frames.is_empty());
        if frames.front().map_or(video_goes_on, is_far) {
            laid.extend(audio.fill(self.position.since(*origin)));
        }
        let samples =
            laid.into_iter().map(|(data, place)| Sample::new(data, time(*origin + place.start)));
        Some((samples.collect(), *origin + audio.position()))
    }
}

fn time(time: RoomTime) -> Time {
    Time::from_nanos(time.as_nanos())
}
