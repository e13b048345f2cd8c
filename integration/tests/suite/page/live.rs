//! Going live from the lobby.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tympan_integration::{Browser, Server, wait_for};

use super::*;
use crate::production::{delete, get, patch};

/// The type of each endpoint that publishes, with the kinds of its tracks.
async fn is_published(server: &Server, wanted: &[&str]) {
    let look = async || {
        let (_, endpoints) =
            server.api(reqwest::Method::GET, "/rooms/r/endpoints", Value::Null).await;
        let each = endpoints.as_array().into_iter().flatten().flat_map(|endpoint| {
            let tracks = endpoint["tracks"].as_array().into_iter().flatten();
            tracks.map(|track| format!("{} {}", endpoint["type"], track["kind"]).replace('"', ""))
        });
        let mut each: Vec<_> = each.collect();
        each.sort();
        each
    };
    wait_for("what is published", look, |now| now == wanted).await;
}

#[tokio::test]
async fn a_prompt_that_is_answered_late_sends_nothing_on_the_side() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let ann = visit(&browser, &server, "").await;
    ann.run("devices.prompt()").await;
    ann.click("#publish").await;
    ann.shows("#preview-note", "permission").await;
    join(&ann, "Ann").await;
    ann.run("devices.allow()").await;
    is_published(&server, &["peer audio", "peer video"]).await;

    for button in ["#microphone", "#camera"] {
        is_pressed(&ann, button, true).await;
        ann.click(button).await;
        is_pressed(&ann, button, false).await;
    }
    let status = async || {
        tympan_integration::http()
            .get(server.url("/rooms/r/status"))
            .send()
            .await?
            .json::<Value>()
            .await
    };
    let flows = async || {
        status().await.unwrap()["streams"]
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|it| [it["audio"].clone(), it["video"].clone()])
            .collect::<Vec<_>>()
    };
    wait_for("all to be muted", flows, |now| *now == ["muted", "muted"]).await;
    ann.click("#leave").await;
    is_published(&server, &[]).await;
    has_open(&ann, &[]).await;

    // Nor does one that is answered after leaving open anything.
    ann.click("#with-camera").await;
    ann.run("devices.prompt()").await;
    join(&ann, "Ann").await;
    ann.click("#leave").await;
    ann.run("devices.allow()").await;
    ann.shows("#check", "Check").await;
    has_open(&ann, &[]).await;
    is_published(&server, &[]).await;
}

#[tokio::test]
async fn it_goes_on_after_a_restart_and_says_what_the_host_did() {
    let browser = Browser::launch().await;
    let mut server = Server::open().await;
    let ann = visit(&browser, &server, "").await;
    ann.run("void devices.denied.add('camera')").await;
    ann.click("#publish").await;
    ann.shows("#on-air", "Live").await;
    is_published(&server, &["whip audio"]).await;
    ann.run("devices.denied.clear()").await;
    ann.click("#with-camera").await;
    is_published(&server, &["whip audio", "whip video"]).await;

    server.process.signal(Signal::SIGKILL);
    server.process.ended().await;
    ann.shows("#on-air", "Reconnecting").await;
    let server = server.start_again(&mut Server::command(&["--open"])).await;
    is_published(&server, &["whip audio", "whip video"]).await;
    ann.shows("#on-air", "Live").await;
    plays_over(&ann, "webrtc").await;

    let peers = get(&server, "/rooms/r/peers").await;
    let id = peers
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|it| it["id"].as_str())
        .find(|id| id.starts_with("whip"));
    let path = format!("/rooms/r/peers/{}", id.unwrap());
    patch(&server, &path, json!({ "audio_muted": true, "video_muted": true })).await;
    ann.shows("#on-air", "Paused").await;
    ann.shows("#publish-error", "The host has turned off your microphone and camera.").await;

    // On an open server nothing but the page keeps her from coming straight back.
    delete(&server, &path).await;
    ann.shows("#publish-error", "The host has removed you").await;
    offers(&ann, "#on-air", 0).await;
    has_open(&ann, &[]).await;
    is_published(&server, &[]).await;
}
