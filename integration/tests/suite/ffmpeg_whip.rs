//! FFmpeg's WHIP muxer publishes the flash-and-beep clip, and its HLS is judged.

use std::path::Path;

use reqwest::{Method, Url};
use serde_json::json;
use tympan_integration::programs::{avsync_check, ffmpeg_publishing, hlswatch};
use tympan_integration::{Process, Server, clips, http, real_time, wait_for};

async fn fetch(url: &Url) -> Vec<u8> {
    let reply = http().get(url.clone()).send().await.unwrap().error_for_status().unwrap();
    reply.bytes().await.unwrap().into()
}

async fn fetch_text(url: &Url) -> String {
    String::from_utf8(fetch(url).await).unwrap()
}

fn uris(playlist: &str) -> impl Iterator<Item = &str> {
    playlist.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
}

/// Joins the header and the whole segments that a live playlist lists, once those are enough.
async fn save_segments(index: &Url, count: usize, file: &Path) {
    let url = index.join(uris(&fetch_text(index).await).next().unwrap()).unwrap();
    let is_long_enough = |playlist: &String| uris(playlist).count() >= count;
    let playlist = wait_for("segments", async || fetch_text(&url).await, is_long_enough).await;

    let headers = playlist.lines().filter_map(|line| line.strip_prefix("#EXT-X-MAP:URI="));
    let headers: Vec<_> = headers.map(|uri| uri.trim_matches('"')).collect();
    assert_eq!(headers.len(), 1, "a steady stream has one header:\n{playlist}");
    let mut media = Vec::new();
    for uri in headers.into_iter().chain(uris(&playlist)) {
        media.extend(fetch(&url.join(uri).unwrap()).await);
    }
    std::fs::write(file, media).unwrap();
}

#[tokio::test]
async fn its_hls_is_legal_low_latency_and_in_sync() {
    let clip = clips::for_webrtc(40).await;
    let _turn = real_time();
    let server = Server::open().await;
    let _ffmpeg = Process::spawn(&mut ffmpeg_publishing(&clip, &server.url("/rooms/r/whip")));
    let room = async || server.api(Method::GET, "/rooms/r", json!(null)).await.1;
    wait_for("both tracks", room, |room| room["endpoints"][0]["tracks"][1].is_object()).await;

    let index = server.url("/rooms/r/hls/index.m3u8");
    hlswatch(&index, &["--low-latency", "--seconds", "12"]).await;

    let saved = server.folder().join("watched.mp4");
    save_segments(&index.parse().unwrap(), 7, &saved).await;
    avsync_check(&saved, &["--marks", "5"]).await;
}
