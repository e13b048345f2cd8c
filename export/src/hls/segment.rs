//! One segment: its name, and how it is made.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use tympan_endpoint_mixer::Mixer;
use tympan_endpoint_recording::Timeline;
use tympan_engine::{Kind, RoomTime};

use crate::Error;
use crate::export::mix_of_audio;
use crate::fragments::{Fragments, Placement};
use crate::playback::Playback;
use crate::replay::Stage;
use crate::room::Recipe;
use crate::script::Script;
use crate::warnings::Warnings;

/// Three frames of the mixer's AAC, which come to a whole number of nanoseconds. Every segment's
/// audio is encoded on this grid and with this much on either side, so its frames fit the next's.
const AAC_GRID: Duration = Duration::from_millis(64);
/// No playlist names a longer one.
const LONGEST: Duration = Duration::from_secs(12);

/// A few seconds of a [`playlist`](super::playlist()). Its text is a name that is safe in a URL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub(super) span: Range<SystemTime>,
    /// Its start on the playlist's timeline.
    pub(super) at: RoomTime,
    pub(super) picture: Picture,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Picture {
    Copied,
    Encoded,
    Mixed,
    Absent,
}

const PICTURES: [(Picture, &str); 4] = [
    (Picture::Copied, "c"),
    (Picture::Encoded, "e"),
    (Picture::Mixed, "m"),
    (Picture::Absent, "a"),
];

/// A text that is not the name of a [`Segment`].
#[derive(Debug, thiserror::Error)]
#[error("it is not the name of a segment")]
#[non_exhaustive]
pub struct MalformedName;

impl Segment {
    /// What the timeline that it is made from must cover.
    pub fn range(&self) -> Range<SystemTime> {
        self.span.start - 2 * AAC_GRID..self.span.end + 2 * AAC_GRID
    }

    /// The init segment that goes with it.
    pub async fn init(&self, timeline: &Timeline) -> Result<Bytes, Error> {
        self.fragments(timeline)?.header().await
    }

    /// Its media.
    pub async fn media(&self, timeline: &Timeline) -> Result<Bytes, Error> {
        let (mut fragments, mut media) = (self.fragments(timeline)?, Vec::new());
        fragments.header().await?;
        while let Some(fragment) = fragments.next().await? {
            media.extend_from_slice(&fragment);
        }
        Ok(media.into())
    }

    pub(super) fn duration(&self) -> Duration {
        self.span.end.duration_since(self.span.start).unwrap_or_default()
    }

    fn fragments(&self, timeline: &Timeline) -> Result<Fragments, Error> {
        let script = Script::new(timeline, std::slice::from_ref(&self.span));
        let main = || script.main_video().ok_or(Error::Empty);
        let video = match self.picture {
            _ if script.parts.is_empty() => return Err(Error::Empty),
            Picture::Copied => Some(Recipe::Copy(main()?)),
            Picture::Encoded => {
                Some(main().map(|it| Recipe::Recode(it.clone(), it.largest_size()))?)
            }
            Picture::Mixed => {
                let mixer = Mixer::new().until(RoomTime::ZERO + self.duration());
                Some(Recipe::Mix(script.parts.clone(), mixer.into()))
            }
            Picture::Absent => None,
        };
        let off_grid = self.at.as_nanos().rem_euclid(AAC_GRID.as_nanos() as i64);
        let early = AAC_GRID + Duration::from_nanos(off_grid as u64);
        let script = Script::new(timeline, &[self.span.start - early..self.range().end]);
        let audio = mix_of_audio(&script, RoomTime::ZERO + early + self.duration() + AAC_GRID);

        let stage = Stage { start: RoomTime::ZERO, warnings: Warnings::default() };
        let playback = Playback::default().with(Kind::Video, video, &stage).with(
            Kind::Audio,
            Some(audio),
            &stage,
        );
        let end = Some(self.at + self.duration());
        Ok(Fragments::new(
            playback,
            Placement { start: self.at, audio_start: self.at - early, end },
        ))
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = self.span.start.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
        let (_, picture) =
            PICTURES.into_iter().find(|(it, _)| *it == self.picture).ok_or(fmt::Error)?;
        write!(f, "{picture}-{start:x}-{:x}-{:x}", self.duration().as_nanos(), self.at.as_nanos())
    }
}

impl FromStr for Segment {
    type Err = MalformedName;

    fn from_str(name: &str) -> Result<Self, MalformedName> {
        let parse = || {
            let [picture, start, duration, at] = name.split('-').collect::<Vec<_>>()[..] else {
                return None;
            };
            let (picture, _) = PICTURES.into_iter().find(|(_, letter)| *letter == picture)?;
            let nanos = |hex| {
                u64::from_str_radix(hex, 16)
                    .ok()
                    .filter(|it| *it < 1 << 62)
                    .map(Duration::from_nanos)
            };
            let (start, duration) =
                (UNIX_EPOCH + nanos(start)?, nanos(duration).filter(|it| *it <= LONGEST)?);
            Some(Self { span: start..start + duration, at: RoomTime::ZERO + nanos(at)?, picture })
        };
        parse().ok_or(MalformedName)
    }
}
