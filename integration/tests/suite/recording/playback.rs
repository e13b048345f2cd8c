//! Time ranges as HLS.

use std::time::SystemTime;

use axum::Router;
use axum::http::Uri;
use serde_json::json;
use tympan::recording::Recording;
use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::{avsync_check, ffmpeg};
use tympan_integration::recording::{Decoded, H264, VP8, clips};
use tympan_integration::{App, Browser, Server, http, run, wait_for};

use super::clips::{at, plant, plant_in, range};
use super::server::{add, date, has_spans, save};

/// An application that lets its pages at the recordings, and keeps the secret to itself.
async fn front(server: &Server) -> App {
    let api = server.url("/api/recordings");
    let pass_on = async move |uri: Uri| {
        let reply =
            http().get(format!("{api}{uri}")).bearer_auth(Server::SECRET).send().await.unwrap();
        let (status, kind) = (reply.status(), reply.headers()["content-type"].clone());
        (
            status,
            [("access-control-allow-origin", "*")],
            [("content-type", kind)],
            reply.bytes().await.unwrap(),
        )
    };
    App::serve(Router::new().fallback(pass_on)).await
}

#[tokio::test]
async fn ffmpeg_plays_a_range_of_any_codec_in_sync_and_without_a_seam() {
    let server = Server::open().await;
    let app = front(&server).await;
    for (room, name, codecs) in [
        ("a", "h264.mp4", format!("{H264} -c:a aac")),
        ("b", "vp8.mkv", format!("{VP8} -c:a pcm_s16le")),
    ] {
        let clip = flash_and_beep(name, &format!("--seconds 14 --size 160x96 -- {codecs}")).await;
        plant_in(&server, &format!("{room}/take"), &[("door", &clip)], 0.0).await;
        let url = app.url(&format!("/{room}/clip.m3u8?{}&endpoint=door", range(2.0, 13.5)));
        avsync_check(&url, &["--marks", "6", "--seconds", "11.5"]).await;
        let (all, played) =
            (Decoded::cleanly(&clip, "v").await.hashes, Decoded::cleanly(&url, "v").await.hashes);
        assert!(
            played.len().abs_diff(345) <= 3 && (room == "b" || played[..340] == all[60..400]),
            "{}",
            played.len()
        );
    }
}

#[tokio::test]
async fn hls_js_plays_and_seeks_across_recordings_formats_and_a_mix() {
    let (browser, server) = (Browser::launch().await, Server::open().await);
    let ([(h264, _), (vp8, _), .., (h265, _)], app) = (clips().await, front(&server).await);
    plant_in(&server, "r/first", &[("door", &h264)], 0.0).await;
    plant_in(&server, "r/second", &[("door", &h265)], 100.0).await;
    plant_in(&server, "r/meeting", &[("door", &h264), ("ann", &vp8)], 200.0).await;
    plant_in(&server, "r/last", &[("door", &h264)], 300.0).await;
    let page = browser.play_hls(&app.url(&format!("/r/clip.m3u8?{}", range(1.5, 400.0)))).await;
    page.plays("the second recording", |it| {
        it.position > 6.0 && it.frames > 100 && it.sounding > 0
    })
    .await;
    for (position, width) in [(19.0, 160), (12.0, 1_280), (1.0, 160)] {
        page.run(&format!("document.querySelector('video').currentTime = {position}")).await;
        let is_there = |now: f64| (position + 0.5..position + 4.0).contains(&now);
        page.plays("the place that was sought", |it| is_there(it.position) && it.width == width)
            .await;
    }
    let length: f64 = page.eval("document.querySelector('video').duration").await;
    assert!((length - 23.0).abs() < 0.5, "{length}");
}

#[tokio::test]
async fn hls_js_plays_up_to_the_present_and_goes_on() {
    let (browser, server) = (Browser::launch().await, Server::open().await);
    let (app, start) = (front(&server).await, SystemTime::now());
    add(&server, json!({ "type": "recording", "id": "take", "piece_duration": 4 })).await;
    let _publisher = browser.publish_as("H264", &server.url("/rooms/r/whip")).await;
    has_spans(&server, 1, 1.0).await;
    let url = app.url(&format!("/r/clip.m3u8?from={}", date(start)));
    let text = async || http().get(&url).send().await.unwrap().text().await.unwrap();
    let first = wait_for("a segment", text, |it| it.contains("EXTINF")).await;
    let page = browser.play_hls(&url).await;
    page.sees_and_hears_test_card().await;
    let listed: f64 = first
        .split("#EXTINF:")
        .skip(1)
        .map(|it| it.split(',').next().unwrap().parse::<f64>().unwrap())
        .sum();
    page.plays("what was recorded meanwhile", |it| it.position > listed + 1.0 && it.is_test_card())
        .await;
    let later = text().await;
    assert!(later.starts_with(&first) && !later.contains("ENDLIST"), "{first}\n{later}");
}

#[tokio::test]
async fn two_recorders_of_one_camera_give_each_frame_once() {
    let recipe = format!("--seconds 16 --size 160x96 --fps 15 -- {H264} -c:a aac");
    let (clip, server) = (flash_and_beep("slow.mp4", &recipe).await, Server::open().await);
    let (app, room) = (front(&server).await, server.folder().join("data/recordings/r"));
    // Retention has taken the start of one. The other was stopped early, in the middle of a GOP.
    plant(&room.join("later"), &[("door", &clip)], 3.0, at(0.001)).await;
    let mut report = Recording::open(room.join("later")).await.unwrap().report().clone();
    report.tracks.iter_mut().for_each(|track| _ = track.files.remove(0));
    std::fs::write(room.join("later/report.json"), json!(report).to_string()).unwrap();
    let short = server.folder().join("short.mp4");
    run(ffmpeg().arg("-i").arg(&clip).args(["-t", "9.5", "-c", "copy"]).arg(&short))
        .await
        .succeeded();
    plant(&room.join("earlier"), &[("door", &short)], 1.0, at(0.0)).await;

    let (all, query) = (Decoded::cleanly(&clip, "v").await.hashes, range(2.005, 15.5));
    let saved = save(&server, &format!("/recordings/r/clip.mp4?{query}")).await;
    let playlist = app.url(&format!("/r/clip.m3u8?{query}"));
    for (input, first) in [(saved.to_str().unwrap(), 31), (&playlist, 30)] {
        assert!(Decoded::cleanly(input, "v").await.hashes[..200] == all[first..][..200], "{input}");
        avsync_check(input, &["--marks", "7", "--within", "25"]).await;
    }
}
