use std::sync::Arc;

use bytes::Bytes;
use tympan_engine::Codec;

use super::*;

struct Stream {
    samples: Vec<Sample>,
    next: usize,
}

impl Samples for Stream {
    fn next(&mut self) -> Result<Option<Sample>, Fault> {
        self.next += 1;
        Ok(self.samples.get(self.next - 1).cloned())
    }

    fn rewind(&mut self) -> Result<(), Fault> {
        self.next = 0;
        Ok(())
    }
}

/// Samples whose data is their number.
fn stream(format: Format, duration: i64, times: impl IntoIterator<Item = i64>) -> Stream {
    let format = Arc::new(format);
    let sample = |(time, number): (i64, u32)| {
        Sample::audio(&format, Bytes::copy_from_slice(&number.to_be_bytes()), time, duration)
    };
    Stream { samples: times.into_iter().zip(0..).map(sample).collect(), next: 0 }
}

fn video(frames: impl IntoIterator<Item = i64>) -> Stream {
    stream(Format::video(Codec::H264), 3_000, frames.into_iter().map(|frame| frame * 3_000))
}

fn aac(times: impl IntoIterator<Item = i64>) -> Stream {
    stream(Format::audio(Codec::Aac, 48_000, 2).with_config(vec![0x11, 0x90]), 1_024, times)
}

fn play(streams: Vec<Stream>, looped: bool, limit: usize) -> Vec<Scheduled> {
    let mut timeline = Interleaver::new(streams, looped, true).unwrap();
    std::iter::from_fn(|| timeline.next().unwrap()).take(limit).collect()
}

fn track(items: &[Scheduled], track: usize) -> Vec<&Sample> {
    items.iter().filter(|item| item.track == track).map(|item| &item.sample).collect()
}

fn times(samples: &[&Sample]) -> Vec<i64> {
    samples.iter().map(|sample| sample.time).collect()
}

fn starts_of(samples: &[&Sample], number: u32) -> Vec<Nanos> {
    let numbered = samples.iter().filter(|sample| *sample.data == number.to_be_bytes());
    numbered.map(|sample| sample.start()).collect()
}

fn is_contiguous(samples: &[&Sample]) -> bool {
    samples.is_sorted_by(|before, after| before.time + before.duration == after.time)
}

#[test]
fn loops_of_any_shape_stay_in_sync_without_a_hole() {
    let formats = [
        (Format::audio(Codec::Aac, 44_100, 2).with_config(vec![0x12, 0x10]), 1_024),
        (Format::audio(Codec::Opus, 48_000, 2), 2_880),
        (Format::audio(Codec::Pcm, 22_050, 1), 441),
    ];
    let mut random = fastrand::Rng::with_seed(7);
    for (format, duration) in formats.iter().cycle().take(60) {
        let (video_start, audio_start) = (random.i64(0..30), random.i64(-2_000..40_000));
        let frames = video_start..video_start + random.i64(1..60);
        let audio_times = (0..random.i64(1..60)).map(|frame| audio_start + frame * duration);
        let streams = vec![video(frames), stream(format.clone(), *duration, audio_times)];
        let offset = streams[1].samples[0].start() - streams[0].samples[0].start();

        let items = play(streams, true, 5_000);
        let (video, audio) = (track(&items, 0), track(&items, 1));
        assert!(is_contiguous(&audio));
        assert!(
            video.is_sorted_by(|before, after| before.end() <= after.start() + MILLISECOND * 2)
        );
        let mut latest = 0;
        for item in &items {
            latest = latest.max(item.sample.due());
            assert!(latest - item.sample.due() < 25 * MILLISECOND, "{item:?} is out of order");
        }
        let passes: Vec<_> = starts_of(&video, 0).into_iter().zip(starts_of(&audio, 0)).collect();
        assert!(passes.len() > 10);
        assert!(passes.iter().all(|(video, audio)| (audio - video - offset).abs() < 50_000));
    }
}

#[test]
fn priming_precedes_the_start_and_is_played_only_once() {
    let mut audio = aac([-1_024, 0, 1_024]);
    audio.samples[0].priming = 1_024;
    let items = play(vec![audio], true, 7);
    let audio = track(&items, 0);
    assert_eq!(times(&audio), [-1_024, 0, 1_024, 2_048, 3_072, 4_096, 5_120]);
    assert_eq!(starts_of(&audio, 0).len(), 1);
}

#[test]
fn of_the_aac_that_an_edit_list_hides_one_frame_is_played() {
    let mut audio = aac([-3_072, -2_048, -1_024, 0]);
    audio.samples[..3].iter_mut().for_each(|sample| sample.priming = -sample.time);
    assert_eq!(times(&track(&play(vec![audio], false, usize::MAX), 0)), [-1_024, 0]);
}

#[test]
fn rounded_audio_times_are_made_exact_and_real_gaps_are_kept() {
    let items = play(vec![aac([0, 1_008, 2_064, 2_100, 4_096])], false, usize::MAX);
    assert_eq!(times(&track(&items, 0)), [0, 1_024, 2_048, 4_096]);
}

#[test]
fn a_clock_that_jumps_either_way_runs_on_in_sync() {
    for jump in [-3_600, -2, 60] {
        let frames = (0..60).chain((60..120).map(|frame| frame + jump * 30));
        let before = (0..93).map(|frame| frame * 1_024);
        let after = (0..93).map(|frame| (2 + jump) * 48_000 + 480 + frame * 1_024);
        let items = play(vec![video(frames), aac(before.chain(after))], false, usize::MAX);

        let (video, audio) = (track(&items, 0), track(&items, 1));
        assert_eq!(video.len(), 120);
        assert!(is_contiguous(&audio));
        let (video, audio) = (starts_of(&video, 60)[0], starts_of(&audio, 93)[0]);
        assert!((video - 2 * SECOND).abs() < 22 * MILLISECOND);
        assert!((audio - video - 10 * MILLISECOND).abs() < 50_000);
    }
}

#[test]
fn one_wild_timestamp_holds_nothing_up() {
    for wild in [-1_000_000, 1_000_000] {
        let items = play(vec![video([0, 1, wild, 3, 4])], false, usize::MAX);
        assert_eq!(times(&track(&items, 0)), [0, 3_000, 6_000, 9_000, 12_000]);
    }
}
