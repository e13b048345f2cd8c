//! The stretches of a timeline in which the picture is made in one way. It does no I/O.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use tympan_endpoint_recording::{Piece, Timeline};
use tympan_engine::{Format, Kind};

use crate::script::shape;

/// Tracks begin and end a little apart, and a shorter period is only that.
const SHORTEST: Duration = Duration::from_millis(500);
/// Audio comes at once, and video with its next keyframe.
pub(super) const SHORTEST_WITHOUT_VIDEO: Duration = Duration::from_secs(3);

/// One stream's pieces of one kind and, for video, one shape.
pub(super) struct StoredTrack<'a> {
    stream: (&'a str, &'a str),
    pub(super) format: Format,
    pub(super) pieces: Vec<&'a Piece>,
}

pub(super) struct Period {
    pub(super) span: Range<SystemTime>,
    /// The track of its video, if one stream is alone. Else it is a mix.
    pub(super) solo: Option<usize>,
    has_video: bool,
}

pub(super) fn tracks(timeline: &Timeline) -> Vec<StoredTrack<'_>> {
    let mut streams = BTreeMap::<_, Vec<StoredTrack>>::new();
    for piece in timeline.pieces() {
        let Some(format) = piece.file().format() else { continue };
        let stream = (&*piece.track().origin, &*piece.track().stream);
        let tracks = streams.entry(stream).or_default();
        let is_alike = |track: &&mut StoredTrack| match format.kind() {
            Kind::Video => shape(&track.format) == shape(&format),
            kind => track.format.kind() == kind,
        };
        match tracks.iter_mut().find(is_alike) {
            Some(track) => track.pieces.push(piece),
            None => tracks.push(StoredTrack { stream, format, pieces: vec![piece] }),
        }
    }
    streams.into_values().flatten().collect()
}

pub(super) fn periods(tracks: &[StoredTrack<'_>]) -> Vec<Period> {
    let mut changes = Vec::new();
    for (index, track) in tracks.iter().enumerate() {
        let spans = Timeline::join(track.pieces.iter().flat_map(|piece| piece.spans()));
        changes.extend(spans.into_iter().flat_map(|it| [(it.start, index), (it.end, index)]));
    }
    changes.sort();
    let (mut present, mut periods) = (Vec::<usize>::new(), Vec::<Period>::new());
    for (&(start, index), &(end, _)) in changes.iter().zip(changes.iter().skip(1)) {
        if present.extract_if(.., |each| *each == index).count() == 0 {
            present.push(index);
        }
        let is_video = |track: &usize| tracks[*track].format.kind() == Kind::Video;
        let video = present.iter().copied().find(is_video);
        let solo = video.filter(|&video| {
            let goes_with =
                |it: &usize| !is_video(it) && tracks[*it].stream == tracks[video].stream;
            present.iter().all(|other| *other == video || goes_with(other))
        });
        match periods.last_mut() {
            _ if present.is_empty() || start == end => {}
            Some(last) if last.span.end == start && last.solo == solo => {
                (last.span.end, last.has_video) = (end, last.has_video || video.is_some());
            }
            _ => periods.push(Period { span: start..end, solo, has_video: video.is_some() }),
        }
    }
    let lacks_video =
        |it: &Period| !it.has_video && tracks.iter().any(|it| it.format.kind() == Kind::Video);
    let shortest = |it: &Period| if lacks_video(it) { SHORTEST_WITHOUT_VIDEO } else { SHORTEST };
    if periods.iter().any(|it| it.span.start + shortest(it) <= it.span.end) {
        periods.retain(|it| it.span.start + shortest(it) <= it.span.end);
    }
    periods
}
