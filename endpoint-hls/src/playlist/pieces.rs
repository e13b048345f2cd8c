//! What goes into a playlist, and what comes out.

use std::time::{Duration, SystemTime};

use bytes::Bytes;

use super::Piece;
use crate::storage::Object;

/// An init segment, with what the multivariant playlist says about it.
#[derive(Clone, Debug)]
pub struct Header {
    pub(super) data: Bytes,
    pub(super) codecs: Vec<String>,
    pub(super) resolution: Option<(u32, u32)>,
    pub(super) video_range: VideoRange,
}

impl Header {
    /// An init segment of tracks with these RFC 6381 codec strings.
    pub fn new(data: impl Into<Bytes>, codecs: impl IntoIterator<Item: Into<String>>) -> Self {
        let codecs = codecs.into_iter().map(Into::into).collect();
        Self { data: data.into(), codecs, resolution: None, video_range: VideoRange::Sdr }
    }

    /// Sets the size of the picture.
    #[must_use]
    pub fn resolution(self, width: u32, height: u32) -> Self {
        Self { resolution: Some((width, height)), ..self }
    }

    /// Sets the dynamic range of the picture, which is SDR by default.
    #[must_use]
    pub fn video_range(self, video_range: VideoRange) -> Self {
        Self { video_range, ..self }
    }
}

/// A video's dynamic range. A rendition that has several is listed by the last of these
/// (RFC 8216bis §4.4.6.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum VideoRange {
    /// Standard.
    #[default]
    Sdr,
    /// HDR by hybrid log-gamma.
    Hlg,
    /// HDR by the perceptual quantiser.
    Pq,
}

/// A stretch of a rendition: part of a segment, or all of it.
#[derive(Clone, Debug)]
pub struct Chunk {
    /// `None` for a gap.
    pub(super) data: Option<Bytes>,
    pub(super) duration: Duration,
    pub(super) independent: bool,
    pub(super) keyframe_end: Option<usize>,
    pub(super) ends_segment: bool,
    pub(super) date: Option<SystemTime>,
}

impl Chunk {
    /// Media that leaves its segment open.
    pub fn new(data: impl Into<Bytes>, duration: Duration) -> Self {
        Self { data: Some(data.into()), ..Self::gap(duration) }
    }

    /// Media that ends its segment.
    pub fn segment(data: impl Into<Bytes>, duration: Duration) -> Self {
        Self::new(data, duration).ends_segment(true)
    }

    /// Time for which there is no media.
    pub fn gap(duration: Duration) -> Self {
        Self {
            data: None,
            duration,
            independent: false,
            keyframe_end: None,
            ends_segment: false,
            date: None,
        }
    }

    /// Says whether a decoder can start at this chunk.
    #[must_use]
    pub fn independent(self, independent: bool) -> Self {
        Self { independent, ..self }
    }

    /// Says how many bytes reach to the end of the keyframe that opens its video, for
    /// [`View::i_frames`](super::View::i_frames).
    #[must_use]
    pub fn keyframe_end(self, keyframe_end: Option<usize>) -> Self {
        Self { keyframe_end, ..self }
    }

    /// Says whether this is the last chunk of its segment.
    #[must_use]
    pub fn ends_segment(self, ends_segment: bool) -> Self {
        Self { ends_segment, ..self }
    }

    /// Gives the calendar time of the chunk's start, which low-latency playlists need.
    #[must_use]
    pub fn date(self, date: SystemTime) -> Self {
        Self { date: Some(date), ..self }
    }
}

/// What a change to a playlist asks of its store.
#[derive(Debug, Default)]
#[must_use = "the playlist names these objects"]
pub struct Changes {
    pub(crate) store: Vec<Object>,
    /// What each of those is.
    pub(crate) pieces: Vec<Piece>,
    pub(crate) delete: Vec<String>,
}

impl Changes {
    /// The objects to store before the playlist's new text is published.
    pub fn store(&self) -> &[Object] {
        &self.store
    }

    /// The names of the objects that no player may still ask for.
    pub fn delete(&self) -> &[String] {
        &self.delete
    }

    pub(super) fn add(&mut self, piece: Piece, name: &str, data: impl Into<Bytes>) {
        self.store.push(Object::media(name, data));
        self.pieces.push(piece);
    }

    pub(crate) fn append(&mut self, mut later: Self) {
        self.pieces.append(&mut later.pieces);
        self.store.append(&mut later.store);
        self.delete.append(&mut later.delete);
    }
}
