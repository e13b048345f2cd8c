//! Claiming a folder, reading reports, and retention.

use std::fs;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use tympan_endpoint_recording::report::State;
use tympan_endpoint_recording::{Archive, Error, Notice, Recorder, Recording, Task};
use tympan_engine::{Codec, Engine, Outcome, Rotation};
use tympan_testkit::{bytes_read, secs};

/// As the first release wrote it. Every later one must go on opening this.
const FIRST_VERSION: &str = r#"{
  "version": 1, "uid": "5f0c", "state": "finished", "metadata": {"title": "Standup"},
  "started": "2001-09-09T01:46:40.000Z", "offset": 12.5, "duration": 60.0,
  "tracks": [{
    "kind": "video", "codec": "vp8", "origin": "ann", "origin_metadata": null, "stream": "camera",
    "metadata": null, "started": "2001-09-09T01:46:39.500Z", "offset": 12.0, "duration": 60.5,
    "files": [{"name": "001-video.webm", "offset": 12.0, "duration": 60.5, "bytes": 1000,
      "complete": true, "codec": "vp8", "width": 640, "height": 360, "rotation": 90, "config": "01ff"}],
    "mutes": [{"offset": 20.0, "duration": 5.0}],
    "losses": [{"offset": 30.0, "duration": 2.0, "missing": 0.25}]
  }]
}"#;

/// Puts that recording in `folder`, with changes to its report.
fn plant(folder: &Path, change: impl FnOnce(&mut Value)) {
    let mut report = serde_json::from_str(FIRST_VERSION).unwrap();
    change(&mut report);
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join("report.json"), report.to_string()).unwrap();
    fs::write(folder.join("001-video.webm"), [0; 1_000]).unwrap();
}

#[tokio::test]
async fn a_report_of_the_first_version_opens_and_is_written_the_same() {
    let folder = tempfile::tempdir().unwrap();
    plant(folder.path(), |report| report["tracks"][0]["added_later"] = json!(1));
    let recording = Recording::open(folder.path()).await.unwrap();
    let report = recording.report();
    assert_eq!(json!(report), serde_json::from_str::<Value>(FIRST_VERSION).unwrap());
    assert_eq!(report.started, std::time::UNIX_EPOCH + secs(1e9));
    let format = report.tracks[0].files[0].format().unwrap();
    assert_eq!((format.codec, format.width, format.rotation), (Codec::Vp8, 640, Rotation::Quarter));
    let error = recording.frames(&report.tracks[0].files[0]).unwrap_err();
    assert!(error.to_string().ends_with("it is damaged"), "{error}");
}

#[tokio::test]
async fn a_report_that_cannot_be_trusted_is_refused_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(Recording::open(folder.path()).await, Err(Error::NotFound(_))));
    for (field, value, cause) in [
        ("/version", json!(2), "version 2"),
        ("/tracks/0/files/0/name", json!("../secret.mp4"), "not the name of a file"),
        ("/tracks/0/files", json!([]), "without a file"),
        ("/duration", json!(1e300), "malformed"),
        ("/tracks/0/files/0/config", json!("é0"), "malformed"),
    ] {
        plant(folder.path(), |report| *report.pointer_mut(field).unwrap() = value);
        let error = Recording::open(folder.path()).await.unwrap_err().to_string();
        assert!(error.contains("report.json") && error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn nothing_in_a_folder_is_overwritten() {
    let (folder, engine) = (tempfile::tempdir().unwrap(), Engine::offline());
    let theirs = folder.path().join("001-video.mp4");
    fs::write(&theirs, "theirs").unwrap();
    let recorder = || Recorder::to_directory(folder.path());
    drop(recorder().claim().await.unwrap());
    let first = engine.add_endpoint("first", recorder().claim().await.unwrap()).unwrap();
    assert!(matches!(recorder().claim().await, Err(Error::Exists(_))));
    let camera = tympan_engine::testing::Synthetic::new().video().lasting(secs(1.0));
    let camera = engine.add_endpoint("camera", camera).unwrap();
    engine.start();
    camera.ended().await;
    engine.remove_endpoint("first").unwrap();
    assert_eq!(first.ended().await, Outcome::Finished);

    let mut second = engine.add_endpoint("second", recorder()).unwrap();
    let Some(Notice::Failed { reason, .. }) = second.next_notice().await else { panic!() };
    assert!(reason.ends_with("already holds a recording"), "{reason}");
    assert_eq!(second.ended().await, Outcome::Crashed(reason));
    let recording = Recording::open(folder.path()).await.unwrap();
    assert_eq!(recording.report().tracks[0].files[0].name, "001-video-2.mp4");
    assert_eq!(fs::read(theirs).unwrap(), b"theirs");

    for name in ["", "..", "a/../b", "/a", "a//b", "a\\b", "a/b/c/d/e"] {
        assert!(matches!(Archive::new(folder.path()).recorder(name), Err(Error::InvalidName(_))));
    }
}

#[tokio::test]
async fn retention_deletes_the_oldest_first_and_spares_the_newest_and_the_unsent() {
    let root = tempfile::tempdir().unwrap();
    for (name, year, state) in [
        ("a/ancient", 1990, "finished"),
        ("b/old", 2100, "finished"),
        ("a/newer", 2101, "finished"),
        ("a/newest", 2102, "finished"),
        ("a/crashed", 1980, "crashed"),
        ("a/failed", 1981, "failed"),
        ("a/unsent", 1980, "finished"),
    ] {
        plant(&root.path().join(name), |report| {
            report["started"] = json!(format!("{year}-01-01T00:00:00Z"));
            report["state"] = json!(state);
        });
    }
    fs::write(root.path().join("a/unsent/.uploading"), "").unwrap();
    fs::write(root.path().join("b/old/notes.txt"), "theirs").unwrap();
    let archive = || Archive::new(root.path());
    let _under_way = archive().recorder("a/live").unwrap().claim().await.unwrap();

    assert!(archive().tidy().await.unwrap().is_empty());
    let expired = archive().max_age(Duration::from_secs(1)).tidy().await.unwrap();
    assert_eq!(expired, ["a/crashed", "a/failed", "a/ancient"]);
    assert!(archive().max_bytes(4_000).min_free_bytes(1).tidy().await.unwrap().is_empty());
    assert_eq!(archive().max_bytes(3_500).tidy().await.unwrap(), ["b/old"]);
    let full = archive().min_free_bytes(u64::MAX);
    assert_eq!(full.tidy().await.unwrap(), ["a/newer"]);
    assert!(matches!(&full.problems()[..], [it] if it.task == Task::Retention));

    let left = archive().list().await.unwrap();
    let names: Vec<_> = left.iter().map(|(name, _)| name).collect();
    assert_eq!(names, ["a/unsent", "a/live", "a/newest"]);
    assert_eq!(left[1].1.report().state, State::Recording);
    assert!(matches!(archive().delete("a/live").await, Err(Error::Busy(_))));
    assert!(root.path().join("b/old/notes.txt").exists() && !root.path().join("a/newer").exists());
}

#[tokio::test]
async fn listing_one_folder_reads_nothing_of_the_others() {
    let root = tempfile::tempdir().unwrap();
    for number in 0..5_000 {
        plant(&root.path().join(format!("room-{}/take-{number}", number % 1_000)), |_| {});
    }
    let (archive, before) = (Archive::new(root.path()), bytes_read(std::process::id()));
    assert_eq!(archive.list_below("room-7").await.unwrap().len(), 5);
    assert!(bytes_read(std::process::id()) - before < 20 * FIRST_VERSION.len() as u64);
    assert!(archive.list_below("no-room").await.unwrap().is_empty());
}
