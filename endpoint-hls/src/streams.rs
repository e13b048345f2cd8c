//! The streams of a room, and which of them `index.m3u8` shows.

use std::collections::HashMap;

use tympan_engine::{Kind, Track, TrackId};
use tympan_rooms::Stage;

/// The tracks of one origin that belong together.
#[derive(Debug)]
pub(crate) struct Stream {
    /// Its stream id, followed by `@` and its origin if another stream already had that id.
    pub(crate) name: String,
    pub(crate) tracks: Vec<Track>,
}

/// The streams that have a track, oldest first.
#[derive(Debug, Default)]
pub(crate) struct Streams {
    all: Vec<Stream>,
    /// The tracks that cannot be read, and why.
    refused: HashMap<TrackId, String>,
}

impl Streams {
    pub(crate) fn add(&mut self, track: Track) {
        if let Some(stream) = self.all.iter_mut().find(|stream| stream.tracks[0].is_beside(&track))
        {
            return stream.tracks.push(track);
        }
        let mut name = track.stream().to_owned();
        while self.named(&name).is_some() {
            name = format!("{name}@{}", track.origin());
        }
        self.all.push(Stream { name, tracks: vec![track] });
    }

    pub(crate) fn remove(&mut self, track: TrackId) {
        self.refused.remove(&track);
        self.all.retain_mut(|stream| {
            stream.tracks.retain(|other| other.id() != track);
            !stream.tracks.is_empty()
        });
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Stream> {
        self.all.iter()
    }

    pub(crate) fn named(&self, name: &str) -> Option<&Stream> {
        self.all.iter().find(|stream| stream.name == name)
    }

    /// Whether `text` goes with this stream: as part of it, as captions of its audio, or as text of
    /// an endpoint that has no stream of its own.
    pub(crate) fn is_subtitle(&self, text: &Track, name: &str) -> bool {
        let mut own = self.named(name).into_iter().flat_map(|stream| &stream.tracks);
        own.any(|track| text.is_beside(track) || text.sources().contains(&track.id()))
            || !text.is_derived() && self.iter().all(|it| it.tracks[0].origin() != text.origin())
    }

    pub(crate) fn refuse(&mut self, track: TrackId, reason: String) {
        self.refused.insert(track, reason);
    }

    /// Gives the refused tracks another chance, and returns why they were refused.
    pub(crate) fn forget_refusals(&mut self) -> Vec<String> {
        self.refused.drain().map(|(_, reason)| reason).collect()
    }

    /// Why a track of this stream, or with `None` of any, cannot be read.
    pub(crate) fn refusal(&self, name: Option<&str>) -> Option<&str> {
        let streams = self.iter().filter(|stream| name.is_none_or(|name| stream.name == name));
        let mut tracks = streams.flat_map(|stream| &stream.tracks);
        tracks.find_map(|track| self.refused.get(&track.id())).map(String::as_str)
    }

    /// The stream's first track of this kind that has not been refused.
    pub(crate) fn track(&self, name: &str, kind: Kind) -> Option<&Track> {
        self.readable(self.named(name)?).find(|track| track.kind() == kind)
    }

    fn readable<'a>(&'a self, stream: &'a Stream) -> impl Iterator<Item = &'a Track> {
        stream.tracks.iter().filter(|track| !self.refused.contains_key(&track.id()))
    }

    /// The name of the stream to show, of those that can be read.
    pub(crate) fn choose(
        &self,
        stage: &Stage,
        chosen: Option<&str>,
        shown: Option<&str>,
    ) -> Option<&str> {
        // The stage does not know the names that tell namesakes apart.
        let namesake =
            chosen.and_then(|name| self.named(name)).filter(|it| it.name != it.tracks[0].stream());
        let candidates = self.iter().filter(|it| namesake.is_none_or(|one| one.name == it.name));
        let playable =
            tympan_rooms::Stream::group(candidates.flat_map(|it| self.readable(it)).cloned());
        let shown = shown.and_then(|name| self.named(name)).map(|stream| &stream.tracks[0]);
        let best = stage.choose(&playable, chosen, shown)?;
        self.iter().find(|stream| best.includes(&stream.tracks[0])).map(|it| it.name.as_str())
    }
}
