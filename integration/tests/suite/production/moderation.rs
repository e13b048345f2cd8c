//! Mutes, removals and revocations hold.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::rtc::{Client, Clip, Session};
use tympan_integration::{Server, real_time, wait_until};

use super::{
    assert_says, call, delete, door, get, knock, offer, patch, post, receiving, sending, token,
};

const ANN: &str = "/rooms/r/peers/ann";

async fn killed_and_restarted(server: Server) -> Server {
    server.restart(Signal::SIGKILL, &mut Server::command(&[])).await
}

pub(super) async fn revoke(server: &Server, token: &str) -> (u16, Value) {
    let (status, reply) =
        server.api(Method::POST, "/rooms/r/revocations", json!({ "token": token })).await;
    (status.as_u16(), reply)
}

/// Asserts that no way in takes the token.
pub(super) async fn assert_refused(server: &Server, token: &str, reason: &str) {
    let left = knock(server, token).await;
    assert_eq!(left["code"], "refused", "{left}");
    assert_says(left, reason);
    for (name, sdp) in [("whip", sending()), ("whep", receiving())] {
        let (status, body) = offer(&door(server, name, token), sdp).await;
        assert!(status == 403 && body.contains(reason), "{name}: {status} {body}");
    }
    for playlist in [format!("token/{token}/index.m3u8"), format!("index.m3u8?token={token}")] {
        assert_eq!(
            server.status(Method::GET, &format!("/rooms/r/hls/{playlist}"), None).await,
            403
        );
    }
}

#[tokio::test]
async fn a_mute_and_a_lost_right_stay_through_rejoins_and_restarts_until_the_room_is_over() {
    let (mut server, anns) =
        (Server::serve(&[]).await, token("--peer ann --publish --subscribe").await);
    let mut _ann = call(&server, &anns).await;
    patch(&server, ANN, json!({ "audio_muted": true })).await;
    patch(&server, ANN, json!({ "publish": false })).await;
    for signal in [Signal::SIGKILL, Signal::SIGINT, Signal::SIGKILL] {
        // This one opens the room in vain, which must not count as the end of its life.
        assert_eq!(offer(&door(&server, "whep", &anns), "v=0".into()).await.0, 400);
        let (status, reason) = offer(&door(&server, "whip", &anns), sending()).await;
        assert!(status == 403 && reason.contains("taken away"), "{reason}");
        _ann = call(&server, &token("--peer ann --publish").await).await;
        assert_eq!([&_ann.1["publish"], &_ann.1["muted"]], [&json!(false), &json!(["audio"])]);
        server = server.restart(signal, &mut Server::command(&[])).await;
    }

    patch(&server, ANN, json!({ "publish": true })).await;
    let rights = json!({ "ann": { "audio_muted": true, "publish": true } });
    assert_eq!(get(&server, "/rooms/r/moderation").await["rights"], rights);
    Session::create(&door(&server, "whip", &anns), &sending()).await;
    assert_eq!(get(&server, ANN).await["audio_muted"], true);
    delete(&server, "/rooms/r").await;
    assert_eq!(call(&killed_and_restarted(server).await, &anns).await.1["muted"], json!([]));
}

#[tokio::test]
async fn nothing_is_heard_of_a_muted_publisher_that_comes_back() {
    let (_turn, server) = (real_time(), Server::serve(&[]).await);
    let (audio, video) = (Clip::of(Codec::Opus).await, Clip::of(Codec::H264).await);
    let whip = door(&server, "whip", &token("--peer ann --publish").await);
    let first = Client::publish(&whip, [audio.track(), video.track()]).await;
    patch(&server, ANN, json!({ "audio_muted": true })).await;
    first.leave().await;
    let viewer = Client::view(&door(&server, "whep", &token("--subscribe").await)).await;
    let _second = Client::publish(&whip, [audio.track(), video.track()]).await;
    viewer.plays(&video, 30).await;
    assert_eq!(viewer.log().played(&audio).count(), 0);
    patch(&server, ANN, json!({ "audio_muted": false })).await;
    viewer.plays(&audio, 10).await;
}

#[tokio::test]
async fn a_removed_peer_needs_a_later_token() {
    let (server, anns) = (Server::serve(&[]).await, "--peer ann --publish --subscribe");
    let (spare, used) = (token(anns).await, token(anns).await);
    let (mut ann, _) = call(&server, &used).await;
    let watching = Session::create(&door(&server, "whep", &spare), &receiving()).await;
    delete(&server, ANN).await;
    let later = token(anns).await;
    assert_eq!(ann.expect("left").await["code"], "removed");
    assert_eq!(get(&server, "/rooms/r/peers").await, json!([]));
    assert_eq!(watching.status().await, 403);
    assert_refused(&server, &used, "removed").await;

    delete(&server, "/rooms/r").await;
    let server = killed_and_restarted(server).await;
    for earlier in [&spare, &used] {
        assert_refused(&server, earlier, "removed").await;
    }
    assert_eq!(get(&server, "/rooms").await, json!([]));
    let _back = call(&server, &later).await;
    delete(&server, "/rooms/r/endpoints/ann").await;
    assert_refused(&server, &later, "removed").await;
}

#[tokio::test]
async fn revoking_a_shared_token_ends_its_sessions_and_no_others() {
    let (server, rights) = (Server::serve(&[]).await, "--publish --subscribe");
    let (leaked, other, unused) = (token(rights).await, token(rights).await, token(rights).await);
    assert_eq!(revoke(&server, &unused).await.0, 204);
    post(&server, "/rooms", json!({ "id": "r" })).await;
    let ((mut caller, _), _stays) = (call(&server, &leaked).await, call(&server, &other).await);
    Session::create(&door(&server, "whip", &leaked), &sending()).await;
    Session::create(&door(&server, "whep", &leaked), &receiving()).await;

    assert_eq!(revoke(&server, &leaked).await.0, 204);
    assert_eq!(caller.expect("left").await["code"], "removed");
    assert_eq!(get(&server, "/rooms/r/peers").await.as_array().unwrap().len(), 1);
    wait_until("its track to end", async || {
        server.metric(r#"tympan_tracks{codec="Opus"}"#).await == 0.0
    })
    .await;
    let server = killed_and_restarted(server).await;
    for revoked in [&leaked, &unused] {
        assert_refused(&server, revoked, "revoked").await;
    }
    call(&server, &other).await;
    assert!(
        !std::fs::read_to_string(server.folder().join("data/rooms/r.json"))
            .unwrap()
            .contains(&leaked)
    );
    for (token, reason) in [
        ("nonsense".into(), "not an access token"),
        (Server::token("s", None).await, "another room"),
    ] {
        let (status, reply) = revoke(&server, &token).await;
        assert_eq!((status, &reply["field"]), (400, &json!("token")));
        assert_says(reply, reason);
    }
}

#[tokio::test]
async fn a_hidden_token_publishes_by_no_door() {
    let (server, hidden) =
        (Server::serve(&[]).await, token("--peer hid --hidden --publish --subscribe").await);
    let (_caller, rights) = call(&server, &hidden).await;
    assert_eq!(
        (&rights["publish"], &get(&server, "/rooms/r/peers/hid").await["publish"]),
        (&json!(false), &json!(false))
    );
    assert_eq!(server.status(Method::POST, "/rooms/r/whip", Some(&hidden)).await, 403);
}
