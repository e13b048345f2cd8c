//! Makes video follow its arrival where a camera's timestamps tick at another rate than it says.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use tympan_engine::RoomTime;

/// How fast timestamps may run against arrival, before it is the clock and not the network.
const USUAL_SPEED: RangeInclusive<f64> = 0.6..=1.6;
/// Timestamps that are also outside these seconds a frame give themselves away at once.
const USUAL_STEP: RangeInclusive<f64> = 0.005..=0.125;
/// A frame that overtakes B-frames steps ahead by up to so many seconds, which at a stream's start
/// looks like a fast clock. It takes so many such steps to tell.
const OVERTAKING_STEP: RangeInclusive<f64> = 0.125..=0.6;
const TELLING_STEPS: usize = 3;
/// Frames that arrive within so many seconds are a burst, which says nothing of the rate.
const BURST: f64 = 0.004;
/// For so many frames any other wrong rate has to last.
const WINDOW: usize = 75;
/// A step that is so many seconds off its arrival is a jump, or a stall.
const JUMP: f64 = 1.5;

#[derive(Debug)]
pub(crate) struct RateMender {
    rate: f64,
    /// The furthest timestamp so far, as it came and as it was passed on, and when it arrived.
    newest: Option<(u32, u32, RoomTime)>,
    /// The latest frames' seconds by timestamp and by arrival.
    steps: VecDeque<(f64, f64)>,
    /// While the rate is wrong: the sums of both since then.
    wrong: Option<(f64, f64)>,
}

impl RateMender {
    pub(crate) fn new(rate: u32) -> Self {
        Self {
            rate: rate.into(),
            newest: None,
            steps: VecDeque::with_capacity(WINDOW),
            wrong: None,
        }
    }

    /// The timestamp that a packet should have had.
    pub(crate) fn mend(&mut self, timestamp: u32, arrival: RoomTime) -> u32 {
        let (given, mended, arrived) = *self.newest.get_or_insert((timestamp, timestamp, arrival));
        let ticks = f64::from(timestamp.wrapping_sub(given).cast_signed());
        if ticks > 0.0 {
            self.measure(ticks / self.rate, arrival.since(arrived).as_secs_f64());
        }
        let ticks = ticks / self.speed();
        let mended = mended.wrapping_add(ticks.round() as i64 as u32);
        if ticks > 0.0 || ticks < -JUMP * self.rate {
            self.newest = Some((timestamp, mended, arrival));
        }
        mended
    }

    /// The same for that of a sender report; `None` while reports are as wrong as the packets.
    pub(crate) fn mend_report(&self, timestamp: u32) -> Option<u32> {
        let (given, mended, _) = self.newest.unwrap_or_default();
        self.wrong.is_none().then(|| timestamp.wrapping_sub(given).wrapping_add(mended))
    }

    fn speed(&self) -> f64 {
        self.wrong.map_or(1.0, |(stated, real)| stated / real)
    }

    fn measure(&mut self, stated: f64, real: f64) {
        if (stated / self.speed() - real).abs() < JUMP
            && let Some(sums) = &mut self.wrong
        {
            *sums = (sums.0 + stated, sums.1 + real);
        }
        if real < BURST {
            return;
        }
        self.steps.truncate(WINDOW - 1);
        self.steps.push_front((stated, real));
        let steps = &self.steps;
        let is_off = |(stated, real): &&(f64, f64)| !USUAL_SPEED.contains(&(stated / real));
        let is_odd = steps.iter().filter(is_off).filter(|it| !USUAL_STEP.contains(&it.0));
        let (stated, real) =
            steps.iter().fold((0.0, 0.0), |sums, it| (sums.0 + it.0, sums.1 + it.1));
        // Most frames say so, and so do all together: neither one jump nor jitter is enough.
        let most = if steps.len() == WINDOW {
            steps.iter().filter(is_off).count()
        } else {
            is_odd.count()
        };
        let may_overtake =
            steps.len() < TELLING_STEPS && steps.iter().all(|it| OVERTAKING_STEP.contains(&it.0));
        let is_wrong = !may_overtake && 4 * most > 3 * steps.len() && is_off(&&(stated, real));
        self.wrong = is_wrong.then(|| self.wrong.unwrap_or((stated, real)));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn b_frames_keep_their_timestamps_wherever_the_stream_is_joined() {
        for frames_a_second in [10, 15, 25, 30] {
            for joined in 0..4 {
                let mut mender = RateMender::new(90_000);
                for sent in joined..200 {
                    let shown = sent / 4 * 4 + [3, 1, 0, 2][sent as usize % 4];
                    let timestamp = shown * 90_000 / frames_a_second;
                    let arrival = RoomTime::ZERO + Duration::from_secs(1) * sent / frames_a_second;
                    assert_eq!(
                        mender.mend(timestamp, arrival),
                        timestamp,
                        "{frames_a_second} {joined}"
                    );
                }
            }
        }
    }
}
