//! The settings of a media playlist.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Playlist;

/// Apple's HLS authoring specification, 8.11.
pub(crate) const LEAST_LISTED: usize = 6;

/// Something that a playlist needs a name for. Each kind is numbered by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Piece {
    /// An init segment.
    Header(u64),
    /// A segment, by its media sequence number.
    Segment(u64),
    /// A part. Parts are counted across segments, because the next one is announced before
    /// anyone knows which segment it will be in.
    Part(u64),
}

type NameFn = dyn Fn(&str, Piece) -> String + Send + Sync;

/// Makes the name of a piece from the name of its playlist.
#[derive(Clone)]
pub(crate) struct Naming(pub(crate) Arc<NameFn>);

impl Default for Naming {
    fn default() -> Self {
        Self(Arc::new(|playlist, piece| match piece {
            Piece::Header(number) => format!("{playlist}-h{number}.mp4"),
            Piece::Segment(number) => format!("{playlist}-s{number}.m4s"),
            Piece::Part(number) => format!("{playlist}-p{number}.m4s"),
        }))
    }
}

impl fmt::Debug for Naming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Naming")
    }
}

/// Which segments a playlist lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Extent {
    Window(Duration),
    Event,
    Vod,
}

/// Sets up a [`Playlist`]. By default it is live, keeps every segment and has no parts.
#[derive(Clone, Debug)]
#[must_use]
pub struct PlaylistBuilder {
    pub(super) name: String,
    pub(super) target_duration: Duration,
    pub(super) part_target: Option<Duration>,
    pub(super) extent: Extent,
    pub(super) persistent: bool,
    /// How many segments a window lists at least.
    pub(super) least_listed: usize,
    /// Whether gaps make up that number while there are fewer.
    pub(super) has_lead_in: bool,
    /// Whether a segment that has parts is given without its content.
    pub(super) leaves_joining: bool,
    pub(super) first_sequence: u64,
    pub(super) first_epoch: u64,
    pub(super) naming: Naming,
}

impl PlaylistBuilder {
    pub(super) fn new(name: String) -> Self {
        Self {
            name,
            target_duration: Duration::from_secs(4),
            part_target: None,
            extent: Extent::Event,
            persistent: false,
            least_listed: 1,
            has_lead_in: false,
            leaves_joining: false,
            first_sequence: 0,
            first_epoch: 0,
            naming: Naming::default(),
        }
    }

    /// Sets the target duration: 4 s by default. It is rounded up to whole seconds, and to at
    /// least one. A segment of a live playlist must be less than half a second longer.
    pub fn target_duration(self, duration: Duration) -> Self {
        let seconds = duration.as_nanos().div_ceil(1_000_000_000).clamp(1, u32::MAX.into());
        Self { target_duration: Duration::from_secs(seconds as u64), ..self }
    }

    /// Makes a low-latency playlist, which lists each chunk as a part of at most this duration.
    pub fn part_duration(self, duration: Duration) -> Self {
        Self { part_target: Some(duration), ..self }
    }

    /// Lists only the newest segments: at least this much, and at least three target durations.
    pub fn window(self, duration: Duration) -> Self {
        Self { extent: Extent::Window(duration), ..self }
    }

    /// Has a window list the segments that Apple asks for. For a lead-in, there must be
    /// [`LEAST_LISTED`] sequence numbers before the first.
    pub(crate) fn for_apples_players(self, has_lead_in: bool) -> Self {
        Self { least_listed: LEAST_LISTED, has_lead_in, ..self }
    }

    /// Leaves it to the store to join a segment's parts, since few players of low latency ask for one.
    pub(crate) fn leave_joining(self) -> Self {
        Self { leaves_joining: self.part_target.is_some(), ..self }
    }

    /// Makes it a playlist of WebVTT, which needs no init segment.
    pub(crate) fn build_for_subtitles(self) -> Playlist {
        let media = self.naming.0.clone();
        let name = move |playlist: &str, piece| {
            media(playlist, piece).trim_end_matches(".m4s").trim_end_matches(".mp4").to_owned()
                + ".vtt"
        };
        let mut playlist = Self { has_lead_in: false, ..self }.naming(name).build();
        playlist.header = playlist.settings.part_target.is_none().then(Arc::default);
        playlist
    }

    /// Makes a playlist to be published only when it is finished. It takes segments of any
    /// length, and its target duration is that of the longest.
    pub fn vod(self) -> Self {
        Self { extent: Extent::Vod, ..self }
    }

    /// Keeps the segments that leave the window, for [`Playlist::segments`] and
    /// [`Playlist::render_from_start`].
    pub fn persistent(self) -> Self {
        Self { persistent: true, ..self }
    }

    /// Sets the first media and discontinuity sequence numbers, for a rendition that joins others
    /// late.
    pub fn starting_at(self, sequence: u64, discontinuity_sequence: u64) -> Self {
        Self { first_sequence: sequence, first_epoch: discontinuity_sequence, ..self }
    }

    /// Names init segments, segments and parts, given the playlist's name. Each needs a name of its
    /// own, and the same one whenever it is asked for.
    pub fn naming(self, name: impl Fn(&str, Piece) -> String + Send + Sync + 'static) -> Self {
        Self { naming: Naming(Arc::new(name)), ..self }
    }

    /// Makes the playlist.
    pub fn build(self) -> Playlist {
        Playlist::new(self)
    }

    pub(super) fn name_of(&self, piece: Piece) -> String {
        (self.naming.0)(&self.name, piece)
    }
}
