//! What running the real binary in production takes.

mod cluster;
mod control;
mod draining;
mod events;
mod front;
mod limits;
mod panics;
mod settings;
mod text;
mod tokens;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::rtc::{Offer, post_offer};
use tympan_integration::{Server, clips};

async fn get(server: &Server, path: &str) -> Value {
    let (status, reply) = server.api(Method::GET, path, Value::Null).await;
    assert_eq!(status, StatusCode::OK, "{path}: {reply}");
    reply
}

async fn post(server: &Server, path: &str, body: Value) -> Value {
    let (status, reply) = server.api(Method::POST, path, body).await;
    assert_eq!(status, StatusCode::CREATED, "{path}: {reply}");
    reply
}

async fn delete(server: &Server, path: &str) {
    assert_eq!(
        server.api(Method::DELETE, path, Value::Null).await,
        (StatusCode::NO_CONTENT, Value::Null)
    );
}

/// Loops the flash-and-beep clip in a room, as the endpoint `clip`.
async fn play_clip(server: &Server, room: &str) {
    let path = server.add_media(&clips::for_webrtc(12).await);
    let body = json!({ "type": "file", "id": "clip", "path": path, "loop": true });
    post(server, &format!("/rooms/{room}/endpoints"), body).await;
}

fn sending() -> String {
    Offer::sending([Codec::Opus]).sdp()
}

/// The status and body of the reply to an offer.
async fn offer(url: &str, sdp: String) -> (u16, String) {
    let reply = post_offer(url, sdp).await;
    (reply.status().as_u16(), reply.text().await.unwrap())
}

#[track_caller]
fn assert_says(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
