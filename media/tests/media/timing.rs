//! Loss, silence, overlap, drift and jumps.

use tympan_engine::{Codec, Format, RoomTime};

use crate::audio::assert_close;
use crate::rig::{CLICKS, Rig, Source, TONE, at};

#[test]
fn lost_opus_packets_are_concealed() {
    let every_twentieth = |index| index % 20 == 19;
    let sound = Rig::new().play(&Source::opus(TONE, 3.0).without(every_twentieth)).hear();
    for step in 10..290 {
        let time = f64::from(step) / 100.0;
        assert!(sound.peak(time..time + 0.005) > 0.2, "a dropout at {time} s");
    }
    assert!(sound.roughness(0.1..2.9, 440.0) < 0.02);

    let sound = Rig::new().play(&Source::opus(CLICKS, 3.0).without(every_twentieth)).hear();
    assert_close(&sound.clicks(), &[0.5, 1.5, 2.5], 0.0003);
}

#[test]
fn a_long_hole_becomes_silence_without_a_click() {
    for source in [Source::opus(TONE, 4.0), Source::pcm(TONE, 16_000, 4.0)] {
        let sound = Rig::new().play(&source.without(|index| (51..151).contains(&index))).hear();
        assert!(sound.peak(1.2..2.95) < 1e-3);
        assert!(sound.peak(0.99..1.01) > 0.45 && sound.peak(3.1..3.11) > 0.4);
        assert!(sound.roughness(0.1..3.9, 440.0) < 0.05);
    }
}

#[test]
fn sparse_packets_in_silence_do_not_move_what_follows() {
    let sent = |index: usize| index.is_multiple_of(20) || (20..30).contains(&(index % 50));
    let sound = Rig::new().play(&Source::opus(CLICKS, 3.0).without(|index| !sent(index))).hear();
    assert_close(&sound.clicks(), &[0.5, 1.5, 2.5], 0.0003);
}

#[test]
fn output_keeps_up_with_the_clock_before_during_and_after_a_mute() {
    let source = Source::opus(CLICKS, 5.0).without(|index| (50..200).contains(&index));
    let mut packets = source.frames.iter().map(|(time, data)| (time + 1.0, data)).peekable();
    let (mut rig, mut frames) = (Rig::new(), Vec::new());
    for step in 0..1_000 {
        let now = f64::from(step) * 0.007;
        if step == 100 {
            rig.converter.set_format(&source.format).unwrap();
        }
        while let Some((time, data)) = packets.next_if(|(time, _)| *time <= now) {
            rig.converter.push(data, at(time)).unwrap();
        }
        rig.converter.advance_to(at(now)).unwrap();
        frames.extend(rig.frames());
        let reached =
            frames.last().map_or(0.0, |last| last.time().as_secs_f64() + 1_024.0 / 48_000.0);
        assert!(now - reached < 0.08, "at {now} s it has reached {reached} s");
    }
    assert_close(&rig.decode(&frames).clicks(), &[1.5, 5.5], 0.0003);
}

#[test]
fn overlaps_and_repeats_are_trimmed() {
    let step_back = |time: f64| if time < 0.99 { time } else { time - 0.113 };
    let mut clicks = Source::opus(CLICKS, 2.0).retimed(step_back);
    clicks.frames.insert(26, clicks.frames[25].clone());
    assert_close(&Rig::new().play(&clicks).hear().clicks(), &[0.5, 1.387], 0.0003);

    let sound = Rig::new().play(&Source::pcm(TONE, 48_000, 2.0).retimed(step_back)).hear();
    assert!(sound.roughness(0.1..1.8, 440.0) < 0.05);
}

#[test]
fn audio_that_comes_after_its_time_was_filled_is_trimmed() {
    let mut rig = Rig::new();
    rig.converter.advance_to(at(0.0)).unwrap();
    rig.converter.advance_to(at(1.005)).unwrap();
    assert_close(&rig.play(&Source::opus(CLICKS, 2.0)).hear().clicks(), &[1.5], 0.0003);
}

#[test]
fn drift_is_followed_without_clicks_or_a_growing_offset() {
    // Uncorrected, these would end 20 ms and 400 ms out.
    for (speed, within) in [(1.001, 0.001), (0.999, 0.001), (1.02, 0.012), (0.98, 0.012)] {
        let drifting = |signal| Source::pcm(signal, 16_000, 20.0).retimed(|time| time * speed);
        let expected: Vec<_> = (0..20).map(|second| (f64::from(second) + 0.5) * speed).collect();
        assert_close(&Rig::new().play(&drifting(CLICKS)).hear().clicks(), &expected, within);

        let sound = Rig::new().play(&drifting(TONE)).hear();
        assert_close(&[sound.pitch(5.0..19.0)], &[440.0 / speed], 0.05);
        assert!(sound.roughness(0.1..19.0, 440.0) < 0.005);
    }
}

#[test]
fn jitter_neither_clicks_nor_bends_the_pitch() {
    let mut rng = fastrand::Rng::with_seed(1);
    let source = Source::pcm(TONE, 48_000, 5.0).retimed(|time| time + 0.006 * rng.f64());
    let sound = Rig::new().play(&source).hear();
    assert!(sound.roughness(0.1..4.9, 440.0) < 0.005);
    for step in 1..24 {
        let time = f64::from(step) / 5.0;
        assert_close(&[sound.pitch(time..time + 0.2)], &[440.0], 2.0);
    }
}

#[test]
fn an_absurd_jump_is_followed_and_not_filled() {
    let starts = [0.0, 1e6, 2.0];
    let mut rig = Rig::new();
    for start in starts {
        rig = rig.play(&Source::pcm(CLICKS, 48_000, 0.51).retimed(|time| time + start));
    }
    rig.converter.finish().unwrap();
    let frames = rig.frames();
    let runs: Vec<_> =
        frames.chunk_by(|a, b| b.time().ticks_since(a.time(), 48_000) == 1_024).collect();
    assert_eq!(runs.len(), 3);
    for (run, start) in runs.into_iter().zip(starts) {
        assert_close(&rig.decode(run).clicks(), &[start + 0.5], 0.0003);
    }
}

#[test]
fn random_input_gives_frames_for_all_the_time_that_passed() {
    for seed in 0..20 {
        let (mut rng, mut rig) = (fastrand::Rng::with_seed(seed), Rig::new());
        let mut now = 0.0;
        rig.converter.advance_to(at(now)).unwrap();
        for _ in 0..150 {
            now += 0.04 * rng.f64();
            let time = at(now + 0.2 * (rng.f64() - 0.5));
            let payload: Vec<_> = (0..rng.usize(..40) * 6).map(|_| rng.u8(..)).collect();
            let codec = if rng.bool() { Codec::Opus } else { Codec::Pcm };
            let format = Format::audio(codec, rng.u32(1_000..100_000), rng.u8(1..4));
            match rng.u8(..20) {
                0 => rig.converter.set_format(&format).unwrap(),
                1..4 => rig.converter.advance_to(time).unwrap(),
                _ => _ = rig.converter.push(&payload, time),
            }
        }
        rig.converter.advance_to(at(now + 1.0)).unwrap();
        assert_close(&[rig.hear().end()], &[now + 1.011], 0.012);
    }
}

#[test]
fn the_ends_of_time_do_not_overflow() {
    let mut rig = Rig::new().play(&Source::pcm(TONE, 8_000, 0.1));
    for nanos in [i64::MAX, i64::MIN, i64::MAX, 0] {
        for _ in 0..3 {
            rig.converter.push(&[0; 320], RoomTime::from_nanos(nanos)).unwrap();
            rig.converter.advance_to(RoomTime::from_nanos(nanos)).unwrap();
        }
    }
    assert!(rig.frames().len() < 50);
}
