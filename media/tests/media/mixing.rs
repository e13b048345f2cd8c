//! Sounds added together.

use std::f64::consts::TAU;
use std::time::Duration;

use tympan_media::{AudioFrame, AudioMixer};

use crate::rig::at;

const RATE: u32 = 8_000;
const LENGTH: usize = 160;
const STEP: Duration = Duration::from_millis(20);

fn mixer() -> AudioMixer<u32> {
    AudioMixer::new(RATE, 1, at(0.0)).unwrap()
}

fn frame(samples: Vec<f32>, seconds: f64) -> AudioFrame {
    AudioFrame::new(samples, RATE, 1, at(seconds))
}

/// The frame of this number from an endless tone.
fn tone(pitch: u32, level: f64, number: usize) -> AudioFrame {
    let phase = |sample| TAU * f64::from(pitch) * sample as f64 / f64::from(RATE);
    let samples = (number * LENGTH..).take(LENGTH).map(|sample| level * phase(sample).sin());
    frame(samples.map(|sample| sample as f32).collect(), number as f64 * 0.02)
}

/// The amplitude of one pitch in `samples`.
fn level(samples: &[f32], pitch: u32) -> f64 {
    let (mut along, mut across) = (0.0, 0.0);
    for (index, sample) in samples.iter().enumerate() {
        let (sin, cos) = (TAU * f64::from(pitch) * index as f64 / f64::from(RATE)).sin_cos();
        (along, across) = (along + f64::from(*sample) * sin, across + f64::from(*sample) * cos);
    }
    2.0 * along.hypot(across) / samples.len() as f64
}

#[test]
fn sound_lies_at_its_room_time_whenever_it_was_pushed() {
    let mut mixer = mixer();
    let click = |seconds| frame((0..LENGTH).map(|n| f32::from(n == 50) / 2.0).collect(), seconds);
    mixer.push(1, &click(3_600.0)).unwrap();
    mixer.push(2, &click(0.0315)).unwrap();
    mixer.push(3, &click(-0.005)).unwrap();
    mixer.push(4, &click(-1.0)).unwrap();
    let mixed: Vec<_> = (0..5).flat_map(|_| mixer.mix(STEP).samples().to_vec()).collect();
    let loud: Vec<_> = (0..mixed.len()).filter(|at| mixed[*at] != 0.0).collect();
    assert_eq!((loud, mixer.time()), (vec![10, 302], at(0.1)));
    assert_eq!((mixer.end_of(&2), mixer.end_of(&5)), (Some(at(0.0515)), None));
}

#[test]
fn lengths_that_are_not_whole_samples_do_not_drift() {
    let mut mixer = AudioMixer::<()>::new(11_025, 2, at(5.0)).unwrap();
    let samples: usize = (0..50).map(|_| mixer.mix(STEP).samples().len()).sum();
    assert_eq!((samples, mixer.time()), (2 * 11_025, at(6.0)));
}

#[test]
fn loud_inputs_are_turned_down_and_not_clipped_and_the_level_comes_back() {
    let (mut mixer, mut mixed) = (mixer(), Vec::new());
    for number in 0..150 {
        let inputs = if number < 50 { 0..8 } else { 0..1 };
        inputs.for_each(|input| mixer.push(input, &tone(250, 0.8, number)).unwrap());
        mixed.extend_from_slice(mixer.mix(STEP).samples());
    }
    assert!(mixed.iter().all(|sample| sample.abs() < 0.9));
    // Clipping would put a third of the level into the third harmonic.
    let loud = &mixed[4_000..8_000];
    assert!(level(loud, 250) > 0.87 && level(loud, 750) < 0.005, "{}", level(loud, 750));
    assert_eq!(mixed[149 * LENGTH..], *tone(250, 0.8, 149).samples());
}

#[test]
fn each_caller_hears_all_the_others_and_is_not_ducked_by_their_own_voice() {
    let voices = [(300, 0.1), (500, 0.2), (700, 1.0)];
    let mut mixer = mixer();
    for number in 0..10 {
        for (pitch, level) in voices {
            mixer.push(pitch, &tone(pitch, level, number)).unwrap();
        }
        let everyone = mixer.mix(STEP);
        let [quiet, _, loud] = voices.map(|(pitch, _)| mixer.without(&pitch));
        assert_eq!((mixer.without(&0), loud.time()), (everyone.clone(), everyone.time()));
        if number > 0 {
            let heard = voices.map(|(pitch, _)| (level(loud.samples(), pitch) * 1e4).round());
            assert_eq!(heard, [1_000.0, 2_000.0, 0.0]);
            assert!(level(quiet.samples(), 300) < 0.01 && level(quiet.samples(), 700) > 0.6);
            assert!(quiet.samples().iter().all(|sample| sample.abs() < 0.9));
            assert!((mixer.level_of(&500) - 0.1414).abs() < 0.001);
        }
    }
}

#[test]
fn the_edges_of_a_hole_do_not_click() {
    let mut mixer = mixer();
    for seconds in [0.01, 0.03, 0.08] {
        mixer.push(0, &frame(vec![0.8; LENGTH], seconds)).unwrap();
    }
    let mixed = mixer.mix(6 * STEP);
    let mixed = mixed.samples();
    assert!(mixed.windows(2).all(|pair| (pair[0] - pair[1]).abs() < 0.1));
    assert_eq!([mixed[240], mixed[600], mixed[790], mixed[950]], [0.8, 0.0, 0.8, 0.0]);
}

#[test]
fn a_sender_who_stays_late_is_played_later_until_they_catch_up() {
    let (mut mixer, mut sent) = (mixer(), 0);
    // Mixes for some seconds, in which each frame comes some mixes after its own.
    let mut run = |seconds: usize, late: usize| {
        let mut mixed = Vec::new();
        for _ in 0..seconds * 50 {
            let now = (mixer.time().as_secs_f64() * 50.0).round() as usize;
            while sent + late <= now {
                mixer.push(0, &tone(250, 0.5, sent)).unwrap();
                sent += 1;
            }
            mixed = mixer.mix(STEP).samples().to_vec();
        }
        ((level(&mixed, 250) * 100.0).round(), mixer.lag_of(&0).as_millis())
    };
    assert_eq!(run(1, 0), (50.0, 0));
    assert_eq!(run(1, 100), (0.0, 0), "a stall");
    assert_eq!(run(1, 0), (50.0, 0), "and its burst");
    assert_eq!(run(1, 15), (50.0, 320));
    assert_eq!(run(9, 15), (50.0, 320));
    assert_eq!(run(9, 0), (50.0, 20));
}

#[test]
fn nonsense_is_refused_or_left_out_and_the_queue_is_bounded() {
    assert!(AudioMixer::<()>::new(0, 1, at(0.0)).is_err());
    assert!(AudioMixer::<()>::new(RATE, 3, at(0.0)).is_err());
    let mut mixer = mixer();
    let error = mixer.push(0, &AudioFrame::new(vec![0.0; 2], 48_000, 2, at(0.0))).unwrap_err();
    assert!(error.to_string().contains("48000 Hz"), "{error}");
    for (input, seconds) in [(1, 0.0), (2, -1e12), (3, 1e12)] {
        mixer.push(input, &frame(vec![f32::NAN, f32::INFINITY, 1e30], seconds)).unwrap();
    }
    (1..600).for_each(|number| mixer.push(4, &tone(250, 0.5, number)).unwrap());
    assert_eq!(mixer.mix(STEP).samples(), [0.0; LENGTH]);
    let heard = (1..600).filter(|_| level(mixer.mix(STEP).samples(), 250) > 0.4).count();
    assert_eq!(heard, 500);
}
