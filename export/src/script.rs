//! What a timeline says is to be played, by whom and when. It does no I/O.

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use tympan_endpoint_recording::report::{RecordedTrack, Report};
use tympan_endpoint_recording::{Piece, Timeline};
use tympan_engine::{Accept, Codec, Format, Kind, Mismatch, RoomTime};
use tympan_media::UnbrokenAudio;

use crate::replay::ROUNDING;

/// Audio that begins this little before the first picture is an encoder's priming.
const PRIMING: Duration = Duration::from_millis(50);
/// A track that replaces another may begin this long before that one's end.
const HANDOVER: Duration = Duration::from_secs(1);
/// What is left of a hole that is cut out.
const BREAK: Duration = Duration::from_secs(1);

/// A piece, with its place in the script's time.
#[derive(Clone, Debug)]
pub(crate) struct Take {
    pub(crate) piece: Piece,
    pub(crate) format: Format,
    pub(crate) span: Range<RoomTime>,
}

impl Take {
    fn report(&self) -> &Report {
        self.piece.recording().report()
    }

    /// What of its recording's timeline it has.
    pub(crate) fn recorded(&self) -> Range<RoomTime> {
        let Range { start, end } = self.piece.span();
        self.report().time_at(start)..self.report().time_at(end)
    }

    /// The script's time of one of its recording.
    pub(crate) fn played_at(&self, time: RoomTime) -> RoomTime {
        let start = self.recorded().start;
        self.span.start + time.since(start) - start.since(time)
    }

    /// The time of its recording at one of the script.
    pub(crate) fn recorded_at(&self, time: RoomTime) -> RoomTime {
        self.recorded().start + time.since(self.span.start) - self.span.start.since(time)
    }

    /// Whether the script begins in the middle of its file.
    pub(crate) fn has_lead_in(&self) -> bool {
        self.span.start == RoomTime::ZERO && self.recorded().start > self.piece.file().offset
    }

    fn duration(&self) -> Duration {
        self.span.end.since(self.span.start)
    }
}

/// What must stay the same for pictures to stand in one MP4 track as they are.
pub(crate) fn shape(it: &Format) -> impl PartialEq + use<> {
    let described = match it.codec {
        // Keyframes carry the parameter sets, but a player picks its decoder by profile.
        Codec::H264 => it.config.slice(..it.config.len().min(2)),
        _ => it.config.clone(),
    };
    (it.codec, it.look(), it.clock_rate, it.channels, described)
}

/// Whether nearly every player can show this video as it is.
pub(crate) fn is_compatible(format: &Format) -> bool {
    Accept::codecs([Codec::H264]).common_profiles().refusing([Mismatch::Hdr]).check(format).is_ok()
}

/// One track of the room in which recordings are played again.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// At least one, in order.
    pub(crate) takes: Vec<Take>,
    pub(crate) mutes: Vec<Range<RoomTime>>,
}

impl Part {
    /// As it was last recorded.
    pub(crate) fn track(&self) -> &RecordedTrack {
        self.takes[self.takes.len() - 1].piece.track()
    }

    pub(crate) fn format(&self) -> &Format {
        &self.takes[0].format
    }

    pub(crate) fn kind(&self) -> Kind {
        self.format().kind()
    }

    pub(crate) fn start(&self) -> RoomTime {
        self.takes[0].span.start
    }

    /// Whether it can stand in one MP4 track as it is.
    pub(crate) fn is_copyable(&self) -> bool {
        let first = self.format();
        let fits = match first.kind() {
            Kind::Video => first.codec != Codec::Vp8,
            _ => first.codec != Codec::Pcm && UnbrokenAudio::new(first).fills_holes(),
        };
        fits && self.takes.iter().all(|take| shape(&take.format) == shape(first))
    }

    /// The upright size of its largest pictures.
    pub(crate) fn largest_size(&self) -> (u32, u32) {
        let sizes = self.takes.iter().rev().map(|take| take.format.upright_size());
        let pixels = |&(width, height): &(u32, u32)| u64::from(width) * u64::from(height);
        sizes.max_by_key(pixels).unwrap_or_default()
    }
}

#[derive(Clone)]
pub(crate) struct Script {
    /// By their starts.
    pub(crate) parts: Vec<Part>,
    pub(crate) texts: Vec<Take>,
    /// Whether it is one stream, with at most one part of each kind.
    pub(crate) is_solo: bool,
    pub(crate) end: RoomTime,
}

impl Script {
    /// Plays these stretches of a timeline one after the other, the first from time zero. Files in
    /// codecs that this release does not know are left out.
    pub(crate) fn new(timeline: &Timeline, stretches: &[Range<SystemTime>]) -> Self {
        let (mut parts, mut texts, mut start) = (Vec::new(), Vec::new(), RoomTime::ZERO);
        for stretch in stretches {
            let time =
                |date: SystemTime| start + date.duration_since(stretch.start).unwrap_or_default();
            let mut of_track = HashMap::<*const RecordedTrack, Vec<Take>>::new();
            let take = |piece: &Piece, format| Take {
                piece: piece.clone(),
                format,
                span: time(piece.span().start)..time(piece.span().end),
            };
            let within = timeline.clone().within(stretch.clone());
            for piece in within.pieces() {
                let Some(format) = piece.file().format() else { continue };
                of_track.entry(piece.track()).or_default().push(take(piece, format));
            }
            texts.extend(within.texts().map(|piece| take(piece, Format::text())));
            let end = time(stretch.end);
            parts.extend(of_track.into_values().map(|takes| part_until(takes, end)));
            start = end + BREAK;
        }
        parts.sort_by_cached_key(|part| (part.start(), part.takes[0].piece.file().name.clone()));
        let takes = parts.iter().flat_map(|part| &part.takes);
        let (end, solo) = (takes.map(|take| take.span.end).max(), joined(&parts));
        Self {
            texts,
            is_solo: solo.is_some(),
            parts: solo.unwrap_or(parts),
            end: end.unwrap_or_default(),
        }
    }

    /// The time at which an export begins, given when the first picture is shown.
    pub(crate) fn start(&self, picture: Option<RoomTime>) -> RoomTime {
        let audio = self.first(Kind::Audio).map(Part::start);
        let audio = audio.filter(|audio| picture.is_none_or(|it| it.since(*audio) > PRIMING));
        audio.or(picture).unwrap_or_default()
    }

    pub(crate) fn first(&self, kind: Kind) -> Option<&Part> {
        self.parts.iter().find(|part| part.kind() == kind)
    }

    pub(crate) fn takes(&self) -> impl Iterator<Item = &Take> {
        self.parts.iter().flat_map(|part| &part.takes)
    }

    /// The video that it has most of, without what others or other formats have at its edges.
    pub(crate) fn main_video(&self) -> Option<Part> {
        let videos = || self.takes().filter(|take| take.format.kind() == Kind::Video);
        let main = videos().max_by_key(|take| take.duration())?;
        let is_alike =
            |it: &&Take| same_stream(it, main) && shape(&it.format) == shape(&main.format);
        let mut takes: Vec<_> = videos().filter(is_alike).cloned().collect();
        takes.sort_by_key(|take| take.span.start);
        // How long a piece's last picture lasts is a guess, which may reach into the next piece.
        takes.drain(
            ..takes
                .iter()
                .rposition(|take| take.span.start <= RoomTime::ZERO + ROUNDING)
                .unwrap_or(0),
        );
        Some(Part { takes, mutes: Vec::new() })
    }

    /// About how large its media is, from `start` on.
    pub(crate) fn bytes_from(&self, start: RoomTime) -> u64 {
        let share = |take: &Take| {
            let from = if take.has_lead_in() { start } else { take.span.start };
            let file = take.piece.file();
            file.bytes as f64 * take.span.end.since(from).div_duration_f64(file.duration).min(1.0)
        };
        self.takes().map(share).sum::<f64>() as u64
    }
}

fn part_until(takes: Vec<Take>, end: RoomTime) -> Part {
    let first = &takes[0];
    let mutes = first.piece.track().mutes.iter();
    let mutes = mutes.map(|mute| first.played_at(mute.offset)..first.played_at(mute.end()));
    let mutes = mutes.filter(|mute| first.span.start < mute.end && mute.start <= end).collect();
    Part { takes, mutes }
}

fn same_stream(one: &Take, other: &Take) -> bool {
    let (one, other) = (one.piece.track(), other.piece.track());
    (&one.origin, &one.stream) == (&other.origin, &other.stream)
}

/// One part of each kind, if all are of one stream and follow each other, as after a rejoin.
fn joined(parts: &[Part]) -> Option<Vec<Part>> {
    let mut joined = Vec::<Part>::new();
    for part in parts {
        if !same_stream(&part.takes[0], &parts[0].takes[0]) {
            return None;
        }
        match joined.iter_mut().find(|it| it.kind() == part.kind()) {
            Some(before) => {
                before.takes.extend_from_slice(&part.takes);
                before.mutes.extend_from_slice(&part.mutes);
            }
            None => joined.push(part.clone()),
        }
    }
    joined.iter_mut().for_each(|part| part.takes.sort_by_key(|take| take.span.start));
    let follows = |one: &Take, next: &Take| one.span.end <= next.span.start + HANDOVER;
    joined.iter().all(|part| part.takes.is_sorted_by(follows)).then_some(joined)
}
