//! Files that play again and again.

use tympan_integration::clips::input;
use tympan_integration::programs::avsync_check;

use super::capture::Capture;
use super::{H264, Scratch, clip, pictures, sound};

#[tokio::test]
async fn loops_stay_in_sync_and_leave_no_hole() {
    let scratch = Scratch::new();
    let original = clip("raw-sound.mov", &format!("{H264} -bf 3 -c:a pcm_s16le")).await;
    for (audio, name) in [
        ("aac -ar 44100", "primed.mp4"),
        ("aac -af atrim=end=1.5 -ac 1", "short-audio.mp4"),
        ("aac -af atrim=end=1.5 -ac 6", "short-surround.mp4"),
        ("aac -af atrim=start=0.7", "late-audio.mp4"),
        ("aac -af atrim=end=1.5", "short-audio.ts"),
        ("libopus -af atrim=end=1.5 -frame_duration 60", "short-opus.mp4"),
        ("flac -af atrim=end=1.5", "short-pcm.mkv"),
    ] {
        eprintln!("{name}");
        let options = format!("-t 2 -i @ {H264} -bf 3 -c:a {audio}");
        let file = scratch.convert(&original, &options, name).await;
        let capture = Capture::looped(&file, 41.0).await;

        capture.tracks[1].assert_contiguous();
        let steps = capture.tracks[0].steps();
        let steps = &steps[..steps.len() - 4];
        assert!(steps.iter().all(|step| (2_900..6_000).contains(step)), "{steps:?}");
        avsync_check(&capture.file, &["--marks", "20", "--within", "5"]).await;
    }
}

#[tokio::test]
async fn the_last_picture_stays_while_longer_audio_ends() {
    let scratch = Scratch::new();
    let original = clip("raw-sound.mov", &format!("{H264} -bf 3 -c:a pcm_s16le")).await;
    let options = format!("-t 2.5 -i @ -vf trim=end=2 {H264} -c:a aac");
    let capture = Capture::looped(&scratch.convert(&original, &options, "a.mp4").await, 50.0).await;
    capture.tracks[1].assert_contiguous();
    avsync_check(&capture.file, &["--marks", "20", "--within", "5"]).await;
}

#[tokio::test]
async fn a_file_too_large_to_keep_is_read_again() {
    let file = input("single/pcm.wav").await;
    let (capture, once) = (Capture::looped(&file, 36.1).await, sound(&file, "").await);
    capture.tracks[0].assert_contiguous();
    assert!(sound(&capture.file, "").await.starts_with(&once.repeat(3)));
}

#[tokio::test]
async fn each_pass_begins_with_the_first_parameter_sets() {
    let scratch = Scratch::new();
    let original = clip("first.ts", &format!("{H264} -c:a aac")).await;
    let mut stream = Vec::new();
    for size in ["160x90", "320x180"] {
        let options = format!("-i @ -frames:v 30 {H264} -s {size}");
        stream.extend(std::fs::read(scratch.convert(&original, &options, "a.h264").await).unwrap());
    }
    let file = scratch.write("two-sizes.h264", stream);
    let capture = Capture::looped(&file, 5.92).await;

    let widths: Vec<_> = capture.tracks[0].formats.iter().map(|format| format.width).collect();
    assert_eq!(widths[..6], [160, 320].repeat(3));
    assert!(capture.tracks[0].steps().iter().all(|&step| step == 3_000));
    let once = pictures(&file).await;
    assert_eq!(pictures(&capture.file).await, [&once[..]; 3].concat());
}
