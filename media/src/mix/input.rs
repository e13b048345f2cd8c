//! The audio of one input, until its turn comes. Positions are in samples per channel.

use std::collections::VecDeque;

use super::lag::Lag;
use super::limiter::Limiter;

const MOST_QUEUED_SECONDS: usize = 10;
/// A decoder may overshoot full scale a little. More than this is not sound.
const LOUDEST: f32 = 4.0;
/// The step at the edge of a hole is spread over about this many seconds, so that it does not click.
const EASING_SECONDS: f32 = 0.001;
/// Far below the least step of 16 bits.
const INAUDIBLE: f32 = 1e-6;

pub(super) struct Input {
    rate: u32,
    channels: usize,
    /// In order, each with its position by its own time.
    queue: VecDeque<(i64, Vec<f32>)>,
    queued: usize,
    /// Where the latest frame ends by its own time.
    end: i64,
    lag: Lag,
    /// Where the audio that was played last ends by its own time; `None` in a hole.
    played_until: Option<i64>,
    /// For each channel, the latest sample that was played, and what is left of the latest step.
    last: [f32; 2],
    step: [f32; 2],
    /// Its share of the latest mix; empty if it had none.
    share: Vec<f32>,
    /// For the mix of all the others.
    limiter: Limiter,
}

impl Input {
    pub(super) fn new(rate: u32, channels: u8, limiter: Limiter) -> Self {
        Self {
            rate,
            channels: channels.into(),
            queue: VecDeque::new(),
            queued: 0,
            end: i64::MIN,
            lag: Lag::new(rate),
            played_until: None,
            last: [0.0; 2],
            step: [0.0; 2],
            share: Vec::new(),
            limiter,
        }
    }

    pub(super) fn end(&self) -> i64 {
        self.end.saturating_add(self.lag())
    }

    pub(super) fn lag(&self) -> i64 {
        self.lag.get()
    }

    pub(super) fn level(&self) -> f32 {
        let energy: f32 = self.share.iter().map(|sample| sample * sample).sum();
        (energy / self.share.len().max(1) as f32).sqrt()
    }

    /// `now` is where the next mix begins.
    pub(super) fn push(&mut self, start: i64, samples: &[f32], now: i64) {
        // Rounding must not show as a hole.
        let start = if start.abs_diff(self.end) <= 1 { self.end } else { start };
        self.end = start.saturating_add((samples.len() / self.channels) as i64);
        // Silence is made up late on purpose, and tells nothing of the sender.
        if samples.iter().any(|sample| sample.abs() > INAUDIBLE) {
            self.lag.observe(start, now);
        }
        // A sender whose times have gone back takes the place of what it sent before.
        while let Some((_, replaced)) = self.queue.pop_back_if(|(other, _)| *other >= start) {
            self.queued -= replaced.len();
        }
        let most = MOST_QUEUED_SECONDS * self.rate as usize * self.channels;
        if self.end() > now && self.queued < most && !samples.is_empty() {
            let tame = |sample: &f32| if sample.abs() <= LOUDEST { *sample } else { 0.0 };
            self.queued += samples.len();
            self.queue.push_back((start, samples.iter().map(tame).collect()));
        }
    }

    /// Adds its share to `sum`, which begins at `start`.
    pub(super) fn add_to(&mut self, sum: &mut [f32], start: i64) {
        let mut share = std::mem::take(&mut self.share);
        share.clear();
        let from = start - self.lag();
        let to = from + (sum.len() / self.channels) as i64;
        let is_silent = self.played_until.is_none() && self.step == [0.0; 2];
        if !is_silent || self.queue.front().is_some_and(|(first, _)| *first < to) {
            while share.len() < sum.len() {
                let (done, at) = (share.len(), from + (share.len() / self.channels) as i64);
                let joins = self.append_run(&mut share, at, to);
                self.ease(&mut share[done..], joins);
            }
        }
        sum.iter_mut().zip(&share).for_each(|(sum, sample)| *sum += sample);
        self.share = share;
    }

    /// Turns the latest sum into the mix of all the others.
    pub(super) fn take_from(&mut self, sum: &mut [f32]) {
        sum.iter_mut().zip(&self.share).for_each(|(sum, sample)| *sum -= sample);
        self.limiter.apply(sum);
    }

    /// Appends the audio or the hole at `at`, up to `to` at most. Says whether it joins what came
    /// before without a break.
    fn append_run(&mut self, out: &mut Vec<f32>, at: i64, to: i64) -> bool {
        let channels = self.channels;
        let end_of = |(start, samples): &(i64, Vec<f32>)| {
            start.saturating_add((samples.len() / channels) as i64)
        };
        while let Some((_, played)) = self.queue.pop_front_if(|frame| end_of(frame) <= at) {
            self.queued -= played.len();
        }
        match self.queue.front() {
            Some(frame @ (start, samples)) if *start <= at => {
                let until = end_of(frame).min(to);
                let [first, last] = [at, until].map(|place| (place - start) as usize * channels);
                out.extend_from_slice(&samples[first..last]);
                self.played_until.replace(until) == Some(at)
            }
            next => {
                let until = next.map_or(to, |(start, _)| to.min(*start));
                out.resize(out.len() + (until - at) as usize * channels, 0.0);
                self.played_until.take().is_none()
            }
        }
    }

    fn ease(&mut self, run: &mut [f32], joins: bool) {
        let kept = (-1.0 / (EASING_SECONDS * self.rate as f32)).exp();
        for channel in 0..self.channels {
            let step = &mut self.step[channel];
            if !joins {
                *step = self.last[channel] - run[channel];
            }
            for sample in run[channel..].iter_mut().step_by(self.channels) {
                if step.abs() < INAUDIBLE {
                    *step = 0.0;
                    break;
                }
                *sample += *step;
                *step *= kept;
            }
            self.last[channel] = run[run.len() - self.channels + channel];
        }
    }
}
