//! How many are watching, told from their requests alone.
//!
//! HLS has no sessions, and a cookie or a mark in the URL would spoil caching. But each player asks
//! for each part or segment once, and waits once for each new playlist. So the most requests for
//! any one of those is the number of players.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::playlist::Piece;

/// Requests can name any number of positions in a playlist, and this bounds what that costs.
const MOST_KEYS: usize = 8_192;

/// What a player asks for once.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq)]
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

/// Counts over the present period and the one before, by rendition.
#[derive(Debug)]
pub(super) struct ViewerCount {
    periods: [HashMap<(usize, Asked), usize>; 2],
    began: Instant,
}

impl ViewerCount {
    pub(super) fn new() -> Self {
        Self { periods: Default::default(), began: Instant::now() }
    }

    pub(super) fn note(&mut self, rendition: usize, asked: Asked) {
        let [present, _] = &mut self.periods;
        if present.len() < MOST_KEYS {
            *present.entry((rendition, asked)).or_default() += 1;
        }
    }

    /// `period` is the longest that a player goes without asking for anything new.
    pub(super) fn count(&mut self, period: Duration) -> usize {
        if self.began.elapsed() >= period {
            self.periods = [HashMap::new(), std::mem::take(&mut self.periods[0])];
            self.began = Instant::now();
        }
        let mut most = HashMap::<usize, [usize; 3]>::new();
        for key @ (rendition, asked) in self.periods.iter().flat_map(HashMap::keys) {
            let [reloads, parts, segments] = most.entry(*rendition).or_default();
            let most = match asked {
                Asked::Reload(..) => reloads,
                Asked::Part(_) => parts,
                Asked::Segment(_) => segments,
            };
            *most =
                self.periods.iter().filter_map(|counts| counts.get(key)).sum::<usize>().max(*most);
        }
        // Players take parts or else segments, and some of both sorts use blocking reloads.
        most.values().map(|&[reloads, parts, segments]| reloads.max(parts + segments)).sum()
    }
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
                // Three at the live edge, of which one has another rendition.
                for rendition in [0, 0, 1] {
                    viewers.note(rendition, Asked::Reload(second, Some(part)));
                    viewers.note(rendition, Asked::Part(part));
                }
            }
            // Two plain players, of which one is a segment behind.
            viewers.note(0, Asked::Segment(second + 1));
            viewers.note(0, Asked::Segment(second));
            tokio::time::advance(Duration::from_secs(1)).await;
            assert_eq!(viewers.count(PERIOD), if second == 0 { 4 } else { 5 });
        }
        for _ in 0..2 {
            tokio::time::advance(PERIOD).await;
            viewers.count(PERIOD);
        }
        assert_eq!(viewers.count(PERIOD), 0);
    }
}
