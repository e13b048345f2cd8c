//! What running the real binary in production takes.

mod audiences;
pub(crate) mod cluster;
mod control;
mod draining;
mod edges;
mod events;
mod failover;
mod fairness;
mod front;
mod hls_cache;
mod lasting;
mod limits;
mod moderation;
mod panics;
mod sessions;
mod settings;
mod text;
mod tokens;
mod viewing;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::rtc::{Offer, post_offer};
use tympan_integration::{Server, Signaller, clips};

pub(crate) async fn get(server: &Server, path: &str) -> Value {
    let (status, reply) = server.api(Method::GET, path, Value::Null).await;
    assert_eq!(status, StatusCode::OK, "{path}: {reply}");
    reply
}

pub(crate) async fn post(server: &Server, path: &str, body: Value) -> Value {
    let (status, reply) = server.api(Method::POST, path, body).await;
    assert_eq!(status, StatusCode::CREATED, "{path}: {reply}");
    reply
}

pub(crate) async fn delete(server: &Server, path: &str) {
    assert_eq!(
        server.api(Method::DELETE, path, Value::Null).await,
        (StatusCode::NO_CONTENT, Value::Null)
    );
}

pub(crate) async fn patch(server: &Server, path: &str, body: Value) -> Value {
    let (status, reply) = server.api(Method::PATCH, path, body).await;
    assert!(status.is_success(), "{path}: {status} {reply}");
    reply
}

/// A token for the room `r`, with these further arguments.
pub(crate) async fn token(arguments: &str) -> String {
    Server::token_with(&Vec::from_iter(["--room", "r"].into_iter().chain(arguments.split(' '))))
        .await
}

/// Joins the call in `r`, and gives the rights that the peer is told.
async fn call(server: &Server, token: &str) -> (Signaller, Value) {
    let mut peer =
        Signaller::join(&server.url("/rooms/r/ws"), json!({ "credentials": token })).await;
    let rights = peer.expect("rights").await;
    (peer, rights)
}

/// The first reply to a join of the call in `r`.
async fn knock(server: &Server, token: &str) -> Value {
    Signaller::knock(&server.url("/rooms/r/ws"), json!({ "credentials": token })).await.1
}

fn door(server: &Server, name: &str, token: &str) -> String {
    server.url(&format!("/rooms/r/{name}#{token}"))
}

fn receiving() -> String {
    Offer::receiving([Codec::Opus, Codec::H264]).sdp()
}

/// Loops the flash-and-beep clip in a room, as the endpoint `clip`.
pub(crate) async fn play_clip(server: &Server, room: &str) {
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
pub(crate) fn assert_says(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
