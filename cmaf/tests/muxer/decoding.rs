//! ffmpeg plays what the muxer writes, at the right times.

use std::path::PathBuf;
use std::time::Duration;

use tempfile::TempDir;
use tympan_cmaf::Config;

use crate::clip::{self, B_FRAMES, Clip, MARKS, STALLING};
use crate::ffmpeg;

/// Writes each output to a file, and gives the files that hold the video and the audio.
fn mux(video: &Clip, audio: &Clip, config: Config, muxed: bool, folder: &TempDir) -> [PathBuf; 2] {
    let files = ["video.mp4", "audio.mp4"].map(|name| folder.path().join(name));
    for (file, events) in files.iter().zip(clip::mux(video, audio, config, muxed)) {
        let pieces: Vec<_> = events.iter().map(|event| &event.data()[..]).collect();
        std::fs::write(file, pieces.concat()).unwrap();
    }
    files
}

fn assert_close(actual: &[f64], expected: impl IntoIterator<Item = f64>, within: f64) {
    let expected: Vec<_> = expected.into_iter().collect();
    let close = actual.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= within);
    assert!(close && actual.len() == expected.len(), "{actual:?} is not {expected:?}");
}

/// Every frame is decoded at its own time, and the clicks line up with the flashes: muxed and in
/// chunks, and separate and in whole segments or chunks.
fn assert_plays(video: &Clip, audio: &Clip, shift: f64) {
    let origin = video.samples[0].0.min(audio.samples[0].0);
    let chunked = Config::new().chunks(Duration::from_millis(200));
    for (config, muxed) in [(chunked.clone(), true), (chunked, false), (Config::new(), false)] {
        let folder = tempfile::tempdir().unwrap();
        let [video_file, audio_file] = mux(video, audio, config, muxed, &folder);
        for (clip, file, kind) in [(video, &video_file, 'v'), (audio, &audio_file, 'a')] {
            let mut times: Vec<_> =
                clip.samples.iter().map(|(_, shown, _)| shown - origin).collect();
            times.sort_by(f64::total_cmp);
            assert_close(&ffmpeg::frame_times(file, kind), times, 1e-4);
        }
        let marks = MARKS.map(|mark| mark + shift - origin);
        assert_close(&ffmpeg::flashes(&video_file), marks, 1e-4);
        assert_close(&ffmpeg::clicks(&audio_file), marks, 1e-3);
    }
}

fn assert_codecs_play(video: &str, audio: &str, shift: f64) {
    assert_plays(&Clip::video(video, shift), &Clip::audio(audio, shift), shift);
}

#[test]
fn h264_with_b_frames_and_aac_from_a_negative_time() {
    assert_codecs_play(B_FRAMES, "-c:a aac -ar 44100", -2.5);
}

#[test]
fn h265_with_b_frames_and_aac_from_a_late_time() {
    let h265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none:repeat-headers=1";
    assert_codecs_play(h265, "-c:a aac -ac 2", 86_400.0);
}

#[test]
fn av1_and_opus() {
    assert_codecs_play("-c:v libaom-av1 -cpu-used 8 -usage realtime", "-c:a libopus -ac 2", 0.0);
}

#[test]
fn vp9_and_surround_opus_in_long_packets() {
    let opus = "-c:a libopus -ac 6 -frame_duration 60";
    assert_codecs_play("-c:v libvpx-vp9 -deadline realtime", opus, 0.0);
}

#[test]
fn video_that_slows_down_and_stalls_keeps_its_times() {
    assert_codecs_play(STALLING, "-c:a aac", 0.0);
}

#[test]
fn audio_with_holes_keeps_its_times() {
    let mut audio = Clip::audio("-c:a libopus", 0.0);
    audio.samples.drain(60..110);
    audio.samples.drain(20..21);
    let video = Clip::video("-c:v libx264 -bf 0", 0.0);
    let folder = tempfile::tempdir().unwrap();
    let config = Config::new().min_segment(Duration::from_secs(3));
    let [_, file] = mux(&video, &audio, config, true, &folder);
    let times = audio.samples.iter().map(|(time, ..)| time - audio.samples[0].0);
    assert_close(&ffmpeg::frame_times(&file, 'a'), times, 1e-4);
}

#[test]
fn a_quarter_turn_is_clockwise() {
    let left_half_white = "-vf drawbox=w=64:c=white:t=fill -c:v libx264";
    let (mut video, audio) = (Clip::video(left_half_white, 0.0), Clip::audio("-c:a aac", 0.0));
    let expected = [[1, 0, 1, 0], [1, 1, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1]];
    for (turns, expected) in (0..).zip(expected) {
        video.format = video.format.with_quarter_turns(turns);
        let folder = tempfile::tempdir().unwrap();
        let [file, _] = mux(&video, &audio, Config::new(), true, &folder);
        let corners =
            clip::run("ffmpeg", "-i", &file, "-frames 1 -s 2x2 -pix_fmt gray -f rawvideo -");
        assert_eq!(corners.iter().map(|level| level / 128).collect::<Vec<_>>(), expected);
    }
}
