//! Browsers that cannot take what is in the room.

use std::net::Ipv4Addr;
use std::path::Path;

use reqwest::Method;
use serde_json::{Value, json};
use tympan::file::{self, FileSource};
use tympan::rooms::Rooms;
use tympan::webrtc::Transport;
use tympan_integration::{App, Browser, Page, Playback, Server, clips, wait_for};

use super::{good_files, upright_size};

/// Without a sound card Firefox's Web Audio stands still. Its fake microphone gives 1 kHz.
const USE_FAKE_MICROPHONE: &str =
    "navigator.mediaDevices.getUserMedia({ audio: true }).then(stream =>
    probe.session.connection.getSenders().find(sender => sender.track.kind === 'audio')
        .replaceTrack(stream.getAudioTracks()[0]))";
const DECODED: &str = "probe.stats('inbound-rtp').then(all => [
    all.find(each => each.kind === 'video')?.framesDecoded ?? 0,
    all.find(each => each.kind === 'audio')?.packetsReceived ?? 0])";

async fn play_file(server: &Server, room: &str, file: &Path) {
    let file =
        json!({ "type": "file", "id": "file", "path": server.add_media(file), "loop": true });
    let (status, reply) = server.api(Method::POST, &format!("/rooms/{room}/endpoints"), file).await;
    assert!(status.is_success(), "{reply}");
}

async fn sees_and_hears_clip(viewer: &Page, what: &str, size: (u32, u32)) {
    let plays = |now: &Playback| {
        now.frames >= 10
            && now.changes >= 3
            && (now.width, now.height) == size
            && now.sounds(1_000.0)
    };
    viewer.plays(what, plays).await;
}

/// The codecs of the room's transcoded tracks.
async fn transcoded_tracks(server: &Server, room: &str) -> Vec<String> {
    let path = format!("/rooms/{room}/endpoints/transcoder");
    let (_, transcoder) = server.api(Method::GET, &path, Value::Null).await;
    let tracks = transcoder["tracks"].as_array().into_iter().flatten();
    let mut codecs: Vec<String> =
        tracks.map(|track| track["codec"].as_str().unwrap().into()).collect();
    codecs.sort();
    codecs
}

#[tokio::test]
async fn every_ordinary_file_plays_with_sound_by_whep() {
    let files = good_files().await;
    let (browser, server) = (Browser::launch().await, Server::open().await);
    for (index, file) in files.iter().enumerate() {
        let (room, name) = (format!("r{index}"), file.file_name().unwrap().to_str().unwrap());
        let viewer = browser.blank().await;
        play_file(&server, &room, file).await;
        viewer
            .run(&format!("probe.playWhep({:?})", server.url(&format!("/rooms/{room}/whep"))))
            .await;
        sees_and_hears_clip(&viewer, name, upright_size(file)).await;

        let needed: &[&str] = match name {
            "vp8.webm" => &[],
            "b-frames-44k.mp4" | "long-gop.mp4" | "Démo clip #1.MOV" | "hevc.mp4" => {
                &["H.264", "Opus"]
            }
            _ => &["Opus"],
        };
        assert_eq!(transcoded_tracks(&server, &room).await, needed, "{name}");
        viewer.close().await;
        server.api(Method::DELETE, &format!("/rooms/{room}"), Value::Null).await;
    }
}

#[tokio::test]
async fn viewers_who_come_and_go_share_one_conversion() {
    let file = clips::input("good/b-frames-44k.mp4").await;
    let (browser, server) = (Browser::launch().await, Server::open().await);
    play_file(&server, "r", &file).await;
    for count in [2, 1] {
        let mut viewers = Vec::new();
        for _ in 0..count {
            viewers.push(browser.play_whep(&server.url("/rooms/r/whep")).await);
        }
        for viewer in &viewers {
            sees_and_hears_clip(viewer, "the transcoded tracks", (640, 360)).await;
        }
        assert_eq!(transcoded_tracks(&server, "r").await, ["H.264", "Opus"]);
        for viewer in viewers {
            viewer.run("probe.session.close()").await;
            viewer.close().await;
        }
    }
}

#[tokio::test]
async fn without_a_transcoder_the_refusal_names_the_feature() {
    let hevc = "--seconds 1 -- -an -c:v libx265 -preset ultrafast -x265-params log-level=none";
    let files = [
        (clips::input("single/annex-b.h264").await, "it has B-frames"),
        (clips::flash_and_beep("hevc.mp4", hevc).await, "it is H.265"),
        (clips::input("single/adts.aac").await, "it is AAC"),
    ];
    let browser = Browser::launch().await;
    let (rooms, transport) = (Rooms::new(), Transport::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    let (app, page) =
        (App::serve(tympan::webrtc::router(rooms.clone(), transport)).await, browser.blank().await);
    for (path, cause) in files {
        let source = FileSource::new(path).looped(true);
        let mut file =
            rooms.create("r").await.unwrap().engine().add_endpoint("file", source).unwrap();
        assert_eq!(file.next_notice().await, Some(file::Notice::Published));
        let script =
            format!("probe.playWhep({:?}).then(() => 'plays', String)", app.url("/r/whep"));
        let refusal: String = page.eval(&script).await;
        assert!(refusal.contains(cause) && refusal.contains("`transcode` feature"), "{refusal}");
        rooms.stop("r").await.unwrap();
    }
}

#[tokio::test]
async fn firefox_publishes_vp8_that_plays_as_hls_and_watches_h264_as_vp8() {
    let file = clips::input("good/plain.mp4").await;
    let (firefox, chromium) = (Browser::firefox().await, Browser::launch().await);
    let server = Server::open().await;
    let publisher = firefox.publish_as("VP8", &server.url("/rooms/live/whip")).await;
    publisher.run(USE_FAKE_MICROPHONE).await;
    let viewer = chromium.play_hls(&server.url("/rooms/live/hls/index.m3u8")).await;
    let is_card = |now: &Playback| now.left[0] > 200 && now.right[2] > 200 && now.sounds(1_000.0);
    let first = viewer.plays("Firefox's card and tone", is_card).await;
    viewer.plays("another segment", |now| is_card(now) && now.frames > first.frames + 60).await;
    assert_eq!(transcoded_tracks(&server, "live").await, ["H.264"]);
    tokio::join!(viewer.close(), publisher.close());

    play_file(&server, "film", &file).await;
    let viewer = firefox.play_whep(&server.url("/rooms/film/whep")).await;
    let decoded = async || viewer.eval::<[u64; 2]>(DECODED).await;
    wait_for("frames and sound in Firefox", decoded, |counts| counts.iter().all(|&n| n >= 30))
        .await;
    assert_eq!(transcoded_tracks(&server, "film").await, ["Opus", "VP8"]);
}
