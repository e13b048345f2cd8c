//! The rules hold over seeded random timings.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use tympan_cmaf::{Config, Format, TrackId};

use crate::bench::{
    AAC_FRAME, Bench, Input, Limits, aac, at, end, frames, interleaved, sound, start, video,
};

const LENGTH: f64 = 15.0;

fn for_seeds(count: u64, test: impl Fn(&mut Rng)) {
    for seed in 0..count {
        let result = catch_unwind(AssertUnwindSafe(|| test(&mut Rng::with_seed(seed))));
        assert!(result.is_ok(), "with seed {seed}");
    }
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn limits(rng: &mut Rng) -> Limits {
    Limits {
        chunk: pick(rng, &[None, Some(50), Some(133), Some(200), Some(200), Some(1_000)]),
        max_segment: pick(rng, &[None, Some(2_000), Some(2_500), Some(6_000)]),
    }
}

fn audio_format(rng: &mut Rng) -> (Format, f64) {
    match pick(rng, &[48_000, 48_000, 44_100, 8_000, 0]) {
        0 => (Format::opus(2, &[]).unwrap(), 0.06),
        rate => (aac(rate), 1_024.0 / f64::from(rate)),
    }
}

/// Video that jitters, changes its rate, stalls, and may have B-frames.
fn wild_video(rng: &mut Rng, track: TrackId, from: f64) -> Vec<Input> {
    let group = pick(rng, &[0.3, 1.0, 1.97, 2.0, 8.3]);
    let reorder = pick(rng, &[0.0, 0.0, 0.07]);
    let (mut time, mut interval) = (from + pick(rng, &[0.0, 0.0, 0.03, 5.0]), 1.0 / 30.0);
    let (mut inputs, mut last_keyframe) = (Vec::new(), f64::MIN);
    while time < from + LENGTH {
        let keyframe = time - last_keyframe >= group;
        last_keyframe = if keyframe { time } else { last_keyframe };
        inputs.push(Input { track, decode: time, shown: time + reorder * rng.f64(), keyframe });
        if rng.f64() < interval / 2.0 {
            interval = 1.0 / pick(rng, &[60.0, 30.0, 29.97, 15.0, 7.0, 4.0, 1.0]);
        }
        let stall = if rng.f64() < interval / 10.0 { 5.0 * rng.f64() } else { 0.0 };
        time += interval * (0.9 + 0.2 * rng.f64()) + stall;
    }
    inputs
}

/// Audio that jitters, drifts, loses frames and stops.
fn wild_audio(rng: &mut Rng, track: TrackId, from: f64, frame: f64) -> Vec<Input> {
    let step = frame * pick(rng, &[1.0, 1.0, 1.003, 0.997]);
    let loss = pick(rng, &[0.0, 0.0, 0.05]);
    let mut time = from + pick(rng, &[0.0, -frame, 0.7, 5.0]);
    let mut inputs = Vec::new();
    while time < from + LENGTH {
        let decode = time + 0.002 * rng.f64();
        if rng.f64() >= loss {
            inputs.push(Input { track, decode, shown: decode, keyframe: false });
        }
        time += step + if rng.f64() < frame / 10.0 { 5.0 * rng.f64() } else { 0.0 };
    }
    inputs
}

/// Up to two videos and three audio tracks, grouped at random.
fn wild_tracks(rng: &mut Rng, bench: &mut Bench) -> Vec<Vec<Input>> {
    let from = pick(rng, &[0.0, -7.3, 90_000.123]);
    let mut tracks = Vec::new();
    for _ in 0..pick(rng, &[0, 1, 1, 1, 2]) {
        let track = bench.add(video(640), None);
        tracks.push(wild_video(rng, track, from));
    }
    for _ in 0..rng.usize(usize::from(tracks.is_empty())..=3) {
        let beside = bench.formats.keys().copied().nth(rng.usize(..4));
        let (format, frame) = audio_format(rng);
        let track = bench.add(format, beside);
        tracks.push(wild_audio(rng, track, from, frame));
    }
    tracks
}

#[test]
fn the_output_does_not_depend_on_how_tracks_are_interleaved() {
    for_seeds(100, |rng| {
        let limits = limits(rng);
        let run = |mut rng: Rng, by_track: bool| {
            let mut bench = Bench::with(Config::new().max_wait(Duration::from_secs(60)), limits);
            let tracks = wild_tracks(&mut rng, &mut bench);
            for input in if by_track { tracks.concat() } else { interleaved(tracks) } {
                bench.push(input);
            }
            bench.finish();
            bench.events.sort_by_key(tympan_cmaf::Event::output);
            bench.events
        };
        let (mixed, by_track) = (run(rng.clone(), false), run(rng.clone(), true));
        mixed.iter().zip(&by_track).for_each(|(one, other)| assert_eq!(one, other));
        assert_eq!(mixed.len(), by_track.len());
    });
}

#[test]
fn the_rules_hold_through_lateness_pauses_requests_and_new_formats() {
    for_seeds(300, |rng| {
        let tolerance = Duration::from_millis(pick(rng, &[0, 200]));
        let mut bench = Bench::with(Config::new().tolerance(tolerance), limits(rng));
        let mut arrivals = Vec::new();
        for inputs in wild_tracks(rng, &mut bench) {
            let (delay, mut arrival) = (pick(rng, &[0.0, 0.05, 0.2]), f64::MIN);
            for input in inputs {
                let hiccup = if rng.usize(..300) == 0 { rng.f64() } else { 0.0 };
                arrival = arrival.max(input.decode + delay + hiccup);
                arrivals.push((arrival, input));
            }
        }
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));

        for (now, input) in arrivals {
            let is_video = bench.formats[&input.track].is_video();
            match rng.usize(..500) {
                0 => bench.muxer.end_segment(),
                1 => bench.muxer.end_segment_at(at(now + rng.f64() - 0.5)),
                2 => bench.muxer.pause(input.track).unwrap(),
                3 if is_video => bench.set_format(input.track, video(rng.u32(1..4) * 320)),
                4 if !is_video => bench.set_format(input.track, audio_format(rng).0),
                5 => _ = bench.add(aac(48_000), rng.bool().then_some(input.track)),
                6..250 => bench.advance(now - 0.25),
                _ => {}
            }
            bench.push(input);
        }
        bench.finish();
    });
}

#[test]
fn segments_end_at_the_first_keyframe_after_the_minimum_or_at_the_maximum() {
    for_seeds(200, |rng| {
        let limits = Limits { chunk: None, ..limits(rng) };
        let tolerance = pick(rng, &[0, 100]);
        let mut bench =
            Bench::with(Config::new().tolerance(Duration::from_millis(tolerance)), limits);
        let track = bench.add(video(640), None);
        let inputs = wild_video(rng, track, 0.0);
        bench.feed([inputs.clone()]);
        bench.finish();

        let segments: Vec<_> = bench.chunks(track.output()).collect();
        for segment in &segments[..segments.len() - 1] {
            let earliest = start(segment) + 2.0 - tolerance as f64 / 1e3 - 1e-5;
            let keyframe = inputs.iter().find(|input| input.keyframe && input.decode >= earliest);
            let latest =
                limits.max_segment.map_or(f64::MAX, |max| start(segment) + max as f64 / 1e3);
            let expected = keyframe.map_or(latest, |keyframe| keyframe.decode.min(latest));
            assert!((end(segment) - expected).abs() < 1e-4, "{segment:?} should end at {expected}");
        }
    });
}

#[test]
fn there_is_no_gap_while_frames_come_faster_than_chunks() {
    for_seeds(100, |rng| {
        let mut bench = Bench::new(Limits { chunk: Some(200), ..limits(rng) });
        let (picture, voice) = bench.add_both(rng.bool());
        let interval = 1.0 / pick(rng, &[60.0, 30.0, 24.0, 15.0, 12.0]);
        let mut video = frames(picture, 0.0..LENGTH, interval, rng.usize(1..100));
        for frame in &mut video[1..] {
            frame.decode += interval * 0.2 * rng.f64();
            frame.shown = frame.decode;
        }
        bench.feed([video, sound(voice, 0.0..LENGTH)]);
        bench.finish();
        assert_eq!((bench.gaps(picture), bench.gaps(voice)), (0, 0));
    });
}

#[test]
fn there_is_no_gap_beside_unbroken_audio_whatever_the_video_does() {
    for_seeds(150, |rng| {
        let mut bench = Bench::new(limits(rng));
        let (picture, voice) = bench.add_both(true);
        for input in interleaved([wild_video(rng, picture, 0.0), sound(voice, 0.0..LENGTH + 1.0)]) {
            match rng.usize(..200) {
                0 => bench.muxer.end_segment(),
                1 => bench.muxer.end_segment_at(at(input.decode + rng.f64())),
                2 => bench.muxer.pause(picture).unwrap(),
                3 => bench.set_format(picture, video(rng.u32(1..4) * 320)),
                _ => {}
            }
            bench.push(input);
            if input.track == voice {
                bench.advance(input.decode + AAC_FRAME * pick(rng, &[-10.0, 0.0, 1.0]));
            }
        }
        bench.finish();
        let gap = bench.chunks(picture.output()).find(|chunk| chunk.is_gap());
        assert_eq!(gap, None);
    });
}
