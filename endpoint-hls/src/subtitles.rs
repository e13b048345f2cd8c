//! WebVTT parts and segments that are cut with those of the media (RFC 8216 §3.5).

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use tympan_engine::RoomTime;
use tympan_rtp::Cue;

/// Cue times are those of the media's own timeline. hls.js 1.7 misplaces them if the map says so with zeros.
pub(crate) const HEADER: &str = "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:90000,LOCAL:00:00:01.000\n\n";
/// A caption is known only after its speech, which a player of low latency has passed by then. So
/// there it stays for this long after the part that brings it.
const READING_TIME: Duration = Duration::from_secs(4);
/// An offline room's text runs ahead of its media.
const MOST_WAITING: usize = 10_000;
/// How late a cue may come and still be put into the segments that show it.
const AMENDABLE_FOR: Duration = Duration::from_secs(60);

pub(crate) struct CueCutter {
    is_low_latency: bool,
    /// Each with the latest segment that has had it.
    cues: Vec<(Cue, Option<u64>)>,
    /// The latest whole segments, each with its number, its span and its text.
    written: VecDeque<(u64, Range<RoomTime>, String)>,
}

impl CueCutter {
    pub(crate) fn new(is_low_latency: bool) -> Self {
        Self { is_low_latency, cues: Vec::new(), written: VecDeque::new() }
    }

    pub(crate) fn add(&mut self, cues: Vec<Cue>) {
        let room = MOST_WAITING.saturating_sub(self.cues.len());
        self.cues.extend(cues.into_iter().take(room).map(|cue| (cue, None)));
    }

    /// Adds the cues that came late to the segments that show them, for a viewer who seeks there
    /// afterwards, and gives the new text of those. It comes before each [`cut`](Self::cut).
    pub(crate) fn amend(&mut self, origin: RoomTime) -> impl Iterator<Item = (u64, String)> {
        let new = self.cues.iter().filter(|(_, latest)| latest.is_none()).map(|(cue, _)| cue);
        self.written.iter_mut().filter_map(move |(segment, span, text)| {
            let length = text.len();
            let shown = new.clone().filter(|cue| cue.start < span.end && cue.end() > span.start);
            text.extend(shown.map(|cue| cue.to_webvtt(origin)));
            (text.len() > length).then(|| (*segment, text.clone()))
        })
    }

    /// The part or whole of `segment` that covers `span`, in media that begins at `origin`. A segment
    /// has each cue that is shown in it, and those that came too late for their own.
    pub(crate) fn cut(&mut self, segment: u64, span: Range<RoomTime>, origin: RoomTime) -> String {
        // Parts share their header, as an init segment, and must not be empty.
        let mut text = if self.is_low_latency { "\n" } else { HEADER }.to_owned();
        self.cues.retain(|(cue, _)| cue.end() > origin);
        for (cue, latest) in self.cues.iter_mut().filter(|(cue, _)| cue.start < span.end) {
            if latest.is_none() && self.is_low_latency && cue.start < span.start {
                cue.duration = cue.duration.max((span.end + READING_TIME).since(cue.start));
            }
            if latest.replace(segment) != Some(segment) {
                text += &cue.to_webvtt(origin);
            }
        }
        self.cues.retain(|(cue, latest)| latest.is_none() || cue.end() > span.end);
        if !self.is_low_latency {
            self.written.retain(|(_, old, _)| old.end + AMENDABLE_FOR > span.end);
            self.written.push_back((segment, span, text.clone()));
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: u64) -> RoomTime {
        RoomTime::ZERO + Duration::from_secs(second)
    }

    fn spans(cutter: &mut CueCutter, from: u64) -> Vec<Range<RoomTime>> {
        let text = cutter.cut(from, at(from)..at(from + 2), at(0));
        Cue::from_webvtt(&text, at(0)).map(|cue| cue.start..cue.end()).collect()
    }

    #[test]
    fn a_cue_is_in_each_segment_that_shows_it_and_a_late_one_in_the_next() {
        let cue = |start, length| Cue::new("x", at(start), Duration::from_secs(length));
        let mut stored = CueCutter::new(false);
        stored.add(vec![cue(3, 2)]);
        let cut = [0, 2, 4, 6].map(|from| spans(&mut stored, from).len());
        assert_eq!(cut, [0, 1, 1, 0]);
        stored.add(vec![cue(5, 1)]);
        let amended =
            stored.amend(at(0)).map(|(segment, text)| (segment, text.matches("-->").count()));
        assert_eq!(Vec::from_iter(amended), [(4, 2)]);
        assert_eq!(spans(&mut stored, 8), [at(5)..at(6)]);

        let mut live = CueCutter::new(true);
        live.add(vec![cue(5, 1)]);
        assert_eq!([8, 10].map(|from| spans(&mut live, from)), [[at(5)..at(14)], [at(5)..at(14)]]);
    }
}
