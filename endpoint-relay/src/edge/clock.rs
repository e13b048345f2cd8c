//! How far the edge's room time is ahead of the origin's. All in nanoseconds, and with no I/O.

use std::collections::VecDeque;

/// The quickest of so many round trips has waited least in queues, as in NTP's clock filter.
const SAMPLES: usize = 16;
/// For each sample. At one a second that outruns any drift, and is too little to be heard.
const LARGEST_STEP: i64 = 500_000;

#[derive(Default)]
pub(super) struct Offset {
    /// Each round trip, with the offset that it suggests.
    samples: VecDeque<(i64, i64)>,
    value: Option<i64>,
}

impl Offset {
    /// Takes a ping that left at `sent`, found the origin at `theirs` and was answered at `now`. Gives
    /// the offset from now on.
    pub(super) fn update(&mut self, sent: i64, theirs: i64, now: i64) -> i64 {
        let sample = (now.saturating_sub(sent), sent.midpoint(now).saturating_sub(theirs));
        self.samples.truncate(SAMPLES - 1);
        self.samples.push_front(sample);
        let (_, best) = self.samples.iter().copied().fold(sample, Ord::min);
        let step = |old: i64| old + best.saturating_sub(old).clamp(-LARGEST_STEP, LARGEST_STEP);
        *self.value.insert(self.value.map_or(best, step))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_day_of_drift_through_jitter_without_a_jump() {
        const MS: i64 = 1_000_000;
        let (mut random, mut offset, mut last) =
            (fastrand::Rng::with_seed(1), Offset::default(), None);
        for second in 0..86_400 {
            let sent = second * 1_000 * MS;
            // 100 ppm, and now and then a packet that is sent again.
            let truth = -7_000 * MS + sent / 10_000;
            let [there, back] = [(); 2].map(|()| {
                20 * MS
                    + random.i64(..).rem_euclid(5 * MS)
                    + i64::from(random.u8(..50) == 0) * 100 * MS
            });
            let value = offset.update(sent, sent + there - truth, sent + there + back);
            assert!(second < 120 || (value - truth).abs() < 4 * MS, "{second}: {}", value - truth);
            assert!(
                last.replace(value).is_none_or(|last: i64| (value - last).abs() <= LARGEST_STEP)
            );
        }
    }
}
