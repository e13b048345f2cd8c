//! The streams of a room, and which of them `index.m3u8` shows.

use std::collections::HashMap;

use tympan_engine::{Kind, Pause, Track, TrackId};

/// The tracks of one origin that belong together.
#[derive(Debug)]
pub(crate) struct Stream {
    /// Its stream id, followed by `@` and its origin if another stream already had that id.
    pub(crate) name: String,
    tracks: Vec<Track>,
}

impl Stream {
    fn holds_sibling_of(&self, track: &Track) -> bool {
        let same = |own: &Track| (own.origin(), own.stream()) == (track.origin(), track.stream());
        self.tracks.first().is_some_and(same)
    }

    /// Whether all of it has gone quiet unannounced, as when its publisher has lost its network.
    fn is_inactive(&self) -> bool {
        let mut variants = self.tracks.iter().flat_map(Track::variants);
        variants.all(|variant| variant.paused() == Some(Pause::Inactive))
    }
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
        if let Some(stream) = self.all.iter_mut().find(|stream| stream.holds_sibling_of(&track)) {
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

    /// The stream to show: the `chosen` one, or else the one `shown` so far, or else the first.
    /// Unless it was chosen, a stream that has gone quiet yields to one that has not. Peers name
    /// their own streams, so an endpoint with the chosen id comes before a stream with that name.
    pub(crate) fn choose(&self, chosen: Option<&str>, shown: Option<&str>) -> Option<&str> {
        let playable = self.iter().filter(|stream| self.readable(stream).next().is_some());
        let best = playable.min_by_key(|stream| {
            let name = Some(stream.name.as_str());
            let origin = stream.tracks.first().map(|track| track.origin().as_str());
            (origin != chosen, name != chosen, stream.is_inactive(), name != shown)
        });
        best.map(|stream| stream.name.as_str())
    }
}
