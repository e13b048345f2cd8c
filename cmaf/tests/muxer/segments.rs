//! Where segments and chunks end, and when headers come.

use std::time::Duration;

use tympan_cmaf::{Config, Error, Event, Muxer, Placement, Sample, Time};

use crate::bench::{
    AAC_FRAME, Bench, Input, LOW_LATENCY, Limits, WHOLE, aac, at, dependent, frames, sound, video,
};
use crate::reader;

const FRAME: f64 = 1.0 / 30.0;

#[test]
fn separate_outputs_are_cut_at_the_videos_keyframes() {
    let mut bench = Bench::new(WHOLE);
    let (picture, voice) = bench.add_both(false);
    bench.feed([frames(picture, 0.0..7.0, FRAME, 45), sound(voice, 0.0..7.0)]);
    bench.finish();
    assert_eq!(bench.cuts(picture), [0, 3_000, 6_000]);
    assert_eq!(bench.cuts(voice), [0, 3_008, 6_016]);
}

#[test]
fn audio_alone_is_cut_at_whole_frames_within_its_limits() {
    for (max_segment, cuts) in [(None, [0, 2_005, 4_011]), (Some(2_000), [0, 1_984, 3_968])] {
        let mut bench = Bench::new(Limits { chunk: Some(200), max_segment });
        let voice = bench.add(aac(48_000), None);
        bench.feed([sound(voice, 0.0..5.0)]);
        bench.finish();
        assert_eq!(bench.cuts(voice), cuts);
        let mut inner = bench.chunks(voice.output()).filter(|chunk| !chunk.ends_segment());
        assert!(inner.all(|chunk| chunk.duration() == Duration::from_millis(192)));
    }
}

#[test]
fn the_tolerance_keeps_an_early_keyframe_from_doubling_a_segment() {
    for (tolerance, cuts) in [(0, &[0, 3_940][..]), (100, &[0, 1_970, 3_940, 5_910])] {
        let config = Config::new().tolerance(Duration::from_millis(tolerance));
        let mut bench = Bench::with(config, Limits { chunk: Some(200), max_segment: None });
        let picture = bench.add(video(640), None);
        bench.feed([frames(picture, 0.0..7.0, 1.97 / 59.0, 59)]);
        bench.finish();
        assert_eq!(bench.cuts(picture), cuts);
    }
}

#[test]
fn a_caller_can_end_a_segment_at_the_next_keyframe_or_at_a_time() {
    let mut bench = Bench::new(LOW_LATENCY);
    let picture = bench.add(video(640), None);
    bench.muxer.end_segment_at(at(0.4));
    bench.feed([frames(picture, 0.0..0.5, FRAME, 30)]);
    bench.muxer.end_segment();
    bench.feed([
        dependent(frames(picture, 0.5..1.0, FRAME, 1)),
        frames(picture, 1.0..4.0, FRAME, 30),
    ]);
    bench.finish();
    assert_eq!(bench.cuts(picture), [0, 400, 1_000, 3_000]);
    assert_eq!(bench.independence(picture), [true, false, true, true]);
}

#[test]
fn a_new_format_gets_its_header_at_its_first_keyframe() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (picture, voice) = bench.add_both(false);
    bench.feed([sound(voice, 0.0..4.0)]);
    bench.feed([frames(picture, 0.0..0.5, FRAME, 30)]);
    bench.set_format(picture, video(640));
    bench.feed([dependent(frames(picture, 0.5..1.1, FRAME, 1))]);
    bench.set_format(picture, video(320));
    let undecodable = Input { track: picture, decode: 1.1, shown: 1.1, keyframe: false };
    assert_eq!(bench.push(undecodable), Placement::Dropped);
    bench.feed([frames(picture, 1.2..4.0, FRAME, 30)]);
    bench.finish();

    assert_eq!(bench.cuts(picture), [0, 1_200, 3_200]);
    assert_eq!((bench.headers(picture), bench.headers(voice)), (2, 1));
    let epochs: Vec<_> = bench.openers(voice).iter().map(|chunk| chunk.epoch()).collect();
    assert_eq!(epochs, [0, 1, 1]);
}

#[test]
fn renditions_that_change_a_moment_apart_share_one_cut() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (high, low) = (bench.add(video(1_280), None), bench.add(video(640), None));
    bench.feed([frames(high, 0.0..1.0, FRAME, 60), frames(low, 0.003..1.003, FRAME, 60)]);
    bench.set_format(high, video(960));
    bench.set_format(low, video(480));
    bench.feed([frames(high, 1.0..4.0, FRAME, 60), frames(low, 1.003..4.003, FRAME, 60)]);
    bench.finish();
    for track in [high, low] {
        assert_eq!(bench.cuts(track), [0, 1_000, 3_000]);
        assert_eq!(bench.independence(track), [true; 3]);
    }
}

#[test]
fn a_track_that_joins_a_running_output_brings_a_new_header() {
    let mut bench = Bench::new(LOW_LATENCY);
    let voice = bench.add(aac(48_000), None);
    bench.feed([sound(voice, 0.0..60.0 * AAC_FRAME)]);
    let picture = bench.add(video(640), Some(voice));
    bench.feed([sound(voice, 60.0 * AAC_FRAME..3.0), frames(picture, 1.5..3.0, FRAME, 60)]);
    bench.finish();
    assert_eq!(bench.headers(voice), 2);
    assert_eq!(bench.cuts(voice), [0, 1_515]);
}

#[test]
fn muxers_with_one_origin_share_a_timeline() {
    for from in [-3.0, 100_000.0] {
        let mut muxer = Muxer::new(Config::new().origin(at(from - 1.0))).unwrap();
        let track = muxer.add_track(video(640));
        muxer.push(track, Sample::new(vec![1], at(from)).with_keyframe(true)).unwrap();
        muxer.finish();
        let (Some(Event::Header(header)), Some(Event::Chunk(chunk))) = (muxer.pop(), muxer.pop())
        else {
            panic!("not a header and a chunk");
        };
        assert_eq!(chunk.start(), at(from));
        assert_eq!(reader::samples(&reader::moov(&header), &chunk)[0].shown, 1.0);
    }
}

#[test]
fn contradictory_settings_are_refused() {
    let ms = Duration::from_millis;
    for config in [
        Config::new().chunks(ms(49)),
        Config::new().max_segment(ms(1_999)),
        Config::new().tolerance(ms(2_000)),
        Config::new().min_segment(Duration::MAX),
    ] {
        assert!(matches!(Muxer::new(config), Err(Error::Config(_))));
    }
}

#[test]
fn a_refused_call_leaves_the_muxer_working() {
    let mut bench = Bench::new(LOW_LATENCY);
    let (picture, voice) = bench.add_both(true);
    bench.feed([frames(picture, 0.0..1.0, FRAME, 30)]);

    let muxer = &mut bench.muxer;
    for nanos in [i64::MIN, 4_000_000_000_000, i64::MAX] {
        let wild = Sample::new(vec![1], Time::from_nanos(nanos));
        assert!(matches!(muxer.push(picture, wild), Err(Error::Jump(_))));
    }
    assert!(matches!(muxer.advance_to(Time::from_nanos(i64::MAX)), Err(Error::Jump(_))));
    assert!(matches!(muxer.push(voice, Sample::new(vec![], at(1.0))), Err(Error::Sample(_))));
    assert_eq!(muxer.add_track_to(picture.output(), video(320)), Err(Error::SecondVideo));
    assert_eq!(muxer.set_format(voice, video(320)), Err(Error::KindChanged));
    assert_eq!(Muxer::new(Config::new()).unwrap().pause(voice), Err(Error::UnknownId));

    bench.feed([frames(picture, 1.0..3.0, FRAME, 30), sound(voice, 0.0..3.0)]);
    bench.finish();
    assert_eq!(bench.cuts(picture), [0, 2_000]);
    assert_eq!(bench.muxer.push(voice, Sample::new(vec![1], at(3.0))), Err(Error::Finished));
}

#[test]
fn samples_that_can_never_be_given_out_hit_a_limit() {
    let mut muxer = Muxer::new(Config::new()).unwrap();
    let track = muxer.add_track(video(640));
    let frame = Sample::new(vec![0; 1 << 20], at(0.0)).with_keyframe(true);
    let refusal = (0..2_000).find_map(|_| muxer.push(track, frame.clone()).err());
    assert_eq!(refusal, Some(Error::Full));
}

#[test]
fn no_input_gives_no_output() {
    let mut bench = Bench::new(LOW_LATENCY);
    bench.add_both(true);
    bench.advance(5.0);
    bench.finish();
    assert!(bench.events.is_empty());
}

#[test]
fn decode_times_run_on_past_32_bits() {
    let mut bench = Bench::new(Limits { chunk: None, max_segment: None });
    let picture = bench.add(video(640), None);
    bench.feed([frames(picture, 0.0..50_000.0, 1_000.0, 1)]);
    bench.finish();
    let Event::Header(header) = &bench.events[0] else { panic!("no header") };
    let moov = reader::moov(header);
    let chunks = bench.chunks(picture.output());
    let last = chunks.flat_map(|chunk| reader::samples(&moov, chunk)).last().unwrap();
    assert_eq!(last.decode, 49_000.0);
    assert!(last.decode * f64::from(moov.trak[0].mdia.mdhd.timescale) > f64::from(u32::MAX));
}
