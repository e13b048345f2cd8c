//! The text of a media playlist.
//!
//! It is written here because m3u8-rs has no low-latency tags and no place for an open segment.

use std::fmt::{self, Display, Formatter};
use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat, Utc};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::builder::Extent;
use super::media::Part;
use super::{Playlist, Segment};

/// The least that is allowed, in target durations (RFC 8216bis §4.4.3.8).
const SKIP_BOUNDARY: u32 = 6;
/// What the same section recommends, in part targets.
pub(super) const PART_HOLD_BACK: u32 = 3;
/// Players that stay three target durations behind would sit out a longer one.
const LEAD_IN_GAP: Duration = Duration::from_millis(10);

impl Playlist {
    /// The playlist's text.
    pub fn render(&self) -> String {
        self.view().to_string()
    }

    /// The text of a plain playlist of all [`segments`](Self::segments), those that have left the
    /// window included. Without persistence it lists only the window.
    pub fn render_from_start(&self) -> String {
        self.view().since_start().to_string()
    }

    /// The playlist's text with more choices, to be had through [`Display`].
    pub fn view(&self) -> View<'_> {
        View {
            playlist: self,
            lead_in: self.lead_in(),
            first: self.unlisted,
            end: self.segments.len(),
            extent: self.settings.extent,
            part_target: self.settings.part_target,
            delta: false,
            i_frames: false,
            reports: Vec::new(),
        }
    }
}

/// One way to write a [`Playlist`].
#[derive(Clone, Debug)]
#[must_use]
pub struct View<'a> {
    playlist: &'a Playlist,
    lead_in: usize,
    first: usize,
    end: usize,
    extent: Extent,
    part_target: Option<Duration>,
    delta: bool,
    i_frames: bool,
    reports: Vec<(&'a str, &'a Playlist)>,
}

impl<'a> View<'a> {
    /// Leaves out the old segments of a live low-latency playlist, as `_HLS_skip` asks.
    pub fn delta(self) -> Self {
        Self { delta: true, ..self }
    }

    /// Makes it an I-frame playlist, for scrubbing (RFC 8216 §4.3.3.6). It lists the keyframe that
    /// opens each segment as a byte range, and a segment that has none as a gap.
    pub fn i_frames(self) -> Self {
        Self { i_frames: true, ..self }
    }

    /// Makes a low-latency playlist report where another rendition, stored as `name`, ends.
    pub fn report(mut self, name: &'a str, rendition: &'a Playlist) -> Self {
        self.reports.push((name, rendition));
        self
    }

    pub(crate) fn since_start(self) -> Self {
        let Playlist { settings, finished, .. } = self.playlist;
        let extent = match self.extent {
            Extent::Window(_) if settings.persistent && *finished => Extent::Vod,
            Extent::Window(_) if settings.persistent => Extent::Event,
            extent => extent,
        };
        Self { lead_in: 0, first: 0, extent, part_target: None, ..self }
    }

    /// `None` if it has none.
    pub(crate) fn without_lead_in(&self) -> Option<Self> {
        (self.lead_in > 0).then(|| Self { lead_in: 0, ..self.clone() })
    }

    /// Leaves out the last segments of a finished playlist that lie mostly after `date`.
    pub(crate) fn until(self, date: SystemTime) -> Self {
        let is_before = |it: &Segment| it.date.is_none_or(|start| start + it.duration / 2 < date);
        let last = self.playlist.segments.iter().rposition(is_before);
        Self { end: last.map_or(self.end, |last| last + 1), ..self }
    }

    /// Whether a delta update would leave anything out.
    pub(crate) fn skips(&self) -> bool {
        self.skippable() > 0
    }

    fn listed(&self) -> impl DoubleEndedIterator<Item = &'a Segment> + ExactSizeIterator {
        self.playlist.segments.range(self.first..self.end)
    }

    pub(crate) fn lists_parts(&self) -> bool {
        self.part_target.is_some() && !self.i_frames
    }

    fn target_duration(&self) -> Duration {
        let fixed = self.playlist.settings.target_duration;
        if self.playlist.settings.extent != Extent::Vod {
            return fixed;
        }
        let longest = self.listed().map(|segment| segment.duration).max().unwrap_or(fixed);
        Duration::from_secs((longest + Duration::from_millis(501)).as_secs().max(1))
    }

    /// How many segments a delta update leaves out: those that end before the skip boundary.
    fn skippable(&self) -> usize {
        if self.part_target.is_none() || self.playlist.finished || self.lead_in > 0 {
            return 0;
        }
        let boundary = SKIP_BOUNDARY * self.target_duration();
        let mut from_end = self.playlist.open.as_ref().map_or(Duration::ZERO, |s| s.duration);
        let kept = self.listed().rev().take_while(|segment| {
            let within = from_end <= boundary;
            from_end += segment.duration;
            within
        });
        self.listed().len() - kept.count()
    }

    fn write_head(&self, f: &mut Formatter<'_>, skipped: usize) -> fmt::Result {
        let target = self.target_duration();
        writeln!(f, "#EXTM3U\n#EXT-X-VERSION:{}", if skipped > 0 { 9 } else { 6 })?;
        writeln!(f, "#EXT-X-TARGETDURATION:{}", target.as_secs())?;
        // An I-frame playlist has the same as the others (RFC 8216bis §6.2.4).
        if let Some(part) = self.part_target {
            writeln!(
                f,
                "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK={},CAN-SKIP-UNTIL={}",
                Seconds(PART_HOLD_BACK * part),
                Seconds(SKIP_BOUNDARY * target),
            )?;
        }
        match self.part_target {
            _ if self.i_frames => writeln!(f, "#EXT-X-I-FRAMES-ONLY")?,
            Some(part) => writeln!(f, "#EXT-X-PART-INF:PART-TARGET={}", Seconds(part))?,
            None => {}
        }
        match self.extent {
            Extent::Window(_) => {}
            Extent::Event => writeln!(f, "#EXT-X-PLAYLIST-TYPE:EVENT")?,
            Extent::Vod => writeln!(f, "#EXT-X-PLAYLIST-TYPE:VOD")?,
        }
        let first = self.listed().next();
        let sequence = first.map_or(self.playlist.settings.first_sequence, Segment::sequence);
        writeln!(f, "#EXT-X-MEDIA-SEQUENCE:{}", sequence - self.lead_in as u64)?;
        let epoch = first.map_or(self.playlist.settings.first_epoch, |segment| {
            segment.epoch - u64::from(segment.discontinuity)
        });
        // Apple's HLS authoring specification, 8.17.
        if epoch > 0 || self.extent != Extent::Vod {
            writeln!(f, "#EXT-X-DISCONTINUITY-SEQUENCE:{epoch}")?;
        }
        if skipped > 0 {
            writeln!(f, "#EXT-X-SKIP:SKIPPED-SEGMENTS={skipped}")?;
        }
        Ok(())
    }

    /// Writes all that comes before a segment's `EXTINF`.
    fn write_opening(&self, f: &mut Formatter<'_>, segment: &Segment, first: bool) -> fmt::Result {
        if segment.discontinuity {
            writeln!(f, "#EXT-X-DISCONTINUITY")?;
        }
        if (first || segment.discontinuity) && !segment.header.name.is_empty() {
            writeln!(f, "#EXT-X-MAP:URI=\"{}\"", Uri(&segment.header.name))?;
        }
        f.write_str(&segment.lines.date)?;
        f.write_str(if self.lists_parts() { &segment.lines.parts } else { "" })
    }

    fn write_live_edge(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(open) = &self.playlist.open {
            self.write_opening(f, open, self.listed().len() == 0)?;
        }
        if let Some(hint) = self.playlist.preload_hint() {
            writeln!(f, "#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"{}\"", Uri(&hint))?;
        }
        for (name, rendition) in &self.reports {
            let Some((sequence, part)) = rendition.edge().newest() else { continue };
            write!(f, "#EXT-X-RENDITION-REPORT:URI=\"{}\",LAST-MSN={sequence}", Uri(name))?;
            match part {
                Some(part) => writeln!(f, ",LAST-PART={part}")?,
                None => writeln!(f)?,
            }
        }
        Ok(())
    }
}

impl Display for View<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let skipped = if self.delta { self.skippable() } else { 0 };
        self.write_head(f, skipped)?;
        // They come before `EXT-X-MAP`, since hls.js never starts once it has skipped a gap that has one.
        // FFmpeg fetches gaps too, and an init segment does it no harm.
        if let Some(first) = self.listed().next() {
            let (length, name) = (Seconds(LEAD_IN_GAP), Uri(&first.header.name));
            for number in 0..self.lead_in {
                writeln!(f, "#EXT-X-GAP\n#EXTINF:{length},\n{name}?gap={number}")?;
            }
        }
        for (index, segment) in self.listed().skip(skipped).enumerate() {
            self.write_opening(f, segment, index == 0)?;
            match segment.keyframe_end {
                // The rest of the `mdat` may be left out (RFC 8216bis §3.1.2).
                Some(length) if self.i_frames => writeln!(f, "#EXT-X-BYTERANGE:{length}@0")?,
                _ if segment.gap || self.i_frames => writeln!(f, "#EXT-X-GAP")?,
                _ => {}
            }
            f.write_str(&segment.lines.entry)?;
        }
        if self.playlist.finished {
            writeln!(f, "#EXT-X-ENDLIST")
        } else if self.lists_parts() {
            self.write_live_edge(f)
        } else {
            Ok(())
        }
    }
}

/// The text of a segment that is the same in every view. It is written once, since a low-latency
/// playlist repeats it with each part.
#[derive(Debug, Default)]
pub(super) struct Lines {
    date: String,
    parts: String,
    entry: String,
}

impl Lines {
    pub(super) fn new(date: Option<SystemTime>) -> Self {
        let date =
            date.map(|it| DateTime::<Utc>::from(it).to_rfc3339_opts(SecondsFormat::Millis, true));
        let date = date.map(|date| format!("#EXT-X-PROGRAM-DATE-TIME:{date}\n"));
        Self { date: date.unwrap_or_default(), ..Self::default() }
    }

    pub(super) fn add_part(&mut self, part: &Part, duration: Duration) {
        self.parts += &format!(
            "#EXT-X-PART:DURATION={},URI=\"{}\"{}{}\n",
            Seconds(duration),
            Uri(&part.name),
            if part.independent { ",INDEPENDENT=YES" } else { "" },
            if part.gap { ",GAP=YES" } else { "" },
        );
    }

    pub(super) fn unlist_parts(&mut self) {
        self.parts = String::new();
    }

    pub(super) fn close(&mut self, name: &str, duration: Duration) {
        self.entry = format!("#EXTINF:{},\n{}\n", Seconds(duration), Uri(name));
    }
}

struct Seconds(Duration);

impl Display for Seconds {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let steps = (self.0.as_nanos() + 5_000) / 10_000;
        write!(f, "{}.{:05}", steps / 100_000, steps % 100_000)
    }
}

/// A name as a relative URI, so that nothing in it can pass for a tag, a quote or a scheme.
pub(super) struct Uri<'a>(pub(super) &'a str);

impl Display for Uri<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const ESCAPED: &AsciiSet =
            &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');
        utf8_percent_encode(self.0, ESCAPED).fmt(f)
    }
}
