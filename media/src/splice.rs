//! Joins unrelated pieces of audio without a click.

use std::f32::consts::PI;

/// Takes the step out of a join: what follows starts from the last value, and the difference fades
/// away. Unlike a cross-fade it holds nothing back.
#[derive(Debug)]
pub(crate) struct Splicer {
    /// The latest value of each channel.
    last: Vec<f32>,
    steps: Vec<f32>,
    /// How far the fade has come, from 0 to 1; `None` if the next frame is a join.
    progress: Option<f32>,
}

impl Splicer {
    pub(crate) const FADE_SECONDS: f64 = 0.004;

    pub(crate) fn new(channels: usize) -> Self {
        Self { last: vec![0.0; channels], steps: vec![0.0; channels], progress: Some(1.0) }
    }

    /// Says that what comes next does not continue what came before.
    pub(crate) fn join(&mut self) {
        self.progress = None;
    }

    pub(crate) fn smooth(&mut self, samples: &mut [f32], rate: u32) {
        let channels = self.last.len();
        let Some(first) = samples.get(..channels) else { return };
        let progress = self.progress.get_or_insert_with(|| {
            self.steps = self.last.iter().zip(first).map(|(last, next)| last - next).collect();
            0.0
        });
        for frame in samples.chunks_exact_mut(channels) {
            if *progress >= 1.0 {
                break;
            }
            let share = 0.5 + 0.5 * (PI * *progress).cos();
            frame.iter_mut().zip(&self.steps).for_each(|(sample, step)| *sample += step * share);
            *progress += (1.0 / (Self::FADE_SECONDS * f64::from(rate))) as f32;
        }
        self.last.copy_from_slice(&samples[samples.len() - channels..]);
    }
}
