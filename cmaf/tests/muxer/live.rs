//! What live publishers do. `Bench::live` holds every output to keeping up.

use tympan_cmaf::{Event, Placement};

use crate::bench::{
    AAC_FRAME, Bench, Input, LOW_LATENCY, WHOLE, dependent, end, frames, sound, start, video,
};
use crate::reader;

const FRAME: f64 = 1.0 / 30.0;

#[test]
fn a_chunk_comes_with_the_first_frame_after_it() {
    let mut bench = Bench::new(LOW_LATENCY);
    let picture = bench.add(video(640), None);
    for (index, frame) in frames(picture, 0.0..5.0, FRAME, 60).into_iter().enumerate() {
        bench.push(frame);
        assert_eq!(bench.chunks(picture.output()).count(), index / 6);
    }
}

#[test]
fn outputs_keep_up_while_video_slows_down_and_stops() {
    for muxed in [true, false] {
        let mut bench = Bench::new(LOW_LATENCY);
        let (picture, voice) = bench.add_both(muxed);
        let video = [
            frames(picture, 0.0..4.0, FRAME, 60),
            frames(picture, 4.0..8.0, 0.25, 8),
            frames(picture, 8.0..12.0, 1.0, 2),
            dependent(frames(picture, 17.0..18.0, FRAME, 1)),
            frames(picture, 18.0..20.0, FRAME, 60),
        ];
        bench.live(0.0..20.0, [video.concat(), sound(voice, 0.0..20.0)]);
        bench.finish();
        let cuts = [0, 2, 4, 6, 8, 10, 13, 16, 18].map(|seconds| seconds * 1_000);
        assert_eq!(bench.cuts(picture), cuts);
        assert_eq!(bench.gaps(voice), 0);
        assert_eq!(bench.gaps(picture) == 0, muxed);
    }
}

#[test]
fn video_keeps_up_while_audio_stops() {
    for muxed in [true, false] {
        let mut bench = Bench::new(LOW_LATENCY);
        let (picture, voice) = bench.add_both(muxed);
        let audio = [sound(voice, 0.0..1.0), sound(voice, 6.0..8.0)].concat();
        bench.live(0.0..8.0, [frames(picture, 0.0..8.0, FRAME, 60), audio]);
        bench.finish();
        assert_eq!(bench.cuts(picture), [0, 2_000, 4_000, 6_000]);
        assert_eq!(bench.gaps(picture), 0);
        assert_eq!(bench.gaps(voice) == 0, muxed);
    }
}

#[test]
fn time_passes_in_gaps_until_the_publisher_returns() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (picture, voice) = bench.add_both(true);
    let both =
        |span: std::ops::Range<f64>| [frames(picture, span.clone(), FRAME, 60), sound(voice, span)];
    bench.live(0.0..2.0, both(0.0..1.0));
    bench.muxer.pause(picture).unwrap();
    bench.live(2.0..10.0, both(7.0..10.0));
    bench.finish();
    assert_eq!(bench.cuts(picture), [0, 3_000, 6_000, 7_000, 9_000]);
    assert_eq!(bench.independence(picture), [true, false, false, true, true]);
}

#[test]
fn video_that_starts_late_begins_a_segment() {
    for muxed in [true, false] {
        let mut bench = Bench::new(LOW_LATENCY);
        let (picture, voice) = bench.add_both(muxed);
        bench.live(0.0..8.0, [frames(picture, 5.0..8.0, FRAME, 60), sound(voice, 0.0..8.0)]);
        bench.finish();
        // Audio leads until then. Beside it, the few milliseconds to its next frame are no gap.
        let [second, third] = if muxed { [2_000, 4_000] } else { [2_005, 4_011] };
        assert_eq!(bench.cuts(picture), [0, second, third, 5_000, 7_000]);
        assert_eq!(bench.gaps(picture) == 0, muxed);
        assert_eq!(bench.independence(picture), [false, false, false, true, true]);
    }
}

#[test]
fn a_new_format_after_a_stall_does_not_reach_back_beyond_its_header() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (picture, voice) = bench.add_both(true);
    bench.live(0.0..1.5, [frames(picture, 0.0..1.0, FRAME, 60), sound(voice, 0.0..1.5)]);
    bench.set_format(picture, video(320));
    bench.live(1.5..2.5, [frames(picture, 1.5..2.5, FRAME, 60), sound(voice, 1.52..2.5)]);
    bench.finish();
    let header = bench.events.iter().rev().find_map(|event| match event {
        Event::Header(header) => Some(reader::moov(header)),
        _ => None,
    });
    let opener = bench.openers(picture)[1];
    let keyframe = &reader::samples(&header.unwrap(), opener)[0];
    assert!(keyframe.track == 0 && (keyframe.decode - start(opener)).abs() < 1e-4, "{keyframe:?}");
}

#[test]
fn an_output_that_is_added_late_falls_in_with_the_others() {
    let mut bench = Bench::new(LOW_LATENCY);
    let picture = bench.add(video(640), None);
    bench.live(0.0..5.0, [frames(picture, 0.0..5.0, FRAME, 30)]);
    let voice = bench.add(crate::bench::aac(48_000), None);
    bench.live(5.0..7.0, [frames(picture, 5.0..7.0, FRAME, 30), sound(voice, 5.0..7.0)]);
    bench.finish();
    assert_eq!(bench.cuts(voice), [4_000, 6_003]);
    assert_eq!(bench.openers(voice)[0].segment(), 2);
}

#[test]
fn rare_keyframes_give_dependent_segments_of_the_maximum_length() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (picture, voice) = bench.add_both(true);
    bench.live(0.0..18.0, [frames(picture, 0.0..18.0, FRAME, 249), sound(voice, 0.0..18.0)]);
    bench.finish();
    assert_eq!(bench.cuts(picture), [0, 3_000, 6_000, 8_300, 11_300, 14_300, 16_600]);
    assert_eq!(bench.independence(picture), [true, false, false, true, false, false, true]);
}

#[test]
fn a_silent_track_is_waited_for_only_so_long() {
    for (paused, reached) in [(false, 18.0), (true, 28.0)] {
        let mut bench = Bench::new(WHOLE);
        let (picture, voice) = bench.add_both(true);
        if paused {
            bench.muxer.pause(voice).unwrap();
        }
        bench.feed([frames(picture, 0.0..30.0, FRAME, 60)]);
        assert_eq!(bench.chunks(picture.output()).last().map(end), Some(reached));
    }
}

#[test]
fn audio_stored_five_seconds_behind_loses_nothing() {
    let mut bench = Bench::new(WHOLE);
    let (picture, voice) = bench.add_both(true);
    bench.feed([frames(picture, 0.0..6.0, FRAME, 60)]);
    bench.feed([sound(voice, 0.0..6.0)]);
    bench.finish();
    assert_eq!(bench.cuts(picture), [0, 2_000, 4_000]);
}

#[test]
fn late_video_is_delayed_and_late_audio_dropped() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (picture, voice) = bench.add_both(true);
    bench.feed([frames(picture, 0.0..1.0, FRAME, 60), sound(voice, 0.0..1.0)]);
    bench.advance(1.5);
    let mut push =
        |track, time| bench.push(Input { track, decode: time, shown: time, keyframe: false });
    assert_eq!([push(picture, 1.1), push(voice, 1.1)], [Placement::Delayed, Placement::Dropped]);
    // The chunk from 1.4 s is still open.
    assert_eq!([push(picture, 1.45), push(voice, 1.45)], [Placement::OnTime; 2]);
    bench.finish();
}

#[test]
fn drifting_audio_stays_at_its_time() {
    for (speed, dropped) in [(1.002, 0), (0.998, 5)] {
        let mut bench = Bench::new(WHOLE);
        let voice = bench.add(crate::bench::aac(48_000), None);
        for input in frames(voice, 0.0..60.0, AAC_FRAME * speed, 1) {
            bench.push(input);
        }
        bench.finish();
        assert_eq!(bench.dropped, dropped);
        let chunks: Vec<_> = bench.chunks(voice.output()).collect();
        assert!((end(chunks[chunks.len() - 1]) - start(chunks[0]) - 60.0).abs() < 0.04);
    }
}
