//! How many are watching, told from their requests alone.
//!
//! HLS has no sessions, and a cookie or a mark in the URL would spoil caching. But each player asks
//! for each part or segment once, and waits once for each new playlist. So the requests for any one
//! of those, in all renditions together, are the number of players.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use tokio::time::Instant;

use crate::playlist::Piece;

/// Requests can name any number of positions in a playlist, and this bounds what that costs.
const MOST_KEYS: usize = 8_192;
/// A player that changes its rendition asks for a few parts twice, which the median of so many hides.
const NEWEST_PARTS: usize = 15;

/// What a player asks for once. Renditions are cut together, and number their pieces alike.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Asked {
    /// A blocking reload, by its segment and part.
    Reload(u64, Option<u64>),
    Part(u64),
    Segment(u64),
}

impl Asked {
    pub(super) fn of(piece: Piece) -> Option<Self> {
        match piece {
            Piece::Part(number) => Some(Self::Part(number)),
            Piece::Segment(number) => Some(Self::Segment(number)),
            _ => None,
        }
    }
}

/// Counts over the present period and the one before.
#[derive(Debug)]
pub(super) struct ViewerCount {
    periods: [HashMap<Asked, usize>; 2],
    began: Instant,
}

impl ViewerCount {
    pub(super) fn new() -> Self {
        Self { periods: Default::default(), began: Instant::now() }
    }

    pub(super) fn note(&mut self, asked: Asked, times: usize) {
        let [present, _] = &mut self.periods;
        if present.len() < MOST_KEYS {
            *present.entry(asked).or_default() += times;
        }
    }

    /// `period` is the longest that a player goes without asking for anything new.
    pub(super) fn count(&mut self, period: Duration) -> usize {
        if self.began.elapsed() >= period {
            self.periods = [HashMap::new(), std::mem::take(&mut self.periods[0])];
            self.began = Instant::now();
        }
        let mut counts = BTreeMap::<Asked, usize>::new();
        for (asked, count) in self.periods.iter().flatten() {
            *counts.entry(*asked).or_default() += count;
        }
        let newest_first = |is_it: fn(&Asked) -> bool| {
            counts.iter().rev().filter(move |(asked, _)| is_it(asked)).map(|(_, count)| *count)
        };
        let reloads = median(newest_first(|it| matches!(it, Asked::Reload(..))));
        let parts = median(newest_first(|it| matches!(it, Asked::Part(_))));
        // Those who take whole segments may be anywhere in the window.
        let segments = newest_first(|it| matches!(it, Asked::Segment(_))).max().unwrap_or(0);
        // Players take parts or else segments, and some of both sorts use blocking reloads.
        reloads.max(parts + segments)
    }
}

fn median(newest_first: impl Iterator<Item = usize>) -> usize {
    let mut counts: Vec<_> = newest_first.take(NEWEST_PARTS).collect();
    counts.sort_unstable();
    counts.get(counts.len() / 2).copied().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: Duration = Duration::from_secs(5);

    #[tokio::test(start_paused = true)]
    async fn each_player_counts_once_however_much_it_asks_for_and_until_it_stops() {
        let mut viewers = ViewerCount::new();
        for second in 0..30 {
            for part in 7 * second..7 * (second + 1) {
                // Three at the live edge.
                for _ in 0..3 {
                    viewers.note(Asked::Reload(second, Some(part)), 1);
                    viewers.note(Asked::Part(part), 1);
                }
            }
            // Two plain players, of which one is a segment behind.
            viewers.note(Asked::Segment(second + 1), 1);
            viewers.note(Asked::Segment(second), 1);
            tokio::time::advance(Duration::from_secs(1)).await;
            assert_eq!(viewers.count(PERIOD), if second == 0 { 4 } else { 5 });
        }
        for _ in 0..2 {
            tokio::time::advance(PERIOD).await;
            viewers.count(PERIOD);
        }
        assert_eq!(viewers.count(PERIOD), 0);
    }

    #[tokio::test]
    async fn a_player_that_changes_its_rendition_counts_once() {
        let mut viewers = ViewerCount::new();
        // As hls.js does when it starts on a rendition that is not the one it then picks.
        for part in (17..=20).chain(17..=25) {
            viewers.note(Asked::Part(part), 1);
        }
        assert_eq!(viewers.count(PERIOD), 1);
    }
}
