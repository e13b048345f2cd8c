//! Recorders and stored HLS go on after a failure or a gap, and the operator is told.

use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;
use tokio::process::Command;
use tympan::recording::Recording;
use tympan::recording::report::State;
use tympan_integration::programs::{avsync_check, program, tympan};
use tympan_integration::recording::{Decoded, VP8, assert_near, assert_plays, clip, mp4_clip};
use tympan_integration::{EventStream, Server, real_time, run, secs, wait_for, wait_until};

use super::server::{add, ask, date, has_recorded, has_spans, record, save, take_of};
use crate::rtsp::camera::Camera;

/// `tympan serve` after a line of shell, which may mount what only it sees.
fn serve_after(line: &str, arguments: &[&str]) -> Command {
    let mut command = program("unshare");
    command.args([
        "--map-root-user",
        "--mount",
        "sh",
        "-ec",
        &format!("{line}; exec \"$0\" \"$@\""),
    ]);
    command
        .arg(tympan().as_std().get_program())
        .args(["serve", "--media", "media"])
        .args(arguments);
    command.env("TYMPAN_SECRET", Server::SECRET);
    command
}

const SMALL_DISK: &str = "mkdir -p data/recordings; mount -t tmpfs -o size=8m disk data/recordings";

fn small_disk(server: &Server) -> PathBuf {
    format!("/proc/{}/cwd/data/recordings", server.process.id()).into()
}

async fn finish(server: &Server, folder: &Path) -> Recording {
    assert_eq!(ask(server, Method::DELETE, "/rooms/r/endpoints/take").await.0, 204);
    let take = Recording::open(folder.join("r/take")).await.unwrap();
    assert_eq!(take.report().state, State::Finished);
    assert_plays(&take).await;
    take
}

#[tokio::test]
async fn a_full_disk_leaves_a_hole_that_is_reported_and_told() {
    let (_turn, server) = (real_time(), Server::start(&mut serve_after(SMALL_DISK, &[])).await);
    record(&server, &mp4_clip().await).await;
    has_spans(&server, 1, 3.0).await;
    let (mut events, filler) = (
        EventStream::open(&server, "/api/rooms/r/events").await,
        small_disk(&server).join("filler"),
    );
    fs::write(&filler, vec![0; 9 << 20]).unwrap_err();

    let failing = events.until("recording.failing").await;
    assert!(
        failing["recording"] == "take" && failing["reason"].to_string().contains("No space"),
        "{failing}"
    );
    let (status, health) = ask(&server, Method::GET, "/health").await;
    assert_eq!((status, &health["problems"][0]["kind"]), (503, &json!("recording")));
    assert_eq!(server.metric("tympan_failing{kind=\"recording\"}").await, 1.0);
    assert_eq!(server.status(Method::GET, "/healthz", None).await, 200);
    // The length of the outage is the input here.
    tokio::time::sleep(secs(4.0)).await;
    fs::remove_file(filler).unwrap();
    events.until("recording.recovered").await;
    assert_eq!(ask(&server, Method::GET, "/health").await.0, 200);

    let spans = has_spans(&server, 2, 4.0).await;
    let take = finish(&server, &small_disk(&server)).await;
    for track in &take.report().tracks {
        let ([before, after], [loss]) = (&track.files[..], &track.losses[..]) else {
            panic!("{track:?}")
        };
        assert!(loss.unwritten && (secs(1.0)..secs(10.0)).contains(&loss.missing), "{loss:?}");
        assert_near(after.offset.since(before.end()), loss.missing.as_secs_f64(), 0.001);
    }
    let clip =
        save(&server, &format!("/recordings/r/clip.mp4?from={}", date(spans[0].start))).await;
    assert_near(
        Decoded::cleanly(&clip, "v").await.end,
        take.report().tracks[0].duration.as_secs_f64(),
        0.2,
    );
    assert_eq!(server.process.output().matches("is interrupted").count(), 1);
}

#[tokio::test]
async fn a_declared_recorder_waits_for_a_disk_that_is_full_at_the_start() {
    let line = format!(
        r#"{SMALL_DISK}; head -c 9M /dev/zero > data/recordings/filler || true
        echo 'rooms = [{{ id = "r", endpoints = [{{ type = "recording", id = "always" }}] }}]' > tympan.toml"#
    );
    let server = Server::start(&mut serve_after(&line, &["--config", "tympan.toml"])).await;
    let health = async || ask(&server, Method::GET, "/health").await;
    let (_, failing) = wait_for("the problem", health, |it| it.0 == 503).await;
    assert!(failing["problems"][0]["reason"].to_string().contains("No space"), "{failing}");
    fs::remove_file(small_disk(&server).join("filler")).unwrap();
    wait_for("the recovery", health, |it| it.0 == 200).await;
    assert_eq!(ask(&server, Method::GET, "/recordings/r").await.1[0]["state"], "recording");
}

#[tokio::test]
async fn a_write_error_ends_only_its_file_at_a_whole_fragment() {
    // A limit on the size of its files gives the server a short write, and then an error.
    let server = Server::start(&mut serve_after("ulimit -S -f 600", &[])).await;
    record(&server, &clip("vp8.mkv", &format!("{VP8} -c:a pcm_s16le")).await).await;
    has_recorded(&server).await;
    wait_for(
        "more files",
        async || take_of(&server).await,
        |it| it.report().tracks[1].files.len() > 2,
    )
    .await;
    // A write that fails just as the recorder ends would be its last word.
    let unlimited = ["--fsize=unlimited:", "--pid", &server.process.id().to_string()];
    run(program("prlimit").args(unlimited)).await.succeeded();
    has_spans(&server, 1, 6.0).await;
    let take = finish(&server, &server.folder().join("data/recordings")).await;
    assert!(take.report().tracks[0].losses.is_empty());
    assert!(take.report().tracks[1].losses.iter().any(|loss| loss.unwritten));
    for file in take.report().files() {
        assert_eq!(take.folder().join(&file.name).metadata().unwrap().len(), file.bytes);
    }
}

#[tokio::test]
async fn a_shortage_of_descriptors_passes() {
    let server = Server::open().await;
    let talk = json!({ "type": "file", "id": "talk", "path": server.add_media(&mp4_clip().await), "loop": true });
    add(&server, json!({ "type": "recording", "id": "take", "piece_duration": 1 })).await;
    add(&server, talk).await;
    has_recorded(&server).await;
    let process = server.process.id().to_string();
    for (most, told) in [("3", "Too many open files"), ("1024", "has resumed")] {
        run(program("prlimit").args([&format!("--nofile={most}:"), "--pid", &process]))
            .await
            .succeeded();
        server.process.line_after(told).await;
    }
    let files = take_of(&server).await.report().files().count();
    wait_until("more pieces", async || take_of(&server).await.report().files().count() > files)
        .await;
    finish(&server, &server.folder().join("data/recordings")).await;
}

#[tokio::test]
async fn a_camera_that_is_away_is_a_loss_of_both_tracks_and_a_problem() {
    let (_turn, camera, server) = (real_time(), Camera::start(|_| {}).await, Server::open().await);
    add(&server, json!({ "type": "recording", "id": "take" })).await;
    add(&server, json!({ "type": "rtsp", "id": "door", "url": camera.url() })).await;
    has_recorded(&server).await;
    let mut events = EventStream::open(&server, "/api/events").await;
    camera.script(|it| it.is_down = true);
    assert_eq!(events.until("camera.failing").await["endpoint"], "door");
    tokio::time::sleep(secs(2.0)).await;
    camera.script(|it| it.is_down = false);
    events.until("camera.recovered").await;
    let spans = has_spans(&server, 2, 1.0).await;
    let away = spans[1].start.duration_since(spans[0].end).unwrap().as_secs_f64();
    let take = finish(&server, &server.folder().join("data/recordings")).await;
    for track in &take.report().tracks {
        let [loss] = &track.losses[..] else { panic!("{track:?}") };
        assert_near(loss.missing, away, 0.6);
    }
    let (from, to) = (date(spans[0].end + secs(0.3)), date(spans[0].end + secs(0.9)));
    let (status, refusal) =
        ask(&server, Method::GET, &format!("/recordings/r/clip.mp4?from={from}&to={to}")).await;
    assert!(status == 404 && refusal["nearest"]["to"].as_str() < Some(&from), "{refusal}");
}

#[tokio::test]
async fn stored_hls_goes_on_after_a_long_gap_and_a_crash_and_keeps_its_earlier_runs() {
    let (_turn, server) = (real_time(), Server::open().await);
    let (path, folder) =
        (server.add_media(&mp4_clip().await), server.folder().join("data/hls/r/kept"));
    add(&server, json!({ "type": "hls", "id": "kept", "store": true })).await;
    let mut events = EventStream::open(&server, "/api/events").await;
    add(&server, json!({ "type": "file", "id": "first", "path": path })).await;
    while events.until("endpoint.finished").await["endpoint"] != "kept" {}

    let runs = async || {
        let names =
            folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
        let mut runs: Vec<_> = names.filter(|it| it.starts_with("index.2")).collect();
        runs.sort();
        runs
    };
    add(&server, json!({ "type": "file", "id": "second", "path": path, "loop": true })).await;
    wait_for("a second run", runs, |runs| runs.len() == 1).await;
    let segments = async || {
        let index = fs::read_to_string(folder.join("index.m3u8")).unwrap();
        let playlist = fs::read_to_string(folder.join(index.lines().last().unwrap())).unwrap();
        (!playlist.contains("ENDLIST")).then(|| playlist.matches("EXTINF").count())
    };
    wait_for("three segments", segments, |count| *count >= Some(3)).await;
    let _server = server.restart(Signal::SIGKILL, &mut Server::command(&["--open"])).await;
    for run in wait_for("a third run", runs, |runs| runs.len() == 2).await {
        avsync_check(folder.join(run), &[]).await;
    }
}

#[tokio::test]
async fn a_camera_that_connects_on_demand_is_a_problem_only_while_it_is_needed() {
    let (_turn, camera, server) = (real_time(), Camera::start(|_| {}).await, Server::open().await);
    add(&server, json!({ "type": "rtsp", "id": "door", "url": camera.url(), "on_demand": true }))
        .await;
    let snapshot = async || server.status(Method::GET, "/rooms/r/snapshot.jpg", None).await;
    wait_for("a picture", snapshot, |status| *status == 200).await;
    let mut events = EventStream::open(&server, "/api/events").await;
    add(&server, json!({ "type": "recording", "id": "take" })).await;
    camera.script(|it| it.is_down = true);
    events.until("camera.failing").await;
    ask(&server, Method::DELETE, "/rooms/r/endpoints/take").await;
    events.until("camera.recovered").await;
}
