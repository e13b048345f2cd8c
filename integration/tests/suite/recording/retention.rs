//! The real server's limits, while it records.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;
use tympan::recording::Archive;
use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::program;
use tympan_integration::recording::{H264, assert_plays, mp4_clip};
use tympan_integration::{EventStream, Server, http, real_time, run, secs, wait_for};

use super::server::{add, ask, date, has_recorded, record, take_of};

async fn megabytes(folder: &Path) -> f64 {
    // A file that goes while it counts makes it complain, and the sum is still right.
    let listed = run(program("du").arg("-sb").arg(folder)).await.stdout;
    listed.split_whitespace().next().unwrap().parse::<f64>().unwrap() / 1e6
}

#[tokio::test]
async fn a_declared_recorder_stays_near_its_size_limit_across_a_crash() {
    let recipe =
        format!("--seconds 4 -- {H264} -g 10 -b:v 4M -minrate 4M -bufsize 1M -maxrate 4M -c:a aac");
    let (_turn, clip) = (real_time(), flash_and_beep("heavy.mp4", &recipe).await);
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(clip, folder.path().join("heavy.mp4")).unwrap();
    let settings = r#"
        media = "."
        data = "data"
        recordings.keep-mb = 2
        [[rooms]]
        id = "r"
        endpoints = [
            { type = "file", id = "door", path = "heavy.mp4", loop = true },
            { type = "recording", id = "always" },
        ]"#;
    std::fs::write(folder.path().join("tympan.toml"), settings).unwrap();
    let command = || {
        let mut command = tympan_integration::programs::tympan();
        command.args(["serve", "--config"]).arg(folder.path().join("tympan.toml"));
        command.env("TYMPAN_SECRET", Server::SECRET);
        command
    };
    let (server, recordings) =
        (Server::start(&mut command()).await, folder.path().join("data/recordings"));
    let mut events = EventStream::open(&server, "/api/rooms/r/events").await;
    for number in 0..10 {
        let deleted = events.until("recording.deleted").await;
        assert_eq!((&deleted["reason"], &deleted["whole"]), (&json!("size"), &json!(false)));
        assert_eq!(deleted["files"][0] == "001-video.mp4", number == 0, "{deleted}");
        let size = megabytes(&recordings).await;
        assert!((1.4..2.7).contains(&size), "{size} MB");
    }
    assert!(server.process.output().contains("deleted pieces of a recording"));
    assert!(server.metric("tympan_recordings_deleted_bytes_total{reason=\"size\"}").await > 1e6);
    assert_eq!(
        ask(&server, Method::GET, "/health").await,
        (200, json!({ "ok": true, "problems": [] }))
    );

    let killed = SystemTime::now();
    let server = server.restart(Signal::SIGKILL, &mut command()).await;
    let mut events = EventStream::open(&server, "/api/events").await;
    events.until("recording.deleted").await;
    let (name, crashed) = Archive::new(&recordings).list().await.unwrap().remove(0);
    let track = &crashed.report().tracks[0];
    assert!(track.started + track.duration + secs(1.5) > killed, "{track:?}");
    while events.until("recording.deleted").await["whole"] == false {}
    assert!(!recordings.join(name).exists());
    server.process.signal(Signal::SIGSTOP);
    assert!((1.4..2.7).contains(&megabytes(&recordings).await));
}

#[tokio::test]
async fn a_recorders_own_limits_are_checked_and_spare_the_meetings() {
    let server = Server::open().await;
    for (field, value) in
        [("keep_days", json!(0)), ("keep_mb", json!(0)), ("piece_duration", json!(0.5))]
    {
        let (status, refusal) =
            add(&server, json!({ "type": "recording", "id": "x", field: value })).await;
        assert_eq!((status, refusal["field"].as_str()), (400, Some(field)));
    }
    record(&server, &mp4_clip().await).await;
    has_recorded(&server).await;
    ask(&server, Method::DELETE, "/rooms/r/endpoints/take").await;
    let mut events = EventStream::open(&server, "/api/events").await;
    add(&server, json!({ "type": "recording", "id": "door", "keep_days": 2.0 / 86_400.0 })).await;
    let deleted = events.until("recording.deleted").await;
    assert_eq!((&deleted["recording"], &deleted["reason"]), (&json!("door"), &json!("age")));
    assert_plays(&take_of(&server).await).await;
    assert_eq!(take_of(&server).await.report().files().count(), 2);
}

fn libfaketime() -> PathBuf {
    let folders = Path::new("/usr/lib").read_dir().unwrap().flatten().map(|it| it.path());
    let found = folders
        .chain(["/usr/lib".into()])
        .map(|it| it.join("faketime/libfaketimeMT.so.1"))
        .find(|it| it.exists());
    found.expect("libfaketime is not installed; `make setup-test` installs it")
}

#[tokio::test]
async fn a_clock_that_is_corrected_after_the_start_dates_recordings_and_hls() {
    let (_turn, folder) = (real_time(), tempfile::tempdir().unwrap());
    let offset = folder.path().join("offset");
    let set_clock = |text: &str| {
        std::fs::write(offset.with_extension("next"), text).unwrap();
        std::fs::rename(offset.with_extension("next"), &offset).unwrap();
    };
    set_clock("-40d");
    let mut command = Server::command(&["--open", "--keep-days", "30"]);
    command.env("LD_PRELOAD", libfaketime()).env("FAKETIME_TIMESTAMP_FILE", &offset);
    command.envs([
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ("NO_FAKE_STAT", "1"),
    ]);
    let server = Server::start(&mut command).await;
    record(&server, &mp4_clip().await).await;
    let is_recent = |text: &str| text > date(SystemTime::now() - secs(600.0)).as_str();
    assert!(!is_recent(has_recorded(&server).await["started"].as_str().unwrap()));

    set_clock("+0d");
    add(&server, json!({ "type": "recording", "id": "later" })).await;
    let all_recent =
        |all: &serde_json::Value| (0..2).all(|it| is_recent(all[it]["started"].as_str().unwrap()));
    wait_for(
        "today's date",
        async || ask(&server, Method::GET, "/recordings/r").await.1,
        all_recent,
    )
    .await;
    let text = async |name: &str| {
        http()
            .get(server.url(&format!("/rooms/r/hls/{name}")))
            .send()
            .await
            .unwrap()
            .text()
            .await
            .unwrap()
    };
    let playlist = text(text("index.m3u8").await.lines().last().unwrap()).await;
    assert!(is_recent(playlist.split("PROGRAM-DATE-TIME:").nth(1).unwrap()), "{playlist}");
}
