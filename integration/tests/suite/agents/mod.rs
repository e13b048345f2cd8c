//! The audio socket, and the room's messages.

mod examples;
mod messages;
mod socket;

use std::f64::consts::TAU;

fn tone(hertz: f64, seconds: f64, rate: u32) -> Vec<u8> {
    let sample = |at| (8_000.0 * (TAU * hertz * f64::from(at) / f64::from(rate)).sin()) as i16;
    (0..(seconds * f64::from(rate)) as u32).flat_map(|at| sample(at).to_le_bytes()).collect()
}
