//! The contents of `report.json`.
//!
//! Every offset is on the room's timeline, so media with equal offsets belongs together. Later
//! releases may add fields, kinds and codecs to a version, and read all earlier versions.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan_engine::{Codec, Format, Kind, RoomTime, Rotation};

/// The version of the format that this release writes, and the latest that it reads.
pub const VERSION: u32 = 1;

const CODECS: [(Codec, &str); 8] = [
    (Codec::H264, "h264"),
    (Codec::H265, "h265"),
    (Codec::Vp8, "vp8"),
    (Codec::Vp9, "vp9"),
    (Codec::Av1, "av1"),
    (Codec::Opus, "opus"),
    (Codec::Aac, "aac"),
    (Codec::Pcm, "pcm"),
];

const ROTATIONS: [(Rotation, u16); 4] = [
    (Rotation::Upright, 0),
    (Rotation::Quarter, 90),
    (Rotation::Half, 180),
    (Rotation::ThreeQuarters, 270),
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
    /// When it began, by the wall clock.
    #[serde(with = "wall_time")]
    pub started: SystemTime,
    /// When it began, on the room's timeline.
    #[serde(with = "room_time")]
    pub offset: RoomTime,
    /// How long it has run.
    #[serde(with = "seconds")]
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

/// One track of the room.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecordedTrack {
    /// `audio` or `video`.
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
    #[serde(with = "wall_time")]
    pub started: SystemTime,
    /// When its first file begins, on the room's timeline.
    #[serde(with = "room_time")]
    pub offset: RoomTime,
    /// From then to the end of its last file or mute.
    #[serde(with = "seconds")]
    pub duration: Duration,
    /// Its media, in order. There is at least one.
    pub files: Vec<MediaFile>,
    /// When its publisher had muted it.
    pub mutes: Vec<Span>,
    /// When media was lost on its way.
    pub losses: Vec<Loss>,
}

/// One file, which holds one track in one format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MediaFile {
    /// Its name in the recording's folder.
    pub name: String,
    /// Where the file's time zero is on the room's timeline.
    #[serde(with = "room_time")]
    pub offset: RoomTime,
    /// From then to the end of its last frame.
    #[serde(with = "seconds")]
    pub duration: Duration,
    /// Its size up to the end of its last whole fragment.
    pub bytes: u64,
    /// Whether it has been closed, and so will not change.
    pub complete: bool,
    /// `h264`, `h265`, `vp8`, `vp9`, `av1`, `opus`, `aac` or `pcm`.
    pub codec: String,
    #[serde(flatten)]
    parameters: Parameters,
}

/// The rest of a [`Format`]. What is zero or empty is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct Parameters {
    #[serde(skip_serializing_if = "is_default")]
    width: u32,
    #[serde(skip_serializing_if = "is_default")]
    height: u32,
    #[serde(skip_serializing_if = "is_default")]
    rotation: u16,
    #[serde(skip_serializing_if = "is_default")]
    sample_rate: u32,
    #[serde(skip_serializing_if = "is_default")]
    channels: u8,
    #[serde(skip_serializing_if = "is_default", with = "hex")]
    config: Bytes,
}

/// A stretch of the room's timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Span {
    /// Its start.
    #[serde(with = "room_time")]
    pub offset: RoomTime,
    /// Its length.
    #[serde(with = "seconds")]
    pub duration: Duration,
}

/// A hole in a track, or several within a few seconds of each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Loss {
    /// The start of the first hole.
    #[serde(with = "room_time")]
    pub offset: RoomTime,
    /// From then to the end of the last.
    #[serde(with = "seconds")]
    pub duration: Duration,
    /// The length of the holes together.
    #[serde(with = "seconds")]
    pub missing: Duration,
}

impl Report {
    /// All media files.
    pub fn files(&self) -> impl Iterator<Item = &MediaFile> {
        self.tracks.iter().flat_map(|track| &track.files)
    }

    pub(crate) fn begin(metadata: Value) -> Self {
        Self {
            version: VERSION,
            uid: format!("{:032x}", fastrand::u128(..)),
            state: State::Recording,
            error: None,
            metadata,
            started: SystemTime::now(),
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
            let files = track.files.iter().map(|file| file.offset + file.duration);
            let mutes = track.mutes.iter().map(|mute| mute.offset + mute.duration);
            let end = files.chain(mutes).max().unwrap_or(track.offset);
            track.duration = end.since(track.offset);
            self.duration = self.duration.max(end.since(self.offset));
        }
    }
}

impl MediaFile {
    /// The format of its frames; `None` if a later release wrote a codec that this does not know.
    pub fn format(&self) -> Option<Format> {
        let (codec, _) = CODECS.into_iter().find(|(_, name)| *name == self.codec)?;
        let Parameters { width, height, rotation, sample_rate, channels, config } =
            self.parameters.clone();
        let mut format = match codec.kind() {
            Kind::Video => Format::video(codec).with_size(width, height),
            _ if sample_rate == 0 || channels == 0 => return None,
            _ => Format::audio(codec, sample_rate, channels),
        };
        (format.rotation, _) = ROTATIONS.into_iter().find(|(_, degrees)| *degrees == rotation)?;
        Some(format.with_config(config))
    }

    /// Its media type, for a `Content-Type`.
    pub fn content_type(&self) -> &'static str {
        match self.name.rsplit('.').next() {
            Some("mp4") if self.parameters.channels > 0 => "audio/mp4",
            Some("mp4") => "video/mp4",
            Some("webm") => "video/webm",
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
            parameters: Parameters {
                width: format.width,
                height: format.height,
                rotation: degrees(format.rotation),
                sample_rate: if format.kind() == Kind::Audio { format.clock_rate } else { 0 },
                channels: format.channels,
                config: format.config.clone(),
            },
        }
    }
}

pub(crate) fn degrees(rotation: Rotation) -> u16 {
    ROTATIONS.into_iter().find(|(each, _)| *each == rotation).map_or(0, |(_, degrees)| degrees)
}

pub(crate) fn kind_name(kind: Kind) -> &'static str {
    if kind == Kind::Video { "video" } else { "audio" }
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

/// Declares a module for `#[serde(with)]` that stores a `$type` as a `$stored`.
macro_rules! stored_as {
    ($name:ident, $type:ty => $stored:ty, $store:expr, $load:expr) => {
        mod $name {
            use serde::de::Error;
            use serde::{Deserializer, Serializer};

            use super::*;

            pub(super) fn serialize<S: Serializer>(it: &$type, to: S) -> Result<S::Ok, S::Error> {
                $store(it).serialize(to)
            }

            pub(super) fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<$type, D::Error> {
                let malformed = || D::Error::custom(concat!("malformed ", stringify!($name)));
                $load(<$stored>::deserialize(from)?).ok_or_else(malformed)
            }
        }
    };
}

/// Times are stored to the microsecond, and are less than a century.
const LONGEST_SECONDS: f64 = 3e9;

fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}

fn nanos(seconds: f64) -> Option<i64> {
    (seconds.abs() < LONGEST_SECONDS).then(|| (seconds * 1e6).round() as i64 * 1_000)
}

stored_as!(
    seconds, Duration => f64,
    |duration: &Duration| rounded(duration.as_secs_f64()),
    |seconds| nanos(seconds)?.try_into().ok().map(Duration::from_nanos)
);
stored_as!(
    room_time, RoomTime => f64,
    |time: &RoomTime| rounded(time.as_secs_f64()),
    |seconds| nanos(seconds).map(RoomTime::from_nanos)
);
stored_as!(
    wall_time, SystemTime => String,
    |time: &SystemTime| {
        chrono::DateTime::<chrono::Utc>::from(*time)
            .to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
    },
    |text: String| chrono::DateTime::parse_from_rfc3339(&text).ok().map(SystemTime::from)
);
stored_as!(
    hex, Bytes => String,
    |bytes: &Bytes| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
    |text: String| {
        let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
        (0..text.len()).step_by(2).map(byte).collect::<Option<Bytes>>()
    }
);
