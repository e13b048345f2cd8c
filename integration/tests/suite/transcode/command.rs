//! `tympan hls`, judged by ffmpeg.

use std::path::{Path, PathBuf};

use tempfile::TempDir;
use tympan::media::SampleType;
use tympan_integration::programs::{avsync_check, ffmpeg, tympan};
use tympan_integration::{clips, run};

use super::{good_files, upright_size};

/// So few pixels that coding does not show.
const COARSE: &str =
    "-vf scale=flags=accurate_rnd+full_chroma_int,format=rgb24,scale=8:8:flags=area ";

async fn convert(input: &Path) -> (PathBuf, TempDir) {
    let out = tempfile::tempdir().unwrap();
    run(tympan().arg("hls").arg(input).arg("--out").arg(out.path())).await.succeeded();
    (out.path().join("index.m3u8"), out)
}

/// What ffmpeg makes of `input` with these options.
async fn decoded(input: &Path, options: &str) -> Vec<u8> {
    let out = tempfile::NamedTempFile::new().unwrap();
    run(ffmpeg().arg("-i").arg(input).args(options.split(' ')).arg(out.path())).await.succeeded();
    std::fs::read(out).unwrap()
}

/// The first picture, upright and in RGB.
async fn first_picture(input: &Path, options: &str) -> Vec<u8> {
    decoded(input, &format!("-frames:v 1 {options}-pix_fmt rgb24 -f rawvideo")).await
}

#[tokio::test]
async fn every_ordinary_file_plays_upright_in_sync_and_is_encoded_only_if_it_must_be() {
    const ENCODED: [&str; 5] = ["vp8.webm", "rotated.mp4", "mpeg4.avi", "mpeg2.mpg", "mjpeg.mov"];

    for file in good_files().await {
        let (index, _folder) = convert(&file).await;
        let is_whole = !file.ends_with("late-audio.mp4");
        let figures = avsync_check(&index, if is_whole { &["--seconds", "12"] } else { &[] }).await;
        assert!(figures.contains("6 marks"), "{file:?}: {figures}");
        let (width, height) = upright_size(&file);
        let playlist = std::fs::read_to_string(&index).unwrap();
        assert!(playlist.contains(&format!("RESOLUTION={width}x{height}")), "{file:?}: {playlist}");

        let is_encoded = ENCODED.iter().any(|name| file.ends_with(name));
        let (options, within) = if is_encoded { (COARSE, 4) } else { ("", 0) };
        let (sent, seen) =
            tokio::join!(first_picture(&file, options), first_picture(&index, options));
        let worst = sent.iter().zip(&seen).map(|(a, b)| a.abs_diff(*b)).max().unwrap();
        assert!(sent.len() == seen.len() && worst <= within, "{file:?} is off by {worst}");
    }
}

#[tokio::test]
async fn a_file_of_one_track_keeps_its_length_and_pitch() {
    for name in ["single/adts.aac", "single/opus-60ms.ogg", "single/pcm.wav"] {
        let (index, _folder) = convert(&clips::input(name).await).await;
        let sound = decoded(&index, "-ac 1 -ar 48000 -f s16le").await;
        let sound = SampleType::S16LE.decode(&sound).unwrap();
        assert!(sound.len().abs_diff(12 * 48_000) < 4_800, "{name} has {} samples", sound.len());
        // A tenth of a second of the last beep, which is at 1 kHz.
        let beep = &sound[532_800..537_600];
        let cycles = beep.windows(2).filter(|pair| pair[0] < 0.1 && pair[1] >= 0.1).count();
        assert!(cycles.abs_diff(100) <= 1, "{name} has {cycles} cycles");
    }
    let (index, _folder) = convert(&clips::input("single/annex-b.h264").await).await;
    assert_eq!(decoded(&index, "-r 30 -s 2x2 -pix_fmt gray -f rawvideo").await.len(), 4 * 360);
}

#[tokio::test]
async fn video_that_cannot_be_decoded_is_named_and_leaves_no_output() {
    let (input, folder) = (clips::garbled_vp8().await, tempfile::tempdir().unwrap());
    let out = folder.path().join("out");
    let line = run(tympan().arg("hls").arg(input).arg("--out").arg(&out)).await.complaint();
    assert!(line.contains("garbled.webm: the VP8 ") && line.contains("undecodable"), "{line}");
    assert!(!out.exists());
}
