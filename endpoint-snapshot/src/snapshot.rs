//! What is asked for, and which track answers.

use std::ops::RangeInclusive;

use tympan_engine::{Bytes, Engine, Kind, Pause, Track};
use tympan_rooms::{Stage, Stream};

use crate::picture::Pictures;

const WIDTHS: RangeInclusive<u32> = 16..=8_192;

/// A request for a room's newest picture.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Snapshot {
    stream: Option<String>,
    width: Option<u32>,
}

/// Why there is no picture.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The width is out of range.
    #[error("width: it is a number from {} to {}", WIDTHS.start(), WIDTHS.end())]
    Width,
    /// There is no such video, or it has an audience.
    #[error("the room has no such video")]
    NoVideo,
    /// Its publisher has muted it.
    #[error("the video is muted")]
    Muted,
    /// Its publisher sends nothing that can be decoded.
    #[error("no picture has come")]
    NoPicture,
    /// Decoding or encoding failed, for this reason.
    #[error("{0}")]
    Failed(String),
}

impl Snapshot {
    /// The first video that flows, at its own size.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the video of the endpoint with this id, or else of the stream with this name.
    pub fn stream(self, stream: impl Into<String>) -> Self {
        Self { stream: Some(stream.into()), ..self }
    }

    /// Scales the picture down to this width, and keeps its shape. A narrower one stays as it is.
    pub fn width(self, width: u32) -> Self {
        Self { width: Some(width), ..self }
    }

    /// The JPEG. A track that has an audience is never shown.
    pub async fn take(&self, room: &Engine) -> Result<Bytes, Error> {
        if self.width.is_some_and(|width| !WIDTHS.contains(&width)) {
            return Err(Error::Width);
        }
        let track = self.choose(room).ok_or(Error::NoVideo)?;
        if track.paused() == Some(Pause::Muted) {
            return Err(Error::Muted);
        }
        room.shared::<Pictures>().jpeg(room.tap(&track).ok_or(Error::NoVideo)?, self.width).await
    }

    fn choose(&self, room: &Engine) -> Option<Track> {
        let named = self.stream.as_deref();
        let is_wanted = |track: &Track| match named {
            Some(name) => track.origin() == name || track.stream() == name && !track.is_derived(),
            None => !track.is_derived(),
        };
        let videos =
            room.tracks().into_iter().filter(|it| it.kind() == Kind::Video && !it.has_audience());
        let streams = Stream::group(videos.filter(is_wanted));
        room.shared::<Stage>().choose(&streams, named, None)?.track(Kind::Video).cloned()
    }
}
