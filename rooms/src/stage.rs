//! Streams, and the rule by which every output chooses the one that it shows.

use parking_lot::Mutex;
use tympan_engine::{EndpointId, Kind, Pause, Role, Track};

/// The tracks of one endpoint that belong together, such as a camera and its microphone.
#[derive(Clone, Debug)]
pub struct Stream(Vec<Track>);

impl Stream {
    /// Sorts audio and video tracks into streams, in the order of each stream's first track.
    pub fn group(tracks: impl IntoIterator<Item = Track>) -> Vec<Self> {
        let mut streams = Vec::<Self>::new();
        for track in tracks.into_iter().filter(|it| matches!(it.kind(), Kind::Audio | Kind::Video))
        {
            match streams.iter_mut().find(|stream| stream.includes(&track)) {
                Some(stream) => stream.0.push(track),
                None => streams.push(Self(vec![track])),
            }
        }
        streams
    }

    /// The endpoint that publishes it.
    pub fn origin(&self) -> &EndpointId {
        self.0[0].origin()
    }

    /// Its id, which the endpoint chose.
    pub fn id(&self) -> &str {
        self.0[0].stream()
    }

    /// Its tracks. There is at least one.
    pub fn tracks(&self) -> &[Track] {
        &self.0
    }

    /// Its first track of this kind.
    pub fn track(&self, kind: Kind) -> Option<&Track> {
        self.0.iter().find(|track| track.kind() == kind)
    }

    /// Whether `track` is, or was, one of its own.
    pub fn includes(&self, track: &Track) -> bool {
        self.0[0].is_beside(track)
    }

    /// Whether all of it has gone quiet unannounced, as when its publisher has lost its network.
    pub fn is_inactive(&self) -> bool {
        let mut variants = self.0.iter().flat_map(Track::variants);
        variants.all(|variant| variant.paused() == Some(Pause::Inactive))
    }

    fn has_flowing_video(&self) -> bool {
        let video = self.0.iter().filter(|track| track.kind() == Kind::Video);
        video.flat_map(Track::variants).any(|variant| match variant.paused() {
            None => variant.latest_time().is_some(),
            Some(pause) => pause == Pause::Unread,
        })
    }
}

/// Chooses the stream for outputs that show only one, so that they all show the same.
///
/// Each room has one, as its [shared](tympan_engine::Engine::shared) value. It prefers, in this order:
///
/// 1. the stream that the application has named;
/// 2. a stream whose publisher has not gone quiet;
/// 3. a broadcaster's to a [caller's](Role::Caller);
/// 4. one with flowing video;
/// 5. the one that is already shown, and else the oldest.
#[derive(Debug, Default)]
pub struct Stage(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    named: Option<String>,
    /// The origin and the id of the stream that the room shows.
    shown: Option<(EndpointId, String)>,
}

impl Stage {
    /// Names the stream to show whenever the room has it, by its endpoint's id or else by its own.
    pub fn show(&self, stream: impl Into<String>) {
        self.0.lock().named = Some(stream.into());
    }

    /// The best of `streams`, for an output that now shows the stream of the track `shown`.
    /// A stream that the output has `named` itself comes before the room's.
    pub fn choose<'a>(
        &self,
        streams: &'a [Stream],
        named: Option<&str>,
        shown: Option<&Track>,
    ) -> Option<&'a Stream> {
        let mut state = self.0.lock();
        let best = streams.iter().min_by_key(|stream| state.rank(stream, named, shown))?;
        // An output that is limited to one stream says nothing about the others.
        if named.is_none() && streams.len() > 1 && !state.shows(best) {
            state.shown = Some((best.origin().clone(), best.id().into()));
        }
        Some(best)
    }

    /// Puts the best first, as for a list that viewers pick from.
    pub fn sort(&self, streams: &mut [Stream]) {
        let state = self.0.lock();
        streams.sort_by_cached_key(|stream| state.rank(stream, None, None));
    }
}

impl State {
    fn shows(&self, stream: &Stream) -> bool {
        self.shown
            .as_ref()
            .is_some_and(|(origin, id)| origin == stream.origin() && id == stream.id())
    }

    /// The lowest is the best. Peers name their own streams, so an endpoint with the named id comes
    /// before a stream with it.
    fn rank(&self, stream: &Stream, named: Option<&str>, shown: Option<&Track>) -> [bool; 7] {
        let named = named.or(self.named.as_deref());
        [
            named != Some(stream.origin().as_str()),
            named != Some(stream.id()),
            stream.is_inactive(),
            stream.0[0].origin_role() == Role::Caller,
            !stream.has_flowing_video(),
            !shown.is_some_and(|track| stream.includes(track)),
            !self.shows(stream),
        ]
    }
}
