//! The flash-and-beep clip from MediaMTX.

use std::path::{Path, PathBuf};
use std::time::Instant;

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::rtp::FrameReader;
use tympan::rtsp::{Fault, RtspSource, State, Transport};
use tympan::testing::join;
use tympan::{Codec, Item, Kind};
use tympan_integration::programs::{avsync_check, tympan};
use tympan_integration::{
    Browser, Page, Playback, Process, Server, clips, real_time, wait_for, within,
};

use super::mediamtx::MediaMtx;
use super::{GIVEAWAY, PASSWORD, Room, add_camera, camera_shows};

const B_FRAMES_AND_AAC: &str = "-c:v libx264 -preset veryfast -bf 3 -b_strategy 0 -c:a aac";
const H265_AND_G711: &str = "-c:v libx265 -preset ultrafast -c:a pcm_mulaw -ar 8000 -ac 1 \
    -x265-params log-level=none:open-gop=0";

/// Longer than a test plays it, since the seam of a loop is not in sync.
async fn clip(codecs: &str) -> PathBuf {
    let options = "--seconds 40 --size 320x180 -- -pix_fmt yuv420p -g 60";
    clips::flash_and_beep("camera.mov", &format!("{options} {codecs}")).await
}

async fn goes_on_playing(viewer: &Page) {
    let before = viewer.playback().await;
    let plays = |now: &Playback| {
        now.frames >= before.frames + 30
            && now.changes >= before.changes + 10
            && (now.width, now.height) == (320, 180)
            && now.sounds(1_000.0)
    };
    viewer.plays("the clip and its beep", plays).await;
}

/// The text of the media playlist that `index.m3u8` names.
fn media_playlist(out: &Path) -> String {
    let read = |name| std::fs::read_to_string(out.join(name)).unwrap();
    read(read("index.m3u8").lines().rfind(|line| line.ends_with(".m3u8")).unwrap())
}

fn seconds_listed(out: &Path) -> f64 {
    let playlist = media_playlist(out);
    let lengths = playlist.lines().filter_map(|line| line.strip_prefix("#EXTINF:"));
    lengths.map(|length| length.trim_end_matches(',').parse::<f64>().unwrap()).sum()
}

pub(super) async fn lists(out: &Path, seconds: f64) {
    wait_for("more segments", async || seconds_listed(out), |listed| *listed >= seconds).await;
}

/// The viewer and the recording are the server's, and the playlist is the command's. It runs for
/// `seconds` after the restart.
async fn plays_through_a_restart(codecs: &str, methods: &[&str], named: [&str; 2], seconds: u32) {
    let clip = clip(codecs).await;
    let (browser, server) = (Browser::launch().await, Server::open().await);
    let (mut camera, out) = (MediaMtx::serve(&clip, methods).await, tempfile::tempdir().unwrap());
    let began = Instant::now();
    let mut command =
        Process::spawn(tympan().args(["hls", &camera.url(), "--out"]).arg(out.path()));
    command.line_after(out.path().join("index.m3u8").to_str().unwrap()).await;

    add_camera(&server, json!({ "url": camera.url() })).await;
    let tracks = camera_shows(&server, "state", "playing").await["tracks"].clone();
    assert_eq!([&tracks[0]["codec"], &tracks[1]["codec"]], named);
    let recording = json!({ "type": "recording", "id": "take" });
    let recording_began = Instant::now();
    assert!(server.api(Method::POST, "/rooms/r/endpoints", recording).await.0.is_success());
    let viewer = browser.play_whep(&server.url("/rooms/r/whep")).await;
    goes_on_playing(&viewer).await;
    lists(out.path(), 3.5).await;

    camera.kill().await;
    camera_shows(&server, "fault", "unreachable").await;
    let before = media_playlist(out.path());
    camera.restart().await;
    command.line_after("the camera is back").await;
    let back = began.elapsed().as_secs_f64();
    assert_eq!(camera_shows(&server, "state", "playing").await["tracks"], tracks);
    let recorded_by_then = recording_began.elapsed().as_secs_f64();
    goes_on_playing(&viewer).await;
    lists(out.path(), back + f64::from(seconds)).await;
    let end = |it: &Value| it["offset"].as_f64().unwrap() + it["duration"].as_f64().unwrap();
    let both_go_on = |(_, report): &(_, Value)| {
        let recorded = report["tracks"].as_array().unwrap();
        recorded.len() == 2 && recorded.iter().all(|track| end(track) > recorded_by_then + 2.0)
    };
    let report = async || server.api(Method::GET, "/recordings/r/take", Value::Null).await;
    wait_for("the recording to go on", report, both_go_on).await;

    command.signal(Signal::SIGINT);
    assert!(command.ended().await.success());
    let after = media_playlist(out.path());
    assert!(after.starts_with(&before) && after.ends_with("#EXT-X-ENDLIST\n"), "{before}\n{after}");
    // Each two seconds have a mark, but for those until the first keyframe.
    let marks = marks_in(&before, out.path()).await + seconds / 2 - 1;
    let figures =
        avsync_check(out.path().join("index.m3u8"), &["--marks", &marks.to_string()]).await;
    println!("{figures}");
    assert!(!(command.output() + &server.process.output()).contains(GIVEAWAY));
}

/// Checks a media playlist of `out` as if it had ended there, and counts its marks.
async fn marks_in(playlist: &str, out: &Path) -> u32 {
    let copy = out.join("earlier.m3u8");
    std::fs::write(&copy, format!("{playlist}#EXT-X-ENDLIST\n")).unwrap();
    avsync_check(copy, &["--marks", "1"]).await.split(' ').nth(1).unwrap().parse().unwrap()
}

#[tokio::test]
async fn b_frames_and_aac_play_by_whep_and_as_hls_through_a_restart() {
    // Long enough for the first sender reports, which come after ten seconds.
    plays_through_a_restart(B_FRAMES_AND_AAC, &["digest"], ["H.264", "AAC"], 12).await;
}

#[tokio::test]
async fn h265_and_g711_play_by_whep_and_as_hls_through_a_restart() {
    plays_through_a_restart(H265_AND_G711, &["basic"], ["H.265", "PCM"], 6).await;
}

#[tokio::test]
async fn b_frames_get_decode_times_that_rise_and_never_pass_their_presentation_times() {
    let clip = clip(B_FRAMES_AND_AAC).await;
    let _turn = real_time();
    let camera = MediaMtx::serve(&clip, &["basic", "digest"]).await;
    let mut room = Room::unwatched(RtspSource::new(&camera.url()).unwrap().audio(false));
    assert_eq!(room.settles().await, State::Playing);
    let context = join(&room.engine, "reader").await;
    let track = context.tracks().remove(0);
    assert!(track.format().b_frames);
    let (mut reader, mut frames) =
        (FrameReader::new(context.subscribe(track.id()).unwrap()), Vec::new());
    while frames.len() < 45 {
        if let Item::Media(frame) = within("a frame", reader.next()).await.unwrap() {
            assert!(frame.decode_time <= frame.time && frame.room_decode_time <= frame.room_time);
            frames.push(frame);
        }
    }
    assert!(frames.is_sorted_by(|a, b| a.decode_time < b.decode_time));
    assert!(frames.is_sorted_by(|a, b| a.room_decode_time < b.room_decode_time));
    assert!(!frames.is_sorted_by_key(|frame| frame.time));
    // No frame was moved to make that so.
    let mut shown: Vec<_> = frames.iter().map(|frame| frame.time).collect();
    shown.sort();
    assert!(shown[..40].windows(2).all(|pair| pair[1] - pair[0] == 3_000), "{shown:?}");
}

#[tokio::test]
async fn opus_plays_over_udp_and_a_wrong_password_or_path_is_told_apart() {
    let clip = clips::for_webrtc(12).await;
    let _turn = real_time();
    let camera = MediaMtx::serve(&clip, &["digest"]).await;
    let source = |from, to| RtspSource::new(&camera.url().replace(from, to)).unwrap();
    let mut wrong = [source(PASSWORD, "wrong"), source("/cam", "/absent")].map(Room::new);

    let room = Room::new(source("", "").transport(Transport::Udp));
    let video = room.reads(Kind::Video, |it| it.frames() >= 30).await;
    let sound = room.reads(Kind::Audio, |it| it.frames() >= 50).await;
    assert_eq!((video.track.format().width, sound.track.format().codec), (640, Codec::Opus));
    assert!(camera.log().contains("with UDP"), "{}", camera.log());

    assert_eq!(wrong[0].fails().await.fault(), Fault::Unauthorized);
    assert_eq!(wrong[1].fails().await.fault(), Fault::NotFound);
}
