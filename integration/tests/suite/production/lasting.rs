//! What the API has made comes back after a restart.

use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::{ffmpeg, repository};
use tympan_integration::{Server, clips, real_time, run, wait_for, wait_until};

use super::{
    assert_says, call, delete, door, get, offer, patch, play_clip, post, receiving, token,
};
use crate::rtsp::GIVEAWAY;
use crate::rtsp::camera::Camera;

const ENDPOINTS: &str = "/rooms/r/endpoints";

pub(super) fn capped_room() -> Value {
    json!({ "id": "r", "max_peers": 2, "public_hls": true })
}

pub(super) fn camera_and_recorder(camera: &Camera) -> [Value; 2] {
    [
        json!({ "type": "rtsp", "id": "door", "url": camera.url() }),
        json!({ "type": "recording", "id": "take" }),
    ]
}

async fn endpoint_ids(server: &Server) -> Vec<String> {
    let listed = get(server, ENDPOINTS).await;
    let ids = listed.as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap().to_owned());
    let mut ids =
        Vec::from_iter(ids.filter(|id| !["transcoder", "hls-on-demand"].contains(&&**id)));
    ids.sort();
    ids
}

/// Asserts that the capped room plays its camera to anyone, and is being recorded.
pub(super) async fn assert_is_back(server: &Server) {
    let hls = server.url("/rooms/r/hls/index.m3u8");
    run(ffmpeg().args(["-xerror", "-i", &hls, "-frames:v", "5", "-f", "null", "-"]))
        .await
        .succeeded();
    let is_under_way =
        |it: &Value| it["state"] == "recording" && it["tracks"][0]["duration"].as_f64() > Some(0.0);
    let has_one = |all: &Value| all.as_array().unwrap().iter().any(is_under_way);
    wait_for("a recording", async || get(server, "/recordings/r").await, has_one).await;
    let whep = door(server, "whep", &token("--subscribe").await);
    for status in [201, 201, 503] {
        assert_eq!(offer(&whep, receiving()).await.0, status);
    }
}

#[tokio::test]
async fn a_room_comes_back_with_its_cap_its_camera_and_its_recorder() {
    let (_turn, camera, mut server) =
        (real_time(), Camera::start(|_| {}).await, Server::serve(&[]).await);
    post(&server, "/rooms", capped_room()).await;
    for body in camera_and_recorder(&camera) {
        post(&server, ENDPOINTS, body).await;
    }
    let record = server.folder().join("data/rooms/r.json");
    for signal in [Signal::SIGKILL, Signal::SIGINT] {
        server = server.restart(signal, Server::command(&[]).env("RUST_LOG", "tympan=trace")).await;
        assert_eq!(endpoint_ids(&server).await, ["door", "take"]);
        assert_is_back(&server).await;

        let mut said =
            vec![post(&server, "/rooms", capped_room()).await, get(&server, "/rooms").await];
        for mut body in camera_and_recorder(&camera) {
            said.push(post(&server, ENDPOINTS, body.clone()).await);
            let field = if body["type"] == "rtsp" { "username" } else { "metadata" };
            body[field] = json!("other");
            assert_eq!(server.api(Method::POST, ENDPOINTS, body).await.0, 409);
        }
        assert_eq!(server.api(Method::POST, "/rooms", json!({ "id": "r" })).await.0, 409);
        assert!(!format!("{said:?}{}", server.process.output()).contains(GIVEAWAY));
        assert_eq!(record.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    assert_eq!(get(&server, "/recordings/r").await.as_array().unwrap().len(), 3);

    delete(&server, "/rooms/r").await;
    assert!(!record.exists());
    assert_eq!(
        get(&server.restart(Signal::SIGKILL, &mut Server::command(&[])).await, "/rooms").await,
        json!([])
    );
}

#[tokio::test]
async fn only_what_was_meant_to_stay_comes_back_and_what_cannot_start_is_tried_again() {
    let server = Server::serve(&[]).await;
    play_clip(&server, "r").await;
    let clip = server.folder().join("media").join(server.add_media(&clips::for_webrtc(12).await));
    for body in [
        json!({ "type": "file", "id": "once", "path": clip.file_name().unwrap().to_str() }),
        json!({ "type": "mixer", "id": "mix", "audio_only": true }),
        json!({ "type": "mixer", "id": "deleted", "audio_only": true }),
        json!({ "type": "hls", "id": "stored", "store": true, "endpoints": [] }),
        json!({ "type": "rtsp", "id": "failed", "url": server.url("/").replace("http", "rtsp"), "give_up_after": 0 }),
    ] {
        post(&server, ENDPOINTS, body).await;
    }
    delete(&server, "/rooms/r/endpoints/deleted").await;
    post(&server, "/rooms", json!({ "id": "brief", "close_when_empty": 1 })).await;
    let record =
        |room| std::fs::read_to_string(server.folder().join(format!("data/rooms/{room}.json")));
    wait_until("both to be over", async || {
        record("brief").is_err() && !record("r").unwrap().contains("failed")
    })
    .await;

    let aside = clip.with_extension("aside");
    std::fs::rename(&clip, &aside).unwrap();
    let server = server.restart(Signal::SIGKILL, &mut Server::command(&[])).await;
    assert_eq!(get(&server, "/rooms").await.as_array().unwrap().len(), 1);
    assert_eq!(endpoint_ids(&server).await, ["mix", "stored"]);
    assert_says(server.process.line_after("cannot restore an endpoint").await, "webrtc.mp4");
    std::fs::rename(aside, clip).unwrap();
    wait_for(
        "the clip",
        async || endpoint_ids(&server).await,
        |ids| *ids == ["clip", "mix", "stored"],
    )
    .await;
}

#[tokio::test]
async fn changed_settings_hold_at_once_and_last() {
    let server = Server::serve(&[]).await;
    let is_public = async |server: &Server| {
        server.status(Method::GET, "/rooms/r/hls/x.m3u8", None).await != 401
    };
    post(&server, "/rooms", capped_room()).await;
    assert!(is_public(&server).await);
    let change = json!({ "max_peers": 0, "public_hls": null, "codecs": ["vp8"] });
    let changed = patch(&server, "/rooms/r", change).await["settings"].take();
    assert_eq!(
        changed,
        json!({ "id": "r", "max_peers": 0, "codecs": ["vp8"], "close_when_empty": null, "public_hls": false })
    );
    assert!(!is_public(&server).await);
    for (body, field) in [
        (json!({ "id": "s" }), "id"),
        (json!({ "max_peer": null }), "max_peer"),
        (json!({ "close_when_empty": -1 }), "close_when_empty"),
    ] {
        let (status, reply) = server.api(Method::PATCH, "/rooms/r", body).await;
        assert_eq!((status.as_u16(), &reply["field"]), (400, &json!(field)));
    }

    let server = server.restart(Signal::SIGKILL, &mut Server::command(&[])).await;
    assert_eq!(post(&server, "/rooms", capped_room()).await["settings"], changed);
    assert_eq!(
        offer(&door(&server, "whep", &token("--subscribe").await), receiving()).await.0,
        503
    );
    patch(&server, "/rooms/r", json!({ "close_when_empty": 1 })).await;
    wait_until("it to close", async || server.metric("tympan_rooms").await == 0.0).await;
}

#[tokio::test]
async fn a_record_of_version_1_opens_whole_and_one_that_cannot_be_read_stops_the_start() {
    let server = Server::serve(&[]).await;
    let record = server.folder().join("data/rooms/r.json");
    std::fs::copy(repository().join("integration/fixtures/room-1.json"), &record).unwrap();
    let mut server = server.restart(Signal::SIGKILL, &mut Server::command(&[])).await;
    let settings = json!({ "id": "r", "max_peers": 3, "codecs": ["h264"], "close_when_empty": 86_400.0, "public_hls": true });
    assert_eq!(get(&server, "/rooms/r").await["settings"], settings);
    assert_eq!(endpoint_ids(&server).await, ["door", "hls", "take"]);
    let moderation = get(&server, "/rooms/r/moderation").await;
    assert_eq!(
        moderation["revoked"],
        json!({ "5d1f0c7be3a94f0e8a6b2c4d9e7f1a30": 4_102_444_800.0 })
    );
    assert_eq!(moderation["removed"], json!({ "eve": 4_102_444_800.5 }));
    let (_ann, rights) = call(&server, &token("--peer ann --publish").await).await;
    assert_eq!([&rights["muted"], &rights["message"]], [&json!(["audio"]), &json!(false)]);
    assert_eq!(get(&server, "/rooms/r/peers/ann").await["audience"], json!(["host"]));

    server.process.signal(Signal::SIGKILL);
    server.process.ended().await;
    for (text, cause) in [(r#"{"version": 2}"#, "version 2"), (r#"{"version": 1, "#, "EOF")] {
        std::fs::write(&record, text).unwrap();
        let mut again = Server::command(&["--listen", "127.0.0.1:0", "--rtc-port", "0"]);
        let line = run(again.current_dir(server.folder())).await.complaint();
        assert!(line.contains("r.json") && line.contains(cause), "{line}");
    }
}
