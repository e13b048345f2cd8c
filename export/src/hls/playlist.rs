//! Cutting a timeline into segments, and listing them (RFC 8216 §4.3).

use std::fmt::Write;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat, Utc};
use tympan_endpoint_recording::Timeline;
use tympan_engine::{Kind, RoomTime, wall_time};
use tympan_media::unblock;

use super::periods::{self, Period, SHORTEST_WITHOUT_VIDEO, StoredTrack};
use super::segment::{Picture, Segment};
use crate::Error;
use crate::replay::{ROUNDING, SAME_FRAME};

/// A copied segment ends at the first keyframe after this, and an encoded one right there.
const USUAL: Duration = Duration::from_secs(3);
/// Holds the longest GOP that a recorder lets a browser have.
const LONGEST: Duration = Duration::from_secs(11);
const SHORTEST: Duration = Duration::from_millis(500);
/// What is this old has been written, and it is known which period it is of.
const SETTLED_AFTER: Duration = SHORTEST_WITHOUT_VIDEO.saturating_add(Duration::from_secs(1));

/// What a playlist names.
#[derive(Clone, Copy, Debug)]
pub enum Resource<'a> {
    /// The init segment that goes with this one.
    Init(&'a Segment),
    /// A media segment.
    Media(&'a Segment),
}

/// The media playlist of all that `timeline` has, with the URIs that `uri` gives.
///
/// While a recording is under way and the range has not reached its `end`, the playlist is live:
/// asking again gives the same segments, and more.
pub async fn playlist(
    timeline: Timeline,
    end: SystemTime,
    uri: impl Fn(Resource<'_>) -> String,
) -> Result<String, Error> {
    let settled = wall_time() - SETTLED_AFTER;
    let horizon = (timeline.is_growing() && end > settled).then_some(settled);
    let (segments, lead_in) = unblock(move || cut(&timeline, horizon)).await?;
    if segments.is_empty() && horizon.is_none() {
        return Err(Error::Empty);
    }
    let mut text = format!(
        "#EXTM3U\n#EXT-X-VERSION:6\n#EXT-X-TARGETDURATION:{}\n#EXT-X-PLAYLIST-TYPE:{}\n\
         #EXT-X-START:TIME-OFFSET={:.3},PRECISE=YES\n",
        LONGEST.as_secs(),
        if horizon.is_some() { "EVENT" } else { "VOD" },
        lead_in.as_secs_f64(),
    );
    for (index, (segment, is_first)) in segments.iter().enumerate() {
        if *is_first {
            text += if index > 0 { "#EXT-X-DISCONTINUITY\n" } else { "" };
            let date = DateTime::<Utc>::from(segment.span.start)
                .to_rfc3339_opts(SecondsFormat::Millis, true);
            let init = uri(Resource::Init(segment));
            _ = writeln!(text, "#EXT-X-MAP:URI=\"{init}\"\n#EXT-X-PROGRAM-DATE-TIME:{date}");
        }
        let (seconds, media) = (segment.duration().as_secs_f64(), uri(Resource::Media(segment)));
        _ = writeln!(text, "#EXTINF:{seconds:.5},\n{media}");
    }
    Ok(text + if horizon.is_none() { "#EXT-X-ENDLIST\n" } else { "" })
}

/// The segments, each with whether a discontinuity comes before it, and how much the first has
/// from before the range. With a `horizon`, only those that later media cannot change. It blocks.
fn cut(
    timeline: &Timeline,
    horizon: Option<SystemTime>,
) -> Result<(Vec<(Segment, bool)>, Duration), Error> {
    let tracks = periods::tracks(timeline);
    let has_video = tracks.iter().any(|track| track.format.kind() == Kind::Video);
    let (mut segments, mut lead_in, mut at) =
        (Vec::<(Segment, bool)>::new(), Duration::ZERO, RoomTime::ZERO);
    for Period { span, solo, .. } in periods::periods(&tracks) {
        let track = solo.map(|index| &tracks[index]);
        let copied = track.filter(|track| crate::script::is_compatible(&track.format));
        let keyframes = copied.map_or(Ok(Vec::new()), |track| keyframes(track, &span))?;
        let back = if segments.is_empty() { LONGEST } else { SHORTEST / 2 };
        let before =
            keyframes.iter().rfind(|it| (span.start - back..span.start + ROUNDING).contains(it));
        let soon = || keyframes.iter().find(|it| (span.start..span.start + SHORTEST).contains(it));
        let mut start = before.or_else(soon).copied().unwrap_or(span.start);
        if segments.is_empty() {
            lead_in = span.start.duration_since(start).unwrap_or_default();
        }
        let mut previous = None;
        while start + ROUNDING < span.end {
            let (end, picture, is_known_at) = match next_keyframe(&keyframes, start, span.end) {
                Some((end, is_known_at)) => (end, Picture::Copied, is_known_at),
                None => {
                    let keyframe = keyframes.get(keyframes.partition_point(|it| *it <= start));
                    let limit = keyframe.map_or(span.end, |it| span.end.min(*it));
                    let end = if limit < start + USUAL + SHORTEST { limit } else { start + USUAL };
                    let picture = match track {
                        Some(_) => Picture::Encoded,
                        None if has_video => Picture::Mixed,
                        None => Picture::Absent,
                    };
                    (end, picture, end + SHORTEST)
                }
            };
            if horizon.is_some_and(|horizon| is_known_at > horizon) {
                return Ok((segments, lead_in));
            }
            let segment = Segment { span: start..end, at, picture };
            (start, at) = (end, at + segment.duration());
            segments.push((segment, previous.replace(picture) != Some(picture)));
        }
    }
    Ok((segments, lead_in))
}

/// Where a segment that can be copied from `start` ends, and from when on that is certain.
fn next_keyframe(
    keyframes: &[SystemTime],
    start: SystemTime,
    end: SystemTime,
) -> Option<(SystemTime, SystemTime)> {
    let later = &keyframes[keyframes.binary_search(&start).ok()? + 1..];
    let cuts = later.iter().copied().filter(|it| *it + SHORTEST <= end).chain([end]);
    let mut last = None;
    for cut in cuts.take_while(|it| *it <= start + LONGEST) {
        if cut >= start + USUAL || cut == end {
            return Some((cut, cut + SHORTEST));
        }
        last = Some(cut);
    }
    Some((last.unwrap_or(start + LONGEST), start + LONGEST + SHORTEST))
}

/// The dates of a track's keyframes in a span, after the last before it.
fn keyframes(track: &StoredTrack<'_>, span: &Range<SystemTime>) -> Result<Vec<SystemTime>, Error> {
    let mut dates = Vec::new();
    for piece in &track.pieces {
        let (start, end) = (piece.span().start.max(span.start), piece.span().end.min(span.end));
        if start < end {
            let (recording, report) = (piece.recording(), piece.recording().report());
            let times = recording
                .keyframes(piece.file(), report.time_at(start) + ROUNDING..report.time_at(end));
            let found = times.map_err(Error::failed)?.into_iter().map(|time| report.date_of(time));
            let latest = dates.last().map(|latest| *latest + SAME_FRAME);
            dates.extend(found.filter(|date| Some(*date) > latest));
        }
    }
    Ok(dates)
}
