//! The tracks that go into the mix.
//!
//! A `Follower` would read each as fast as it comes. The mix reads each only up to its next frame,
//! and a live one only while it is shown or heard.

mod audio;
mod layer;
mod life;
mod video;

use std::collections::HashMap;
use std::ops::Range;
use std::task;

use tympan_engine::{Context, EndpointId, Event, Kind, Pause, RoomTime, Selection, Track, TrackId};
use tympan_media::{AudioMixer, Error};

use self::audio::AudioInput;
use self::life::Life;
pub(crate) use self::video::VideoInput;
use crate::settings::Settings;
use crate::{Input, Notice};

const LONGEST_NAME: usize = 100;
/// A speaker is the loudest for about 300 ms, and takes 600 ms to displace one who was.
const LEAST_CLAIM: f32 = 12.0;
const LEAD_OVER_SPEAKER: f32 = 1.5;
/// Forty decibels below full scale.
const QUIETEST_SPEECH: f32 = 0.01;

/// How far the inputs are to be read.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    /// The time of the next frame of the mix. What comes before its picture is of no use.
    pub(crate) next_frame: RoomTime,
    pub(crate) horizon: RoomTime,
}

pub(crate) struct Inputs {
    selection: Selection,
    has_video: bool,
    mutes: HashMap<TrackId, Vec<Range<RoomTime>>>,
    pub(crate) videos: Vec<VideoInput>,
    audios: Vec<AudioInput>,
    /// One track of each stream, in the order that the streams came.
    streams: Vec<Track>,
    names: HashMap<EndpointId, String>,
    speaker: Option<Track>,
    /// Where the tracks that are over ended; `None` until there has been a track.
    end: Option<RoomTime>,
    pub(crate) notices: Vec<Notice>,
}

impl Inputs {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            selection: settings.selection.clone(),
            has_video: settings.has_video,
            mutes: settings.mutes.clone(),
            videos: Vec::new(),
            audios: Vec::new(),
            streams: Vec::new(),
            names: HashMap::new(),
            speaker: None,
            end: None,
            notices: Vec::new(),
        }
    }

    pub(crate) fn hear(&mut self, event: Event, room: &Context) {
        match event {
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track) => self.add(track, room),
            Event::TrackRemoved(track) => {
                self.lives_mut().filter(|life| life.track == track).for_each(Life::leave);
            }
            Event::EndpointAdded(info) | Event::EndpointMetadataChanged(info) => {
                let name =
                    shortened(info.metadata()["name"].as_str().unwrap_or(info.id().as_str()));
                let own = self.lives_mut().filter(|life| life.track.origin() == info.id());
                own.for_each(|life| life.name.clone_from(&name));
                self.names.insert(info.id().clone(), name);
            }
            Event::EndpointRemoved(id) => _ = self.names.remove(&id),
            _ => {}
        }
    }

    fn add(&mut self, track: Track, room: &Context) {
        let is_video = track.kind() == Kind::Video;
        let is_mixed = track.kind() == Kind::Audio || is_video && self.has_video;
        if !is_mixed || !self.selection.includes(&track) {
            return;
        }
        if track.has_audience() {
            return self.notices.push(life::left_out(&track, &"it is not for everyone"));
        }
        self.begin();
        if !self.streams.iter().any(|known| known.is_beside(&track)) {
            self.streams.push(track.clone());
        }
        let name = self.names.get(track.origin()).cloned().unwrap_or_default();
        let mutes = self.mutes.remove(&track.id()).unwrap_or_default();
        let life = Life::new(track, name, room);
        match is_video {
            true => self.videos.push(VideoInput::new(life, mutes)),
            false => self.audios.push(AudioInput::new(life)),
        }
    }

    pub(crate) fn mute(&mut self, track: TrackId, during: Range<RoomTime>) {
        match self.videos.iter_mut().find(|each| each.life.track.id() == track) {
            Some(pictures) => pictures.mutes.push(during),
            None => self.mutes.entry(track).or_default().push(during),
        }
    }

    fn lives_mut(&mut self) -> impl Iterator<Item = &mut Life> {
        let pictures = self.videos.iter_mut().map(|each| &mut each.life);
        pictures.chain(self.audios.iter_mut().map(|each| &mut each.life))
    }

    fn lives(&self) -> impl Iterator<Item = &Life> {
        let pictures = self.videos.iter().map(|each| &each.life);
        pictures.chain(self.audios.iter().map(|each| &each.life))
    }

    pub(crate) fn begin(&mut self) {
        self.end.get_or_insert_default();
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.end.is_some()
    }

    /// Where the last track ends, once all have been read to their ends.
    pub(crate) fn end(&self) -> Option<RoomTime> {
        self.lives().try_fold(self.end?, |end, life| life.is_read_out().then(|| life.end.max(end)))
    }

    /// Reads what there is, and says whether every input has reached the horizon.
    pub(crate) fn read(
        &mut self,
        cx: &mut task::Context<'_>,
        room: &Context,
        window: Window,
        mixer: &mut AudioMixer<TrackId>,
    ) -> bool {
        let mut is_complete = true;
        let mut note = |life: &mut Life, outcome: Result<bool, Error>| match outcome {
            Ok(reached) => {
                is_complete &= reached;
                self.notices.extend(life.take_damage());
            }
            Err(error) => self.notices.extend(life.fail(&error)),
        };
        for audio in &mut self.audios {
            let outcome = audio.read(cx, room, window.horizon, mixer);
            note(&mut audio.life, outcome);
        }
        for pictures in &mut self.videos {
            let outcome = pictures.read(cx, room, window);
            note(&mut pictures.life, outcome);
        }
        is_complete
    }

    /// The audios that flow, and have not reached `time`: whether each is being decoded.
    pub(crate) fn short_audios(&self, time: RoomTime) -> impl Iterator<Item = bool> {
        self.audios.iter().filter(move |audio| audio.is_short_of(time)).map(AudioInput::is_decoding)
    }

    /// Stops reading live tracks.
    pub(crate) fn rest(&mut self) {
        self.videos.iter_mut().for_each(VideoInput::rest);
        self.audios.iter_mut().for_each(AudioInput::rest);
    }

    /// Forgets the tracks that are over at `time`, and gives the audios among them.
    pub(crate) fn forget_past(&mut self, time: RoomTime) -> Vec<TrackId> {
        let pictures = self.videos.extract_if(.., |each| each.is_over(time)).map(|each| each.life);
        let audios = self.audios.extract_if(.., |each| each.life.is_over(time));
        let past: Vec<_> = pictures.chain(audios.map(|each| each.life)).collect();
        if !past.is_empty() {
            self.end = self.end.max(past.iter().map(|life| life.end).max());
            let mut streams = std::mem::take(&mut self.streams);
            streams.retain(|stream| self.lives().any(|life| life.track.is_beside(stream)));
            self.streams = streams;
        }
        past.iter().map(|life| life.track.id()).collect()
    }

    /// Delays the pictures of each stream by as much as its audio is.
    pub(crate) fn follow_lags(&mut self) {
        for VideoInput { life, .. } in &mut self.videos {
            let mut audios = self.audios.iter().map(|audio| &audio.life);
            let audio = audios.find(|audio| audio.track.is_beside(&life.track));
            life.lag = audio.map_or(life.lag, |audio| audio.lag);
        }
    }

    /// Weighs who spoke in the latest mix.
    pub(crate) fn listen(&mut self, mixer: &AudioMixer<TrackId>) {
        let voices = self.audios.iter().map(|audio| &audio.life.track).filter(|t| !is_screen(t));
        let levels = voices.map(|track| (track.id(), mixer.level_of(&track.id())));
        let loudest = levels.filter(|(_, level)| *level > QUIETEST_SPEECH);
        let loudest = loudest.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(id, _)| id);
        for audio in &mut self.audios {
            audio.weigh(Some(audio.life.track.id()) == loudest);
        }
        let present =
            self.audios.iter().find(|each| self.speaker.as_ref() == Some(&each.life.track));
        let needed = present.map_or(0.0, |audio| audio.claim * LEAD_OVER_SPEAKER).max(LEAST_CLAIM);
        if let Some(next) = self.audios.iter().find(|audio| audio.claim > needed) {
            self.speaker = Some(next.life.track.clone());
        }
    }

    /// Whether the audio beside `track` is muted.
    pub(crate) fn is_muted(&self, track: &Track) -> bool {
        let mut own =
            self.audios.iter().map(|audio| &audio.life.track).filter(|it| it.is_beside(track));
        own.any(|audio| audio.paused() == Some(Pause::Muted))
    }

    /// What there is to show at `time`.
    pub(crate) fn cast(&self, time: RoomTime, voice_tiles: bool) -> Vec<Input> {
        let mut cast = Vec::new();
        for stream in &self.streams {
            let before = cast.len();
            let pictures = self.videos.iter().filter(|each| each.life.track.is_beside(stream));
            let pictures = pictures.filter(|each| each.has_begun(time));
            cast.extend(pictures.map(|each| self.input(&each.life, each.size())));
            if cast.len() == before && voice_tiles && !is_screen(stream) {
                let mut lives = self.audios.iter().map(|audio| &audio.life);
                let voice = lives.find(|life| life.track.is_beside(stream) && life.has_begun(time));
                cast.extend(voice.map(|life| self.input(life, None)));
            }
        }
        cast
    }

    fn input(&self, life: &Life, size: Option<(u32, u32)>) -> Input {
        let track = &life.track;
        Input {
            track: track.clone(),
            name: track.metadata()["name"].as_str().map_or_else(|| life.name.clone(), shortened),
            size,
            is_screen: is_screen(track),
            is_speaker: self.speaker.as_ref().is_some_and(|speaker| speaker.is_beside(track)),
        }
    }
}

fn is_screen(track: &Track) -> bool {
    track.metadata()["screen"].as_bool().unwrap_or(track.stream() == "screen")
}

fn shortened(name: &str) -> String {
    name.trim().chars().take(LONGEST_NAME).collect()
}
