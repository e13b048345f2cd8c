//! Brings any number of channels down, or up, to mono or stereo.

use std::f32::consts::FRAC_1_SQRT_2;

/// How much of a channel goes left, and how much right.
type Pan = [f32; 2];

const LEFT: Pan = [1.0, 0.0];
const RIGHT: Pan = [0.0, 1.0];
const CENTRE: Pan = [FRAC_1_SQRT_2; 2];
const REAR_LEFT: Pan = [FRAC_1_SQRT_2, 0.0];
const REAR_RIGHT: Pan = [0.0, FRAC_1_SQRT_2];
const REAR: Pan = [0.5; 2];
const BASS: Pan = [0.0; 2];

/// Mixes interleaved channels, in the order of WAV files, by the weights of ITU-R BS.775.
#[derive(Debug)]
pub(crate) struct ChannelMap {
    pans: Vec<Pan>,
    stereo: bool,
}

impl ChannelMap {
    /// `from` is at least 1, and `to` is 1 or 2.
    pub(crate) fn new(from: usize, to: usize) -> Self {
        let mut pans = match from {
            2 => vec![LEFT, RIGHT],
            3 => vec![LEFT, RIGHT, CENTRE],
            4 => vec![LEFT, RIGHT, REAR_LEFT, REAR_RIGHT],
            5 => vec![LEFT, RIGHT, CENTRE, REAR_LEFT, REAR_RIGHT],
            6 => vec![LEFT, RIGHT, CENTRE, BASS, REAR_LEFT, REAR_RIGHT],
            7 => vec![LEFT, RIGHT, CENTRE, BASS, REAR, REAR_LEFT, REAR_RIGHT],
            8 => vec![LEFT, RIGHT, CENTRE, BASS, REAR_LEFT, REAR_RIGHT, REAR_LEFT, REAR_RIGHT],
            _ => vec![CENTRE; from],
        };
        // Scaled so that all channels at full level do not clip.
        let total: f32 = pans.iter().map(|[left, _]| left).sum();
        pans.as_flattened_mut().iter_mut().for_each(|weight| *weight /= total);
        Self { pans, stereo: to == 2 }
    }

    pub(crate) fn inputs(&self) -> usize {
        self.pans.len()
    }

    /// Appends the mix of `input` to `out`.
    pub(crate) fn apply(&self, input: &[f32], out: &mut Vec<f32>) {
        for frame in input.chunks_exact(self.inputs()) {
            let side = |side: usize| -> f32 {
                frame.iter().zip(&self.pans).map(|(sample, pan)| sample * pan[side]).sum()
            };
            match self.stereo {
                true => out.extend([side(0), side(1)]),
                false => out.push(side(0).midpoint(side(1))),
            }
        }
    }
}
