//! Recordings by the calendar.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::Recording;
use crate::report::{Loss, MediaFile, RecordedTrack, State};

/// Dates are stored to the millisecond, so a sliver of this length is rounding.
const ROUNDING: Duration = Duration::from_millis(2);
/// One recording takes over this long before another's end, which with B-frames is after its last
/// frame is decoded.
const HANDOVER: Duration = Duration::from_secs(1);

/// What some recordings hold, by calendar time and across their files.
///
/// Where two have recorded one stream at once, it has that time only once.
#[derive(Clone, Debug)]
pub struct Timeline {
    pieces: Vec<Piece>,
    /// Kept apart, since text alone is nothing to play.
    texts: Vec<Piece>,
    is_growing: bool,
}

/// The part of one file that is in a [`Timeline`].
#[derive(Clone, Debug)]
pub struct Piece {
    recording: Arc<Recording>,
    track: usize,
    file: usize,
    span: Range<SystemTime>,
}

impl Timeline {
    /// All of these recordings.
    pub fn new(recordings: impl IntoIterator<Item = Recording>) -> Self {
        let (mut pieces, mut is_growing) = (Vec::new(), false);
        for recording in recordings.into_iter().map(Arc::new) {
            let report = recording.report();
            is_growing |= report.state == State::Recording;
            for (track, RecordedTrack { files, .. }) in report.tracks.iter().enumerate() {
                pieces.extend(files.iter().enumerate().map(|(file, it)| {
                    let span = report.date_of(it.offset)..report.date_of(it.end());
                    Piece { recording: recording.clone(), track, file, span }
                }));
            }
        }
        let (texts, pieces) =
            without_overlaps(pieces).into_iter().partition(|it| it.track().kind == "text");
        Self { pieces, texts, is_growing }
    }

    /// Only what lies in `range`.
    #[must_use]
    pub fn within(mut self, range: Range<SystemTime>) -> Self {
        cut(&mut self.texts, range.clone());
        cut(&mut self.pieces, range);
        self
    }

    /// Only the pieces that pass a test.
    #[must_use]
    pub fn filter(mut self, keeps: impl FnMut(&Piece) -> bool) -> Self {
        self.pieces.retain(keeps);
        self
    }

    /// Its pieces of audio and video, by their starts.
    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The pieces of text that go with those: what their endpoints wrote or said, and the text of
    /// endpoints that had nothing else.
    pub fn texts(&self) -> impl Iterator<Item = &Piece> {
        let endpoints = self.endpoints();
        self.texts.iter().filter(move |piece| {
            // Captions have their speaker's id for a stream.
            let RecordedTrack { origin, stream, .. } = piece.track();
            let mut tracks = piece.recording.report().tracks.iter();
            let has_media =
                tracks.any(|it| it.kind != "text" && [origin, stream].contains(&&it.origin));
            !has_media || endpoints.contains(&**origin) || endpoints.contains(&**stream)
        })
    }

    /// The endpoints that it has media of.
    pub fn endpoints(&self) -> BTreeSet<&str> {
        self.pieces.iter().map(|piece| &*piece.track().origin).collect()
    }

    /// Whether one of its recordings is under way.
    pub fn is_growing(&self) -> bool {
        self.is_growing
    }

    /// The stretches in which it has media, in order. Holes of under a second do not part them.
    pub fn spans(&self) -> Vec<Range<SystemTime>> {
        Self::join(self.pieces.iter().flat_map(Piece::spans))
    }

    /// The one of its [`spans`](Self::spans) that lies nearest to `range`.
    pub fn nearest(&self, range: &Range<SystemTime>) -> Option<Range<SystemTime>> {
        self.spans().into_iter().min_by_key(|span| {
            let apart =
                range.start.duration_since(span.end).or(span.start.duration_since(range.end));
            apart.unwrap_or_default()
        })
    }

    /// The stretches that these cover together, in order, as in [`spans`](Self::spans).
    pub fn join(spans: impl IntoIterator<Item = Range<SystemTime>>) -> Vec<Range<SystemTime>> {
        let mut spans = Vec::from_iter(spans);
        spans.sort_by_key(|span| span.start);
        spans.dedup_by(|next, span| {
            let goes_on = next.start < span.end + Loss::OUTAGE;
            span.end = if goes_on { span.end.max(next.end) } else { span.end };
            goes_on
        });
        spans
    }
}

fn cut(pieces: &mut Vec<Piece>, range: Range<SystemTime>) {
    pieces.retain_mut(|Piece { span, .. }| {
        let is_cut = span.start < range.start || range.end < span.end;
        *span = span.start.max(range.start)..span.end.min(range.end);
        !is_cut || span.start + ROUNDING < span.end
    });
}

/// Keeps to one recording of a track for as long as that goes on, and then changes to another.
fn without_overlaps(mut pieces: Vec<Piece>) -> Vec<Piece> {
    // Each run is pieces of one track of one recording that follow each other.
    pieces.sort_by_key(|piece| (std::ptr::from_ref(piece.track()), piece.span.start));
    let follows = |one: &Piece, next: &Piece| {
        std::ptr::eq(one.track(), next.track()) && next.span.start < one.span.end + Loss::OUTAGE
    };
    let mut runs: Vec<_> = pieces.chunk_by(follows).map(<[_]>::to_vec).collect();
    runs.sort_by_key(|run| run[0].span.start);
    // For each stream and kind, the run that reaches furthest.
    let mut furthest = HashMap::new();
    for index in 0..runs.len() {
        let (own, last) = (runs[index][0].clone(), runs[index].iter().map(|it| it.span.end).max());
        let RecordedTrack { origin, stream, kind, .. } = own.track();
        let (key, end) = ([origin, stream, kind].map(String::clone), last.unwrap_or(own.span.end));
        let reach = (index, end, own.recording.clone());
        let (other, reached, of) = furthest.entry(key).or_insert(reach.clone());
        if !Arc::ptr_eq(of, &own.recording) && own.span.start < *reached {
            if end <= *reached + ROUNDING {
                runs[index].clear();
                continue;
            }
            let handover = own.span.start.max(*reached - HANDOVER);
            cut(&mut runs[*other], UNIX_EPOCH.min(handover)..handover);
            cut(&mut runs[index], handover..end);
        }
        if end > *reached {
            (*other, *reached, *of) = reach;
        }
    }
    let mut pieces = runs.concat();
    pieces.sort_by_key(|piece| piece.span.start);
    pieces
}

impl Piece {
    /// The recording that it is of.
    pub fn recording(&self) -> &Arc<Recording> {
        &self.recording
    }

    /// Its track.
    pub fn track(&self) -> &RecordedTrack {
        &self.recording.report().tracks[self.track]
    }

    /// Its file.
    pub fn file(&self) -> &MediaFile {
        &self.track().files[self.file]
    }

    /// From where it begins to where it ends.
    pub fn span(&self) -> Range<SystemTime> {
        self.span.clone()
    }

    /// The same without the times in which its sender was away.
    pub fn spans(&self) -> Vec<Range<SystemTime>> {
        let (report, mut rest, mut spans) = (self.recording.report(), self.span(), Vec::new());
        for loss in self.track().losses.iter().filter(|loss| loss.is_outage()) {
            let (from, until) = (report.date_of(loss.offset), report.date_of(loss.end()));
            if from < rest.end && rest.start < until {
                spans.push(rest.start..from);
                rest.start = until;
            }
        }
        spans.push(rest);
        spans.retain(|span| span.start + ROUNDING < span.end);
        spans
    }
}
