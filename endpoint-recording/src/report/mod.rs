//! The contents of `report.json`.
//!
//! Every offset is on the room's timeline, so media with equal offsets belongs together. Later
//! releases may add fields, kinds and codecs to a version, and read all earlier versions.

mod parameters;
mod stored;

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan_engine::{Codec, Format, RoomTime, wall_time};

use self::parameters::Parameters;
pub(crate) use self::parameters::degrees;

/// The version of the format that this release writes, and the latest that it reads.
pub const VERSION: u32 = 1;

const CODECS: [(Codec, &str); 9] = [
    (Codec::H264, "h264"),
    (Codec::H265, "h265"),
    (Codec::Vp8, "vp8"),
    (Codec::Vp9, "vp9"),
    (Codec::Av1, "av1"),
    (Codec::Opus, "opus"),
    (Codec::Aac, "aac"),
    (Codec::Pcm, "pcm"),
    (Codec::Text, "webvtt"),
];

/// What a recording holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of the format.
    pub version: u32,
    /// A random name that no other recording has.
    pub uid: String,
    /// Whether it is under way, and if not, how it ended.
    pub state: State,
    /// Why it failed, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// What the application says about it.
    pub metadata: Value,
    /// Its series, and the limits of its recorder's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retention: Option<Retention>,
    /// When it began, by the wall clock.
    #[serde(with = "stored::date")]
    pub started: SystemTime,
    /// When it began, on the room's timeline.
    #[serde(with = "stored::room_time")]
    pub offset: RoomTime,
    /// How long it has run.
    #[serde(with = "stored::seconds")]
    pub duration: Duration,
    /// The tracks that have media, in the order they appeared.
    pub tracks: Vec<RecordedTrack>,
}

/// How a recording stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// It is being written.
    Recording,
    /// It was stopped, and all of it is written.
    Finished,
    /// An error ended it. What was written until then plays.
    Failed,
    /// Its writer died. What was written until then plays.
    Crashed,
}

/// The limits of one recorder, which hold for all recordings of its series together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[must_use]
pub struct Retention {
    pub(crate) series: String,
    #[serde(default, skip_serializing_if = "is_default", with = "stored::optional_seconds")]
    pub(crate) max_age: Option<Duration>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) max_bytes: Option<u64>,
}

impl Retention {
    /// No limits yet. Recordings in one folder that name the same `series` share the limits of the
    /// latest, so that a recorder's limits go on across its restarts.
    pub fn of(series: impl Into<String>) -> Self {
        Self { series: series.into(), max_age: None, max_bytes: None }
    }

    /// Deletes the media of the series once it is this old.
    pub fn max_age(self, age: Duration) -> Self {
        Self {
            max_age: Some(age.min(Duration::from_secs_f64(stored::LONGEST_SECONDS - 1.0))),
            ..self
        }
    }

    /// Deletes the oldest media of the series while it is larger than this.
    pub fn max_bytes(self, bytes: u64) -> Self {
        Self { max_bytes: Some(bytes), ..self }
    }

    pub(crate) fn has_limits(&self) -> bool {
        self.max_age.is_some() || self.max_bytes.is_some()
    }
}

/// One track of the room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecordedTrack {
    /// `audio`, `video` or `text`.
    pub kind: String,
    /// The codec of its first file.
    pub codec: String,
    /// The endpoint that published it.
    pub origin: String,
    /// That endpoint's latest metadata.
    pub origin_metadata: Value,
    /// Its stream. Tracks of one origin and stream belong together.
    pub stream: String,
    /// Its latest metadata.
    pub metadata: Value,
    /// When its first file begins, by the wall clock.
    #[serde(with = "stored::date")]
    pub started: SystemTime,
    /// When its first file begins, on the room's timeline.
    #[serde(with = "stored::room_time")]
    pub offset: RoomTime,
    /// From then to the end of its last file or mute.
    #[serde(with = "stored::seconds")]
    pub duration: Duration,
    /// Its media, in order. There is at least one.
    pub files: Vec<MediaFile>,
    /// When its publisher had muted it.
    pub mutes: Vec<Span>,
    /// When media was lost on its way, or could not be written.
    pub losses: Vec<Loss>,
}

/// One file, which holds one track in one format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MediaFile {
    /// Its name in the recording's folder.
    pub name: String,
    /// Where the file's time zero is on the room's timeline.
    #[serde(with = "stored::room_time")]
    pub offset: RoomTime,
    /// From then to the end of its last frame.
    #[serde(with = "stored::seconds")]
    pub duration: Duration,
    /// Its size up to the end of its last whole fragment.
    pub bytes: u64,
    /// Whether it has been closed, and so will not change.
    pub complete: bool,
    /// `h264`, `h265`, `vp8`, `vp9`, `av1`, `opus`, `aac`, `pcm` or `webvtt`.
    pub codec: String,
    #[serde(flatten)]
    parameters: Parameters,
}

/// A stretch of the room's timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Span {
    /// Its start.
    #[serde(with = "stored::room_time")]
    pub offset: RoomTime,
    /// Its length.
    #[serde(with = "stored::seconds")]
    pub duration: Duration,
}

/// A hole in a track, or several within a few seconds of each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Loss {
    /// The start of the first hole.
    #[serde(with = "stored::room_time")]
    pub offset: RoomTime,
    /// From then to the end of the last.
    #[serde(with = "stored::seconds")]
    pub duration: Duration,
    /// The length of the holes together.
    #[serde(with = "stored::seconds")]
    pub missing: Duration,
    /// Whether the media came, and the disk did not take it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unwritten: bool,
}

impl Loss {
    /// A hole of this length is a break in the recording, and has an entry to itself.
    pub(crate) const OUTAGE: Duration = Duration::from_secs(1);

    pub(crate) fn is_outage(&self) -> bool {
        self.missing >= Self::OUTAGE.max(self.duration / 2)
    }

    pub(crate) fn end(&self) -> RoomTime {
        self.offset + self.duration
    }
}

impl Report {
    /// All media files.
    pub fn files(&self) -> impl Iterator<Item = &MediaFile> {
        self.tracks.iter().flat_map(|track| &track.files)
    }

    /// The calendar time of a time on its room's timeline.
    pub fn date_of(&self, time: RoomTime) -> SystemTime {
        self.started + time.since(self.offset) - self.offset.since(time)
    }

    /// The time on its room's timeline of a calendar time.
    pub fn time_at(&self, date: SystemTime) -> RoomTime {
        match date.duration_since(self.started) {
            Ok(later) => self.offset + later,
            Err(earlier) => self.offset - earlier.duration(),
        }
    }

    /// Takes these files off the list, with the mutes and losses that lie before all the others.
    pub(crate) fn forget(&mut self, names: &BTreeSet<String>) {
        let mut tracks = std::mem::take(&mut self.tracks);
        tracks.retain_mut(|track| {
            track.files.retain(|file| !names.contains(&file.name));
            let Some(first) = track.files.first() else { return false };
            (track.offset, track.started) = (first.offset, self.date_of(first.offset));
            track.codec.clone_from(&first.codec);
            track.mutes.retain(|mute| mute.end() > track.offset);
            track.losses.retain(|loss| loss.end() > track.offset);
            true
        });
        self.tracks = tracks;
        self.add_up();
    }

    pub(crate) fn begin(metadata: Value) -> Self {
        Self {
            version: VERSION,
            uid: format!("{:032x}", fastrand::u128(..)),
            state: State::Recording,
            error: None,
            metadata,
            retention: None,
            started: wall_time(),
            offset: RoomTime::ZERO,
            duration: Duration::ZERO,
            tracks: Vec::new(),
        }
    }

    pub(crate) fn parse(json: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let Versioned { version } = serde_json::from_slice(json).map_err(|e| e.to_string())?;
        if !(1..=VERSION).contains(&version) {
            return Err(format!("it has version {version}, and this release reads {VERSION}"));
        }
        let report: Self = serde_json::from_slice(json).map_err(|error| error.to_string())?;
        let is_plain = |name: &str| {
            name.split_once('.')
                .is_some_and(|(stem, end)| is_plain_step(stem) && is_plain_step(end))
        };
        if let Some(file) = report.files().find(|file| !is_plain(&file.name)) {
            return Err(format!("{:?} is not the name of a file in its folder", file.name));
        }
        if report.tracks.iter().any(|track| track.files.is_empty()) {
            return Err("it has a track without a file".into());
        }
        Ok(report)
    }

    pub(crate) fn to_json(&self) -> Vec<u8> {
        let mut json = serde_json::to_vec_pretty(self).expect("every key of a report is text");
        json.push(b'\n');
        json
    }

    /// Makes each duration cover what lies within it.
    pub(crate) fn add_up(&mut self) {
        for track in &mut self.tracks {
            let files = track.files.iter().map(MediaFile::end);
            let mutes = track.mutes.iter().map(Span::end);
            let end = files.chain(mutes).max().unwrap_or(track.offset);
            track.duration = end.since(track.offset);
            self.duration = self.duration.max(end.since(self.offset));
        }
    }
}

impl Span {
    /// Where it ends.
    pub fn end(&self) -> RoomTime {
        self.offset + self.duration
    }
}

impl MediaFile {
    /// Where its last frame ends on the room's timeline.
    pub fn end(&self) -> RoomTime {
        self.offset + self.duration
    }

    /// The format of its frames; `None` for text, which has [cues](crate::Recording::cues), and for a
    /// codec of a later release.
    pub fn format(&self) -> Option<Format> {
        let (codec, _) = CODECS.into_iter().find(|(_, name)| *name == self.codec)?;
        self.parameters.format(codec)
    }

    /// Its media type, for a `Content-Type`.
    pub fn content_type(&self) -> &'static str {
        match self.name.rsplit('.').next() {
            Some("mp4") if self.parameters.channels > 0 => "audio/mp4",
            Some("mp4") => "video/mp4",
            Some("webm") => "video/webm",
            Some("vtt") => "text/vtt",
            Some("wav") => "audio/wav",
            _ => "application/octet-stream",
        }
    }

    /// An empty file that has no name yet.
    pub(crate) fn new(format: &Format, offset: RoomTime) -> Self {
        let codec = CODECS.into_iter().find(|(codec, _)| *codec == format.codec);
        Self {
            name: String::new(),
            offset,
            duration: Duration::ZERO,
            bytes: 0,
            complete: false,
            codec: codec.map_or("unknown", |(_, name)| name).into(),
            parameters: Parameters::of(format),
        }
    }
}

/// Whether this means the same, and nothing special, in a path, a URL and an object's key.
pub(crate) fn is_plain_step(step: &str) -> bool {
    !step.is_empty() && step.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
}

/// JSON parsers refuse what is nested too deeply, so the deepest parts become their own JSON text.
pub(crate) fn readable(mut metadata: Value) -> Value {
    fn flatten(value: &mut Value, levels: usize) {
        match value {
            Value::Array(_) | Value::Object(_) if levels == 0 => *value = value.to_string().into(),
            Value::Array(items) => items.iter_mut().for_each(|it| flatten(it, levels - 1)),
            Value::Object(fields) => fields.values_mut().for_each(|it| flatten(it, levels - 1)),
            _ => {}
        }
    }
    flatten(&mut metadata, 64);
    metadata
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
