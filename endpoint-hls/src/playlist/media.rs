//! The state of one media playlist.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;

use super::bitrate::Bitrate;
use super::builder::Extent;
use super::render::Lines;
use super::{Changes, Chunk, Header, Piece, PlaylistBuilder, VideoRange};

/// Why a playlist refused an init segment or chunk. The playlist is as it was before.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlaylistError {
    /// The playlist has been finished.
    #[error("the playlist is finished")]
    Finished,
    /// A chunk came before any init segment.
    #[error("the playlist has no header yet")]
    NoHeader,
    /// A chunk is longer than the part target, which may never change.
    #[error("a part of {0:?} is longer than the part target")]
    PartTooLong(Duration),
    /// A segment would be too long for the target duration, which may never change.
    #[error("a segment of {0:?} is longer than the target duration allows")]
    SegmentTooLong(Duration),
}

/// The default stands for none.
#[derive(Debug, Default)]
pub(super) struct NamedHeader {
    pub(super) name: String,
    pub(super) codecs: Vec<String>,
    pub(super) resolution: Option<(u32, u32)>,
    pub(super) video_range: VideoRange,
}

#[derive(Debug)]
pub(super) struct Part {
    pub(super) name: String,
    pub(super) independent: bool,
    pub(super) gap: bool,
}

/// A segment of a [`Playlist`].
#[derive(Debug)]
pub struct Segment {
    pub(super) sequence: u64,
    pub(super) name: String,
    pub(super) header: Arc<NamedHeader>,
    /// Its discontinuity sequence number.
    pub(super) epoch: u64,
    pub(super) discontinuity: bool,
    pub(super) date: Option<SystemTime>,
    pub(super) duration: Duration,
    pub(super) parts: Vec<Part>,
    pub(super) gap: bool,
    /// Where the keyframe that it opens with ends.
    pub(super) keyframe_end: Option<usize>,
    pub(super) lines: Lines,
    start: Duration,
}

impl Segment {
    /// Its media sequence number.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// The name it is stored under.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How long it lasts.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// Whether it only stands for missing media, so that nothing is stored under its name.
    pub fn is_gap(&self) -> bool {
        self.gap
    }
}

/// The media playlist of one rendition.
///
/// Its clock is the media added so far: an object is given up for deletion once enough has
/// followed it that no player can still want it.
#[derive(Debug)]
pub struct Playlist {
    pub(super) settings: PlaylistBuilder,
    /// The whole segments. The first `unlisted` have left the window, and persist.
    pub(super) segments: VecDeque<Segment>,
    pub(super) unlisted: usize,
    pub(super) open: Option<Segment>,
    pub(super) header: Option<Arc<NamedHeader>>,
    pub(super) bitrate: Bitrate,
    pub(super) i_frame_bitrate: Bitrate,
    pub(super) frame_rate: Option<f64>,
    pub(super) finished: bool,
    /// Whether a decoder can start at each segment so far.
    pub(super) is_independent: bool,
    open_data: Vec<Bytes>,
    discontinuity_due: bool,
    headers_made: u64,
    parts_made: u64,
    end: Duration,
    longest_listing: Duration,
    /// Names no longer listed, each with the value of `end` at which it is deleted.
    expiring: Vec<(Duration, String)>,
}

impl Playlist {
    /// Sets up a playlist. `name` begins the names of its init segments, segments and parts.
    pub fn builder(name: impl Into<String>) -> PlaylistBuilder {
        PlaylistBuilder::new(name.into())
    }

    pub(super) fn new(settings: PlaylistBuilder) -> Self {
        Self {
            settings,
            segments: VecDeque::new(),
            unlisted: 0,
            open: None,
            header: None,
            bitrate: Bitrate::default(),
            i_frame_bitrate: Bitrate::default(),
            frame_rate: None,
            finished: false,
            is_independent: true,
            open_data: Vec::new(),
            discontinuity_due: false,
            headers_made: 0,
            parts_made: 0,
            end: Duration::ZERO,
            longest_listing: Duration::ZERO,
            expiring: Vec::new(),
        }
    }

    /// Sets the init segment of the chunks that follow. Any but the first makes a discontinuity.
    pub fn set_header(&mut self, header: Header) -> Result<Changes, PlaylistError> {
        let mut changes = self.discontinuity()?;
        let piece = Piece::Header(self.headers_made);
        let name = self.settings.name_of(piece);
        self.headers_made += 1;
        changes.add(piece, &name, header.data);

        let Header { codecs, resolution, video_range, .. } = header;
        let named = NamedHeader { name, codecs, resolution, video_range };
        if let Some(replaced) = self.header.replace(Arc::new(named)) {
            changes.delete.extend(Arc::into_inner(replaced).map(|unused| unused.name));
        }
        Ok(changes)
    }

    /// Ends the open segment, and marks the next one as not continuing it.
    pub fn discontinuity(&mut self) -> Result<Changes, PlaylistError> {
        if self.finished {
            return Err(PlaylistError::Finished);
        }
        let mut changes = Changes::default();
        self.close_segment(&mut changes);
        self.discontinuity_due = !self.segments.is_empty();
        Ok(changes)
    }

    /// Adds a chunk, or a whole segment.
    pub fn add(&mut self, chunk: Chunk) -> Result<Changes, PlaylistError> {
        self.check(&chunk)?;
        let mut segment = match self.open.take() {
            Some(open) => open,
            None => self.begin_segment(chunk.date)?,
        };
        let mut changes = Changes::default();
        if self.settings.part_target.is_some() {
            let name = self.next_part_name();
            if let Some(data) = chunk.data.clone() {
                changes.add(Piece::Part(self.parts_made), &name, data);
            }
            self.parts_made += 1;
            let (independent, gap) = (chunk.independent, chunk.data.is_none());
            let part = Part { name, independent, gap };
            segment.lines.add_part(&part, chunk.duration);
            segment.parts.push(part);
        }
        if let Some(data) = chunk.data {
            self.bitrate.add(data.len());
            self.open_data.push(data);
            if std::mem::take(&mut segment.gap) {
                self.is_independent &= chunk.independent;
                segment.keyframe_end = chunk.keyframe_end;
                self.i_frame_bitrate.add(chunk.keyframe_end.unwrap_or(0));
            }
        }
        self.bitrate.pass(chunk.duration);
        self.i_frame_bitrate.pass(chunk.duration);
        segment.duration += chunk.duration;
        self.end += chunk.duration;
        self.open = Some(segment);

        if chunk.ends_segment {
            self.close_segment(&mut changes);
        }
        self.unlist_old_parts();
        let expired = self.expiring.extract_if(.., |(at, _)| *at <= self.end);
        changes.delete.extend(expired.map(|(_, name)| name));
        Ok(changes)
    }

    /// Stores the whole segment of this sequence number anew, unless it has been given up.
    pub(crate) fn amend(&self, sequence: u64, data: String) -> Changes {
        let mut changes = Changes::default();
        if let Some(segment) = self.segments.iter().rev().find(|it| it.sequence == sequence) {
            changes.add(Piece::Segment(sequence), &segment.name, data);
        }
        changes
    }

    /// Only until the first segment is whole, since no player is given the playlist before that.
    pub(crate) fn set_target_duration(&mut self, target: Duration) {
        self.settings.target_duration = target;
    }

    /// How many gaps are listed before a young playlist's first segment. They may leave only when
    /// three target durations remain (RFC 8216 §6.2.2).
    pub(super) fn lead_in(&self) -> usize {
        let PlaylistBuilder { extent, has_lead_in, least_listed, target_duration, .. } =
            self.settings;
        let whole = self.open.as_ref().map_or(self.end, |open| open.start);
        let is_young = self.segments.len() < least_listed || whole < 3 * target_duration;
        let is_live = matches!(extent, Extent::Window(_)) && !self.finished;
        if has_lead_in && is_live && is_young && !self.segments.is_empty() {
            least_listed - 1
        } else {
            0
        }
    }

    /// Sets the video's highest frame rate, for the multivariant playlist.
    pub fn set_frame_rate(&mut self, frames_per_second: f64) {
        self.frame_rate = Some(frames_per_second).filter(|rate| rate.is_normal() && *rate > 0.0);
    }

    /// Ends the open segment and the playlist. Adding to it is an error from now on.
    pub fn finish(&mut self) -> Changes {
        let mut changes = Changes::default();
        self.close_segment(&mut changes);
        self.finished = true;
        changes
    }

    /// The objects that are no longer listed, and that players may still ask for. Once the playlist
    /// is finished, they are the caller's to delete when a window's time has passed.
    pub fn expiring(&self) -> impl Iterator<Item = &str> {
        self.expiring.iter().map(|(_, name)| name.as_str())
    }

    /// The whole segments, oldest first: with persistence all there have been, and otherwise
    /// those in the window.
    pub fn segments(&self) -> impl DoubleEndedIterator<Item = &Segment> + ExactSizeIterator {
        self.segments.iter()
    }

    /// The discontinuity sequence number that the next chunk will have.
    pub fn discontinuity_sequence(&self) -> u64 {
        let newest = self.open.as_ref().or(self.segments.back());
        newest.map_or(self.settings.first_epoch, |segment| segment.epoch)
            + u64::from(self.discontinuity_due)
    }

    /// The name that the next part will have, if the playlist is live and has parts.
    pub fn preload_hint(&self) -> Option<String> {
        (self.settings.part_target.is_some() && !self.finished).then(|| self.next_part_name())
    }

    /// The time from the start of the window to the live edge.
    pub(crate) fn listed_duration(&self) -> Duration {
        self.segments.get(self.unlisted).map_or(Duration::ZERO, |first| self.end - first.start)
    }

    pub(crate) fn open_sequence(&self) -> u64 {
        self.segments.back().map_or(self.settings.first_sequence, |last| last.sequence + 1)
    }

    fn next_part_name(&self) -> String {
        self.settings.name_of(Piece::Part(self.parts_made))
    }

    fn check(&self, chunk: &Chunk) -> Result<(), PlaylistError> {
        /// Durations are written to 10 µs, so less than half of that does not show.
        const ROUNDING: Duration = Duration::from_micros(5);

        let so_far = self.open.as_ref().map_or(Duration::ZERO, |open| open.duration);
        let segment = so_far.saturating_add(chunk.duration);
        let limit = self.settings.target_duration + Duration::from_millis(500) - ROUNDING;
        if self.finished {
            Err(PlaylistError::Finished)
        } else if self.settings.part_target.is_some_and(|most| chunk.duration >= most + ROUNDING) {
            Err(PlaylistError::PartTooLong(chunk.duration))
        } else if self.settings.extent != Extent::Vod && segment >= limit {
            Err(PlaylistError::SegmentTooLong(segment))
        } else {
            Ok(())
        }
    }

    fn begin_segment(&mut self, date: Option<SystemTime>) -> Result<Segment, PlaylistError> {
        let sequence = self.open_sequence();
        Ok(Segment {
            header: self.header.clone().ok_or(PlaylistError::NoHeader)?,
            sequence,
            name: self.settings.name_of(Piece::Segment(sequence)),
            epoch: self.discontinuity_sequence(),
            discontinuity: std::mem::take(&mut self.discontinuity_due),
            date,
            duration: Duration::ZERO,
            parts: Vec::new(),
            gap: true,
            keyframe_end: None,
            lines: Lines::new(date),
            start: self.end,
        })
    }

    fn close_segment(&mut self, changes: &mut Changes) {
        let Some(mut segment) = self.open.take() else { return };
        segment.lines.close(&segment.name, segment.duration);
        let piece = Piece::Segment(segment.sequence);
        match std::mem::take(&mut self.open_data).as_slice() {
            [] => {}
            _ if self.settings.leaves_joining => changes.add(piece, &segment.name, Bytes::new()),
            [whole] => changes.add(piece, &segment.name, whole.clone()),
            parts => changes.add(piece, &segment.name, parts.concat()),
        }
        self.bitrate.end_segment();
        self.i_frame_bitrate.end_segment();
        self.segments.push_back(segment);
        self.slide_window();
    }

    fn slide_window(&mut self) {
        let Extent::Window(window) = self.settings.extent else { return };
        let window = window.max(3 * self.settings.target_duration);
        self.longest_listing =
            self.longest_listing.max(self.end - self.segments[self.unlisted].start);

        while self.segments.len() > self.unlisted + self.settings.least_listed
            && self.segments.get(self.unlisted + 1).is_some_and(|s| self.end - s.start >= window)
        {
            self.unlist_parts(self.unlisted);
            if self.settings.persistent {
                self.unlisted += 1;
            } else if let Some(gone) = self.segments.pop_front() {
                let at = self.end + gone.duration + self.longest_listing;
                self.expiring.extend((!gone.gap).then_some((at, gone.name)));
                self.expiring.extend(Arc::into_inner(gone.header).map(|unused| (at, unused.name)));
            }
        }
    }

    fn unlist_old_parts(&mut self) {
        let oldest = self.end.saturating_sub(3 * self.settings.target_duration);
        let old = self.segments.partition_point(|s| s.start + s.duration < oldest);
        for index in (0..old).rev() {
            if self.segments[index].parts.is_empty() {
                break;
            }
            self.unlist_parts(index);
        }
    }

    fn unlist_parts(&mut self, index: usize) {
        let at = self.end + 3 * self.settings.target_duration;
        self.segments[index].lines.unlist_parts();
        let parts = std::mem::take(&mut self.segments[index].parts).into_iter();
        self.expiring.extend(parts.filter(|part| !part.gap).map(|part| (at, part.name)));
    }
}
