//! A resampler that takes any amount of input, hides its delay, and can run a little fast or slow.

use std::ops::RangeInclusive;

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Adjustable, Async, FixedAsync, Resampler as _, SincInterpolationParameters,
    SincInterpolationType, WindowFunction,
};

use crate::Error;

const RATES: RangeInclusive<u32> = 1_000..=768_000;

/// The most that [`Resampler::stretch`] changes the speed. A room moves a track into sync at 2%.
const MAX_STRETCH: f64 = 0.025;

/// Input is taken 5 ms at a time.
const BLOCKS_PER_SECOND: u32 = 200;

const FILTER_TAPS: usize = 96;

pub(crate) fn check_rate(rate: u32) -> Result<(), Error> {
    match RATES.contains(&rate) {
        true => Ok(()),
        false => Err(Error::Unsupported(format!("a rate of {rate} Hz"))),
    }
}

pub(crate) struct Resampler {
    filter: Async<f32>,
    input_rate: u32,
    channels: usize,
    /// Input that does not fill a block yet.
    pending: Vec<f32>,
    block: Vec<f32>,
    /// Output frames still to be dropped, which precede the first input.
    delay: usize,
    /// Input frames that are in the filter, and whose output has not come yet.
    in_filter: f64,
}

impl Resampler {
    pub(crate) fn new(input_rate: u32, output_rate: u32, channels: usize) -> Result<Self, Error> {
        check_rate(input_rate).and(check_rate(output_rate))?;
        // A filter that also removes the upper part of its input must be longer by as much.
        let taps = FILTER_TAPS * input_rate.div_ceil(output_rate) as usize;
        let parameters = SincInterpolationParameters::new(taps, WindowFunction::Blackman2)
            .oversampling_factor(128)
            .interpolation(SincInterpolationType::Linear);
        let filter = Async::new_sinc(
            f64::from(output_rate) / f64::from(input_rate),
            1.0 + 2.0 * MAX_STRETCH,
            &parameters,
            (input_rate / BLOCKS_PER_SECOND) as usize,
            channels,
            FixedAsync::Input,
        )
        .map_err(|error| Error::Unsupported(error.to_string()))?;
        Ok(Self {
            input_rate,
            channels,
            pending: Vec::new(),
            block: vec![0.0; filter.output_frames_max() * channels],
            delay: filter.output_delay(),
            in_filter: 0.0,
            filter,
        })
    }

    pub(crate) fn input_rate(&self) -> u32 {
        self.input_rate
    }

    /// How many output frames the input so far will still give.
    pub(crate) fn backlog(&self) -> f64 {
        let pending = self.pending.len() / self.channels;
        (self.in_filter + pending as f64) * self.filter.resample_ratio()
    }

    /// Makes the output longer by this share, or shorter if it is negative.
    pub(crate) fn stretch(&mut self, share: f64) {
        let ratio = 1.0 + share.clamp(-MAX_STRETCH, MAX_STRETCH);
        (self.filter.set_resample_ratio_relative(ratio, false))
            .expect("the filter was made for twice the largest stretch");
    }

    /// Appends to `out` what can be made of the interleaved `input` so far.
    pub(crate) fn process(&mut self, input: &[f32], out: &mut Vec<f32>) {
        const SIZED: &str = "blocks have the sizes that the filter asked for";

        self.pending.extend_from_slice(input);
        let (channels, frames) = (self.channels, self.filter.input_frames_next());
        let capacity = self.block.len() / channels;
        let blocks = self.pending.chunks_exact(frames * channels);
        let used = self.pending.len() - blocks.remainder().len();
        for block in blocks {
            let from = InterleavedSlice::new(block, channels, frames).expect(SIZED);
            let mut to =
                InterleavedSlice::new_mut(&mut self.block, channels, capacity).expect(SIZED);
            let (_, made) = self.filter.process_into_buffer(&from, &mut to, None).expect(SIZED);
            let dropped = self.delay.min(made);
            self.delay -= dropped;
            self.in_filter +=
                frames as f64 - (made - dropped) as f64 / self.filter.resample_ratio();
            out.extend_from_slice(&self.block[dropped * channels..made * channels]);
        }
        self.pending.drain(..used);
    }

    /// Appends the backlog to `out`, and starts afresh.
    pub(crate) fn flush(&mut self, out: &mut Vec<f32>) {
        let end = out.len() + self.backlog().round() as usize * self.channels;
        let silence = vec![0.0; self.filter.input_frames_next() * self.channels];
        while out.len() < end {
            self.process(&silence, out);
        }
        out.truncate(end);
        self.filter.reset();
        self.pending.clear();
        (self.delay, self.in_filter) = (self.filter.output_delay(), 0.0);
    }
}
