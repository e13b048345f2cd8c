//! `tympan hls` with several files.

use std::path::Path;

use tempfile::TempDir;
use tympan_integration::programs::{avsync_check, tympan};
use tympan_integration::{Finished, clips, run};

use super::tiles::{BLUE, LIME, Mix, RED};

async fn mix(inputs: &[&Path], flags: &[&str]) -> (Finished, TempDir) {
    let out = tempfile::tempdir().unwrap();
    (run(tympan().arg("hls").args(inputs).args(flags).arg("--out").arg(out.path())).await, out)
}

async fn playlist_of(inputs: &[&Path], flags: &[&str]) -> (String, TempDir) {
    let (finished, out) = mix(inputs, flags).await;
    assert_eq!(finished.stderr, "");
    (std::fs::read_to_string(finished.succeeded().trim_end()).unwrap(), out)
}

#[tokio::test]
async fn two_ordinary_files_mix_to_720p_in_sync() {
    let a = clips::flash_and_beep("a.mp4", "--seconds 4 -- -preset veryfast -bf 3 -ar 44100").await;
    let b = clips::flash_and_beep("b.webm", "--seconds 4 -- -c:v libvpx -deadline realtime").await;
    let (playlist, out) = playlist_of(&[&a, &b], &[]).await;
    assert!(playlist.contains("RESOLUTION=1280x720"), "{playlist}");
    let checks = ["--seconds", "4", "--marks", "2", "--within", "10"];
    let figures = avsync_check(out.path().join("index.m3u8"), &checks).await;
    assert!(figures.contains("120 frames"), "{figures}");
}

#[tokio::test]
async fn files_of_any_shape_rate_and_length_each_keep_their_shape_and_sync() {
    let ntsc =
        RED.clip("ntsc.mp4", 0.3, "--seconds 6 --size 320x180 --fps 30000/1001 -- -bf 3", "").await;
    let odd = "--seconds 6 --size 320x180 --fps 25 -- -c:v libvpx-vp9 -deadline realtime";
    let odd = LIME.clip("odd.webm", 1.0, odd, ",scale=201:151,setsar=1").await;
    let portrait =
        BLUE.clip("portrait.mkv", 1.5, "--seconds 4 --size 90x160 --fps 60 -- -ac 1", "").await;
    let flags = ["--size", "640x360", "--names"];
    let (_, out) = playlist_of(&[&ntsc, &odd, &portrait], &flags).await;
    let mix = Mix::decode(&out.path().join("index.m3u8"), "mix-of-files.png").await;
    assert!(mix.seconds().iter().all(|length| (length - 6.0).abs() < 0.1), "{:?}", mix.seconds());
    let three = [(RED, [0, 12, 21, 12]), (LIME, [21, 10, 21, 16]), (BLUE, [43, 0, 20, 36])];
    for (look, tile) in three {
        mix.assert_tile(look, 0.0, tile);
        // The tiles move after two marks, when the shortest file ends.
        let offsets = mix.offsets(look, tile);
        assert!(matches!(offsets[..], [-45..=45, -45..=45, ..]), "{look:?}: {offsets:?}");
    }
    mix.assert_tile(RED, 5.0, [0, 9, 32, 18]);
    mix.assert_tile(LIME, 5.0, [32, 6, 32, 24]);
}

#[tokio::test]
async fn sound_alone_takes_no_tile_and_mixes_to_sound_alone() {
    let film = RED.clip("film.mp4", 1.0, "--seconds 4 --size 320x180 -- -an", "").await;
    let music = RED.clip("music.wav", 1.0, "--seconds 4 -- -vn", "").await;
    let (_, out) =
        playlist_of(&[&music, &film], &["--size", "320x180", "--frame-rate", "10"]).await;
    let mix = Mix::decode(&out.path().join("index.m3u8"), "mix-with-music.png").await;
    mix.assert_tile(RED, 1.0, [0, 0, 64, 36]);
    assert!(matches!(mix.offsets(RED, [0, 0, 64, 36])[..], [-10..=10, -10..=10]));

    let (playlist, _) = playlist_of(&[&music, &music], &[]).await;
    assert!(playlist.contains("CODECS=\"mp4a.40.2\""), "{playlist}");
}

#[tokio::test]
async fn a_bad_file_or_flag_is_named_and_leaves_no_output() {
    let good = RED.clip("film.mp4", 1.0, "--seconds 4 --size 320x180 -- -an", "").await;
    let (text, garbled) = (clips::input("bad/text.mp4").await, clips::garbled_vp8().await);
    for (second, flags, causes) in [
        (&text, ["--size", "64x36"], ["bad/text.mp4", "not a media file"]),
        (&garbled, ["--size", "64x36"], ["VP8 video of \"2: garbled.webm\"", "undecodable"]),
        (&good, ["--size", "641x360"], ["width and height", "even"]),
    ] {
        let (finished, out) = mix(&[&good, second], &flags).await;
        let line = finished.complaint();
        assert!(causes.iter().all(|cause| line.contains(cause)), "{line}");
        assert_eq!(out.path().read_dir().unwrap().count(), 0);
    }
}
