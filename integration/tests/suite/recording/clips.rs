//! Time ranges as MP4, from the API and from the command.

use std::path::Path;
use std::time::SystemTime;

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;
use tympan::file::FileSource;
use tympan::recording::{Recorder, Recording};
use tympan::{Engine, Outcome};
use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::{avsync_check, ffmpeg, tympan};
use tympan_integration::recording::{Decoded, H264, assert_near, clips, mp4_clip};
use tympan_integration::{Server, bytes_read, real_time, run, secs};

use super::server::{add, ask, date, get, has_spans, save};

/// Records files as if they had been played together, and moves that to `start`.
pub(super) async fn plant(folder: &Path, files: &[(&str, &Path)], piece: f64, start: SystemTime) {
    let engine = Engine::offline();
    let recorder = Recorder::to_directory(folder).piece_duration(secs(piece));
    let recorder = engine.add_endpoint("recorder", recorder).unwrap();
    let sources =
        files.iter().map(|(id, file)| engine.add_endpoint(*id, FileSource::new(file)).unwrap());
    let sources: Vec<_> = sources.collect();
    engine.start();
    for source in sources {
        assert_eq!(source.ended().await, Outcome::Finished);
    }
    engine.remove_endpoint("recorder").unwrap();
    assert_eq!(recorder.ended().await, Outcome::Finished);
    let mut report = Recording::open(folder).await.unwrap().report().clone();
    report.started = start;
    std::fs::write(folder.join("report.json"), json!(report).to_string()).unwrap();
}

/// A time long ago, and so many seconds.
pub(super) fn at(seconds: f64) -> SystemTime {
    SystemTime::UNIX_EPOCH + secs(1e9) + secs(seconds)
}

pub(super) fn range(from: f64, to: f64) -> String {
    format!("from={}&to={}", date(at(from)), date(at(to)))
}

pub(super) async fn plant_in(server: &Server, name: &str, files: &[(&str, &Path)], start: f64) {
    plant(&server.folder().join("data/recordings").join(name), files, 2.0, at(start)).await;
}

#[tokio::test]
async fn a_clip_has_exactly_its_frames_in_every_codec_and_across_pieces() {
    let server = Server::open().await;
    for (number, (clip, _)) in clips().await.into_iter().enumerate() {
        plant_in(&server, &format!("r{number}/take"), &[("door", &clip)], 0.0).await;
        let saved =
            save(&server, &format!("/recordings/r{number}/clip.mp4?{}", range(1.49, 5.49))).await;
        // FFmpeg's AV1 decoder also gives the lead-in, which its demuxer marks to be discarded.
        let (lead_in, length) =
            if clip.ends_with("av1.mp4") { (15, &[][..]) } else { (0, &["--seconds", "4"][..]) };
        avsync_check(&saved, &[&["--marks", "2"], length].concat()).await;
        let all = Decoded::cleanly(&clip, "v").await.hashes;
        let cut = Decoded::cleanly(&saved, "v").await.hashes.split_off(lead_in);
        let is_copied = !clip.ends_with("vp8.mkv");
        assert!(
            !is_copied || cut[..118] == all[45..163] && cut.len() <= 124,
            "{clip:?}: {}",
            cut.len()
        );
    }
}

#[tokio::test]
async fn a_clip_goes_across_recordings_formats_and_streams() {
    let server = Server::open().await;
    let [(h264, _), (vp8, _), ..] = clips().await;
    plant_in(&server, "r/first", &[("door", &h264)], 0.0).await;
    // A second recorder had the same, and went on.
    plant_in(&server, "r/twin", &[("door", &h264)], 4.0).await;
    plant_in(&server, "r/changed", &[("door", &vp8)], 12.0).await;
    plant_in(&server, "r/meeting", &[("door", &h264), ("ann", &vp8)], 7_200.0).await;
    let listed = ask(&server, Method::GET, "/recordings/r/spans.json").await.1;
    assert_eq!(
        (listed["spans"].as_array().unwrap().len(), &listed["endpoints"]),
        (3, &json!(["ann", "door"]))
    );
    assert!(
        listed["holes"][0]["from"].as_str().unwrap().starts_with("2001-09-09T01:46:50.0"),
        "{listed}"
    );

    for (query, marks, seconds) in [
        (range(0.5, 9.5), "5", "9"),
        (range(8.5, 16.5), "3", "8"),
        (range(7_200.5, 7_204.5), "2", "4"),
        // The two hours between are cut out.
        (range(14.5, 7_204.5) + "&endpoint=door", "4", "9"),
    ] {
        let saved = save(&server, &format!("/recordings/r/clip.mp4?{query}")).await;
        avsync_check(&saved, &["--marks", marks, "--seconds", seconds]).await;
    }
    let whole = save(&server, "/recordings/r/meeting/export.mp4").await;
    avsync_check(&whole, &["--marks", "3", "--seconds", "6"]).await;

    let (room, out) = (server.folder().join("data/recordings/r"), server.folder().join("out.mp4"));
    let export = async |folder: &Path, from: &str, to: &str| {
        run(tympan()
            .arg("export")
            .arg(folder)
            .args(["--from", from, "--to", to, "--out"])
            .arg(&out))
        .await
    };
    export(&room.join("first"), "1.5", "5.5").await.succeeded();
    avsync_check(&out, &["--marks", "2", "--seconds", "4"]).await;
    export(&room, &date(at(8.5)), &date(at(16.5))).await.succeeded();
    avsync_check(&out, &["--marks", "3", "--seconds", "8"]).await;
    for (from, to, cause) in
        [("5", "4", "--to must be later"), ("100", "101", "the nearest is from 2001-")]
    {
        let complaint = export(&room.join("first"), from, to).await.complaint();
        assert!(complaint.contains(cause), "{complaint}");
    }
    assert!(export(&room, "noon", "1").await.stderr.contains("--from"));
}

#[tokio::test]
async fn a_bad_or_empty_range_is_refused_with_its_field_or_the_nearest() {
    let server = Server::open().await;
    plant_in(&server, "r/take", &[("door", &mp4_clip().await)], 0.0).await;
    for route in ["clip.mp4", "clip.m3u8"] {
        let ask = async |query: &str| {
            ask(&server, Method::GET, &format!("/recordings/r/{route}?{query}")).await
        };
        for (query, field) in [
            ("".into(), "from"),
            ("from=yesterday".into(), "from"),
            ("from=2001-09-09T01:46:40Z&to=2001-09-09".into(), "to"),
            (range(5.0, 5.0), "to"),
            (range(0.0, 5.0) + "&endpiont=door", "endpiont"),
        ] {
            let (status, refusal) = ask(&query).await;
            assert_eq!((status, refusal["field"].as_str()), (400, Some(field)), "{refusal}");
        }
        let (status, refusal) = ask(&range(100.0, 200.0)).await;
        assert!(
            status == 404 && refusal["error"].to_string().contains("2001-09-09T01:46:46"),
            "{refusal}"
        );
        let (status, refusal) = ask(&(range(0.0, 5.0) + "&endpoint=nobody")).await;
        assert_eq!((status, refusal["field"].as_str()), (404, Some("endpoint")));
        let zoned =
            format!("/recordings/r/{route}?from=2001-09-09T03:46:41+02:00&to=9999-01-01T00:00:00Z");
        assert_eq!(get(&server, &zoned).await.status(), 200);
        assert_eq!(server.status(Method::GET, &format!("/api{zoned}"), None).await, 401);
    }
    assert_eq!(
        ask(&server, Method::GET, "/recordings/r/clip.m4s?segment=c-0-ffffffffffff-0").await.0,
        400
    );
}

#[tokio::test]
async fn a_clip_of_a_long_file_reads_under_twice_its_size_and_a_long_one_is_streamed() {
    let clip =
        flash_and_beep("loop.mp4", &format!("--seconds 8 --size 320x180 -- {H264} -g 60 -c:a aac"))
            .await;
    let server = Server::open().await;
    let long = server.folder().join("long.mp4");
    run(ffmpeg().args(["-stream_loop", "149", "-i"]).arg(clip).args(["-c", "copy"]).arg(&long))
        .await
        .succeeded();
    plant(&server.folder().join("data/recordings/r/take"), &[("door", &long)], 86_400.0, at(0.0))
        .await;

    let before = bytes_read(server.process.id());
    let saved = save(&server, &format!("/recordings/r/clip.mp4?{}", range(1_001.5, 1_031.5))).await;
    let (read, size) = (bytes_read(server.process.id()) - before, saved.metadata().unwrap().len());
    assert!(read < 2 * size, "{read} bytes for {size}");
    assert_near(Decoded::cleanly(&saved, "v").await.end, 30.0, 0.15);

    let saved = save(&server, &format!("/recordings/r/clip.mp4?{}", range(1.5, 310.0))).await;
    assert!(std::fs::read(&saved).unwrap().windows(4).any(|it| it == b"moof"));
    avsync_check(&saved, &["--marks", "155", "--seconds", "310"]).await;
}

#[tokio::test]
async fn a_clip_across_the_end_of_a_piece_and_a_sigkill_is_in_sync() {
    // It never ends within the test, so the only cuts are the recorder's.
    let clip =
        flash_and_beep("minute.mp4", &format!("--seconds 60 --size 160x96 -- {H264} -c:a aac"))
            .await;
    let (_turn, server) = (real_time(), Server::open().await);
    add(&server, json!({ "type": "recording", "id": "take", "piece_duration": 2 })).await;
    add(
        &server,
        json!({ "type": "file", "id": "door", "path": server.add_media(&clip), "loop": true }),
    )
    .await;
    let start = has_spans(&server, 1, 5.5).await[0].start;
    let server = server.restart(Signal::SIGKILL, &mut Server::command(&["--open"])).await;
    let (from, to) = (start + secs(1.5), start + secs(13.5));
    let is_there = async || has_spans_until(&server, to).await;
    tympan_integration::wait_until("the clip's end", is_there).await;

    let saved =
        save(&server, &format!("/recordings/r/clip.mp4?from={}&to={}", date(from), date(to))).await;
    avsync_check(&saved, &["--marks", "4", "--seconds", "12"]).await;
}

async fn has_spans_until(server: &Server, end: SystemTime) -> bool {
    let later =
        ask(server, Method::GET, &format!("/recordings/r/spans.json?from={}", date(end))).await.1;
    later["spans"][0].is_object()
}
