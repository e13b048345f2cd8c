//! What a recording's report says is to be played, by whom and when. It does no I/O.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde_json::Value;
use tympan_endpoint_recording::report::{MediaFile, RecordedTrack};
use tympan_engine::{Codec, Format, Kind, RoomTime};

/// Sound that begins this little before the first picture is an encoder's priming.
const PRIMING: Duration = Duration::from_millis(50);
/// A track that replaces another may begin this long before that one's end.
const HANDOVER: Duration = Duration::from_secs(1);

/// One track of the room in which the recording is played again.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) origin: String,
    pub(crate) origin_metadata: Value,
    pub(crate) stream: String,
    pub(crate) metadata: Value,
    /// At least one, in order.
    pub(crate) files: Vec<(MediaFile, Format)>,
    pub(crate) mutes: Vec<Range<RoomTime>>,
}

impl Part {
    /// `None` if all its files are in codecs that this release does not know.
    fn of(track: &RecordedTrack) -> Option<Self> {
        let known = track.files.iter().filter_map(|file| Some((file.clone(), file.format()?)));
        let files: Vec<_> = known.collect();
        (!files.is_empty()).then(|| Self {
            origin: track.origin.clone(),
            origin_metadata: track.origin_metadata.clone(),
            stream: track.stream.clone(),
            metadata: track.metadata.clone(),
            files,
            mutes: track
                .mutes
                .iter()
                .map(|mute| mute.offset..mute.offset + mute.duration)
                .collect(),
        })
    }

    pub(crate) fn format(&self) -> &Format {
        &self.files[0].1
    }

    pub(crate) fn start(&self) -> RoomTime {
        self.files[0].0.offset
    }

    fn end(&self) -> RoomTime {
        self.files.iter().map(|(file, _)| file.offset + file.duration).max().unwrap_or_default()
    }

    /// Whether its pictures can stand in one MP4 track as they are.
    pub(crate) fn is_copyable(&self) -> bool {
        fn shape(it: &Format) -> impl PartialEq {
            let described = match it.codec {
                // Keyframes carry the parameter sets, but a player picks its decoder by profile.
                Codec::H264 => it.config.slice(..it.config.len().min(2)),
                _ => it.config.clone(),
            };
            (it.codec, it.width, it.height, it.rotation, described)
        }
        let first = self.format();
        first.codec != Codec::Vp8 && self.files.iter().all(|(_, it)| shape(it) == shape(first))
    }

    /// The upright size of its largest pictures.
    pub(crate) fn largest_size(&self) -> (u32, u32) {
        let sizes = self.files.iter().rev().map(|(_, it)| it.upright_size());
        let pixels = |&(width, height): &(u32, u32)| u64::from(width) * u64::from(height);
        sizes.max_by_key(pixels).unwrap_or_default()
    }
}

pub(crate) struct Script {
    pub(crate) parts: Vec<Part>,
    /// Whether it is one stream, with at most one part of each kind.
    pub(crate) is_solo: bool,
    pub(crate) duration: Duration,
}

impl Script {
    /// `None` if there is nothing to play.
    pub(crate) fn new<'a>(tracks: impl Iterator<Item = &'a RecordedTrack>) -> Option<Self> {
        let mut parts: Vec<_> = tracks.filter_map(Part::of).collect();
        parts.sort_by_key(Part::start);
        let (start, end) = (parts.first()?.start(), parts.iter().map(Part::end).max()?);
        let solo = joined(&parts);
        let (is_solo, parts) = (solo.is_some(), solo.unwrap_or(parts));
        Some(Self { parts, is_solo, duration: end.since(start) })
    }

    /// The time of the recording at which the export begins, given when the first picture is shown.
    pub(crate) fn start(&self, picture: Option<RoomTime>) -> RoomTime {
        let sound = self.first(Kind::Audio).map(Part::start);
        let sound = sound.filter(|sound| picture.is_none_or(|it| it.since(*sound) > PRIMING));
        sound.or(picture).unwrap_or(self.parts[0].start())
    }

    pub(crate) fn first(&self, kind: Kind) -> Option<&Part> {
        self.parts.iter().find(|part| part.format().kind() == kind)
    }

    /// The parts of each endpoint.
    pub(crate) fn cast(&self) -> BTreeMap<&str, Vec<Part>> {
        let mut cast = BTreeMap::<_, Vec<_>>::new();
        self.parts
            .iter()
            .for_each(|part| cast.entry(&*part.origin).or_default().push(part.clone()));
        cast
    }

    /// An id for one of our own endpoints that nobody in the recording had.
    pub(crate) fn free_id(&self, wanted: &str) -> String {
        let mut id = wanted.to_owned();
        while self.parts.iter().any(|part| part.origin == id) {
            id.push('_');
        }
        id
    }
}

/// One part of each kind, if all are of one stream and follow each other, as after a rejoin.
fn joined(parts: &[Part]) -> Option<Vec<Part>> {
    let mut joined = Vec::<Part>::new();
    for part in parts {
        if (&part.origin, &part.stream) != (&parts[0].origin, &parts[0].stream) {
            return None;
        }
        match joined.iter_mut().find(|it| it.format().kind() == part.format().kind()) {
            Some(before) if before.end() > part.start() + HANDOVER => return None,
            Some(before) => before.files.extend_from_slice(&part.files),
            None => joined.push(part.clone()),
        }
    }
    Some(joined)
}
