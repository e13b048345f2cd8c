//! Keeps a sum from clipping, without delaying it.

/// One decibel below full scale, since lossy codecs overshoot.
const CEILING: f32 = 0.891;
/// How long ahead of a peak the gain would begin to fall, if it had to fall to nothing.
const ATTACK_SECONDS: f32 = 0.005;
/// How long the gain would take to come back from nothing. A quicker one would bend low notes.
const RELEASE_SECONDS: f32 = 1.0;

#[derive(Clone)]
pub(super) struct Limiter {
    channels: usize,
    /// The most that the gain falls, and rises, from one sample to the next.
    fall: f32,
    rise: f32,
    gain: f32,
}

impl Limiter {
    pub(super) fn new(rate: u32, channels: u8) -> Self {
        let [fall, rise] = [ATTACK_SECONDS, RELEASE_SECONDS].map(|time| 1.0 / (time * rate as f32));
        Self { channels: channels.into(), fall, rise, gain: 1.0 }
    }

    pub(super) fn apply(&mut self, samples: &mut [f32]) {
        if self.gain == 1.0 && peak(samples) <= CEILING {
            return;
        }
        // From the end, so that the gain is already down when a peak comes.
        let mut allowed = 1.0_f32;
        let backwards = samples.chunks_exact(self.channels).rev().map(|frame| {
            allowed = (allowed + self.fall).min(CEILING / peak(frame).max(CEILING));
            allowed
        });
        let backwards: Vec<_> = backwards.collect();
        for (frame, allowed) in samples.chunks_exact_mut(self.channels).zip(backwards.iter().rev())
        {
            self.gain = allowed.min(self.gain + self.rise);
            frame.iter_mut().for_each(|sample| *sample *= self.gain);
        }
    }
}

fn peak(samples: &[f32]) -> f32 {
    samples.iter().fold(0.0, |peak, sample| peak.max(sample.abs()))
}
