//! Works out the times that a container leaves out. Both kinds are given frames for as long as
//! they want more, or until the stream ends, and then give one back.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use tympan_rtp::ReorderWindow;

use super::{LOOKAHEAD, Picture};

/// A frame that has waited this long for its turn has a nonsensical order count.
const MAX_WAITING: usize = 8 * LOOKAHEAD;

/// Deals rising times out to frames in the order of their picture order counts.
#[derive(Default)]
pub(super) struct ShowTimes {
    /// Each with its place in the order of showing, until it has been given its time.
    pictures: VecDeque<(Picture, Option<Place>)>,
    times: VecDeque<i64>,
    latest: Place,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// How often the count has started over.
    sequence: u64,
    count: i32,
}

impl ShowTimes {
    pub(super) fn wants_more(&self) -> bool {
        !matches!(self.pictures.front(), Some((_, None))) && self.pictures.len() < MAX_WAITING
    }

    /// Takes a frame whose time is the one it would have in a stream without B-frames.
    pub(super) fn push(&mut self, picture: Picture, count: i32) {
        let starts_over = picture.keyframe && count <= self.latest.count;
        let place = Place { sequence: self.latest.sequence + u64::from(starts_over), count };
        self.latest = self.latest.max(place);
        self.times.push_back(picture.time);
        self.pictures.push_back((picture, Some(place)));
        if self.times.len() > LOOKAHEAD {
            self.deal();
        }
    }

    pub(super) fn pop(&mut self) -> Option<Picture> {
        while self.pictures.front()?.1.is_some() {
            self.deal();
        }
        self.pictures.pop_front().map(|(picture, _)| picture)
    }

    /// Gives the earliest time to the frame that is shown first of those that have none.
    fn deal(&mut self) {
        let waiting = self.pictures.iter_mut().filter(|(_, place)| place.is_some());
        if let Some((picture, place)) = waiting.min_by_key(|(_, place)| *place) {
            picture.time = self.times.pop_front().unwrap_or(picture.time);
            *place = None;
        }
    }
}

/// Decodes frames at the times that frames are shown, as many frames early as the stream reorders.
/// A file can be read ahead, so unlike a live `FrameReader` it never has to show a frame late.
pub(super) struct DecodeTimes {
    pictures: VecDeque<Picture>,
    unused: BinaryHeap<Reverse<i64>>,
    /// The depth of reordering that the stream states, until the first frame has been given back.
    stated_depth: Option<usize>,
}

impl DecodeTimes {
    pub(super) fn new(stated_depth: usize) -> Self {
        let stated_depth = Some(stated_depth.min(LOOKAHEAD));
        Self { pictures: VecDeque::new(), unused: BinaryHeap::new(), stated_depth }
    }

    pub(super) fn wants_more(&self) -> bool {
        self.pictures.len() < LOOKAHEAD
    }

    pub(super) fn push(&mut self, picture: Picture) {
        self.unused.push(Reverse(picture.time));
        self.pictures.push_back(picture);
    }

    pub(super) fn pop(&mut self) -> Option<Picture> {
        if let Some(stated_depth) = self.stated_depth.take() {
            let (Reverse(first), step) = (*self.unused.peek()?, self.pictures.front()?.duration);
            let depth = stated_depth.max(self.depth_seen()) as i64;
            self.unused.extend((1..=depth).map(|early| Reverse(first - early * step)));
        }
        // Where the stream turns out to reorder more deeply, frames are decoded a tick apart.
        let deadlines = self.pictures.iter().zip(0..).map(|(picture, later)| picture.time - later);
        let decode_time = deadlines.min()?.min(self.unused.pop()?.0);
        Some(Picture { decode_time, ..self.pictures.pop_front()? })
    }

    fn depth_seen(&self) -> usize {
        let mut window = ReorderWindow::default();
        self.pictures.iter().map(|picture| window.push(picture.time)).max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode_times(stated_depth: usize, shown: &[i64]) -> Vec<i64> {
        let mut pictures =
            shown.iter().map(|&time| Picture { time, duration: 10, ..Picture::default() });
        let mut times = DecodeTimes::new(stated_depth);
        let next = || {
            while times.wants_more()
                && let Some(picture) = pictures.next()
            {
                times.push(picture);
            }
            times.pop().map(|picture| picture.decode_time)
        };
        std::iter::from_fn(next).collect()
    }

    #[test]
    fn a_pyramid_is_decoded_two_frames_early_though_the_stream_does_not_say_so() {
        assert_eq!(decode_times(0, &[0, 40, 20, 10, 30]), [-20, -10, 0, 10, 20]);
    }

    #[test]
    fn frames_in_order_are_decoded_when_they_are_shown() {
        assert_eq!(decode_times(0, &[0, 10, 500, 510]), [0, 10, 500, 510]);
    }

    #[test]
    fn b_frames_that_begin_late_are_still_decoded_in_time() {
        let shown: Vec<i64> = (0..100).chain([103, 101, 100, 102]).map(|n| n * 10).collect();
        let decoded = decode_times(0, &shown);
        assert!(decoded.is_sorted_by(|a, b| a < b));
        assert!(decoded.iter().zip(&shown).all(|(decoded, shown)| decoded <= shown));
    }

    #[test]
    fn order_counts_start_over_at_a_keyframe() {
        let mut times = ShowTimes::default();
        for (time, count) in (0..).zip([0, 6, 2, 4, 0, 4, 2]) {
            times.push(Picture { time, keyframe: count == 0, ..Picture::default() }, count);
        }
        let shown: Vec<_> = std::iter::from_fn(|| times.pop()).map(|each| each.time).collect();
        assert_eq!(shown, [0, 3, 1, 2, 4, 6, 5]);
    }
}
