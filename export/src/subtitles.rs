//! Cues as samples of 3GPP timed text (TS 26.245 §5.17).

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use bytes::Bytes;
use tympan_engine::RoomTime;
use tympan_rtp::Cue;

/// The track's ticks in a second.
pub(crate) const RATE: u32 = 1_000;
/// Half of what a fragment can hold.
const LONGEST_SAMPLE: usize = 1_800 * RATE as usize;

/// Each with its span in ticks.
pub(crate) type Samples = VecDeque<(Range<i64>, Bytes)>;

/// Samples cannot overlap or leave holes. So there is one for each stretch in which the same cues are
/// shown, with a line for each.
pub(crate) fn samples(mut cues: Vec<Cue>) -> Samples {
    let ticks = |time: RoomTime| time.ticks_since(RoomTime::ZERO, RATE).max(0);
    cues.sort_by_key(|cue| cue.start);
    let mut edges =
        BTreeSet::from_iter(cues.iter().flat_map(|cue| [ticks(cue.start), ticks(cue.end())]));
    edges.extend((0..edges.last().copied().unwrap_or(0)).step_by(LONGEST_SAMPLE));
    let (mut coming, mut shown) = (cues.iter().peekable(), Vec::new());
    let sample = |(&from, &until): (&i64, &i64)| {
        shown.extend(std::iter::from_fn(|| coming.next_if(|cue| ticks(cue.start) <= from)));
        shown.retain(|cue| ticks(cue.end()) > from);
        let text = Vec::from_iter(shown.iter().map(|cue| cue.caption())).join("\n");
        let text = &text[..text.floor_char_boundary(u16::MAX.into())];
        (from..until, [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat().into())
    };
    edges.iter().zip(edges.iter().skip(1)).map(sample).collect()
}
