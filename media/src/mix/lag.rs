//! How much later than its own times an input is played. Lengths are in samples per channel.
//!
//! A mix cannot wait for everyone, but a sender whose path has become slower must not fall silent.

/// Audio that misses this many mixes within a second is late as a rule. A stall that is followed
/// by a burst misses only one.
const MISSES: usize = 8;
/// Audio that has come with time to spare for this long is played earlier again.
const CALM_SECONDS: i64 = 4;
const LONGEST_SECONDS: i64 = 2;

pub(super) struct Lag {
    second: i64,
    lag: i64,
    /// For each mix that was missed in the last second, its position and by how much.
    misses: Vec<(i64, i64)>,
    /// The least time to spare since some position.
    calm: Option<(i64, i64)>,
}

impl Lag {
    pub(super) fn new(rate: u32) -> Self {
        Self { second: rate.into(), lag: 0, misses: Vec::new(), calm: None }
    }

    pub(super) fn get(&self) -> i64 {
        self.lag
    }

    /// Notes that audio for `start` has come when the next mix begins at `now`.
    pub(super) fn observe(&mut self, start: i64, now: i64) {
        let (spare, margin) =
            (start.saturating_add(self.lag).saturating_sub(now), self.second / 50);
        if spare < 0 && self.misses.last().is_none_or(|(at, _)| *at != now) {
            self.misses.retain(|(at, _)| now - at < self.second);
            self.misses.push((now, spare.saturating_neg()));
        }
        let (since, least) = self.calm.get_or_insert((now, spare));
        *least = spare.min(*least);
        if self.misses.len() >= MISSES {
            self.misses.sort_by_key(|(_, by)| *by);
            self.change(self.misses[MISSES / 2].1.saturating_add(margin));
        } else if now - *since >= CALM_SECONDS * self.second {
            let unneeded = if *least > 2 * margin { *least - margin } else { 0 };
            self.change(-unneeded);
        }
    }

    fn change(&mut self, by: i64) {
        self.lag = self.lag.saturating_add(by).clamp(0, LONGEST_SECONDS * self.second);
        self.misses.clear();
        self.calm = None;
    }
}
