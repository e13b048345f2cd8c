//! Joining, resuming, leaving, and bad input.

use std::time::Duration;

use futures::FutureExt;
use serde_json::{Value, json};
use str0m::Rtc;
use tokio::time::Instant;
use tympan_rooms::{Applicant, Hooks, Refusal, Room, Rooms};

use super::client::{Client, ROOM, conference, with_rooms};

struct Doorman;

impl Hooks for Doorman {
    type State = ();

    async fn on_join(&self, _: &Room, (): &(), applicant: &mut Applicant) -> Result<(), Refusal> {
        let is_known = applicant.credentials() == Some("swordfish");
        is_known.then_some(()).ok_or_else(|| Refusal::unauthorized("wrong password"))
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_peer_gets_the_reason_and_its_socket_closes() {
    let (conference, _rooms) = with_rooms(Rooms::builder().hooks(Doorman).build());
    for (first, code, reason) in [
        (json!({"type": "join", "version": 1, "credentials": "fish"}), "refused", "wrong password"),
        (json!({"type": "join", "version": 2}), "version", "speaks version 1, not 2"),
        (json!({"type": "resume", "version": 1, "token": "", "received": 0}), "expired", "no such"),
        (json!({"type": "ping"}), "unavailable", "did not join in time"),
    ] {
        let mut client = Client::connect(&conference, Rtc::builder());
        client.send(first).await;
        let left = client.expect_like(json!({"type": "left", "code": code})).await;
        assert!(left["message"].as_str().unwrap().contains(reason), "{left}");
        assert_eq!(client.next().await, None);
    }
    let mut client = Client::connect(&conference, Rtc::builder());
    client.send(json!({"type": "mute", "mid": "0", "muted": true})).await;
    client.expect_like(json!({"type": "error", "code": "outOfOrder", "about": "mute"})).await;
    client.send(json!({"type": "join", "version": 1, "credentials": "swordfish"})).await;
    assert!(client.expect("joined").await["peer"].is_string());
}

#[tokio::test(start_paused = true)]
async fn peers_hear_of_each_other_and_exchange_messages() {
    let (conference, rooms) = conference();
    let (mut ann, mut bob) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "bob").await);
    assert_eq!(bob.expect("peerJoined").await["peer"], "ann");
    bob.send(json!({"type": "metadata", "metadata": {"name": "<b>"}})).await;
    bob.send(json!({"type": "message", "to": ["ann"], "data": [1]})).await;
    bob.send(json!({"type": "leave"})).await;
    for wanted in [
        json!({"type": "peerJoined", "peer": "bob", "metadata": null}),
        json!({"type": "peerUpdated", "peer": "bob", "metadata": {"name": "<b>"}}),
        json!({"type": "message", "from": "bob", "data": [1]}),
        json!({"type": "peerLeft", "peer": "bob"}),
    ] {
        assert_eq!(ann.next().await, Some(wanted));
    }
    assert_eq!(bob.expect("left").await["code"], "left");
    Client::join(&conference, "bob").await;

    rooms.get(ROOM).unwrap().remove("ann").unwrap();
    assert_eq!(ann.expect("left").await["code"], "removed");
}

#[tokio::test(start_paused = true)]
async fn bad_messages_get_errors_and_harm_nobody() {
    let (conference, _rooms) = conference();
    let (mut ann, mut bob) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "bob").await);
    let typed = |message: Value, code| (message.to_string(), message["type"].clone(), code);
    for (text, about, code) in [
        ("{".into(), Value::Null, "malformed"),
        ("[".repeat(10_000), Value::Null, "malformed"),
        typed(json!({"type": "dance"}), "unknown"),
        typed(json!({"type": "mute", "mid": 3}), "malformed"),
        typed(json!({"type": "offer", "sdp": "hello"}), "malformed"),
        typed(json!({"type": "offer", "sdp": "v=0\nm=audio 9 X 0\na=mid:0"}), "malformed"),
        typed(json!({"type": "offer", "sdp": "x".repeat(300_000)}), "tooLarge"),
        typed(json!({"type": "metadata", "metadata": "x".repeat(5_000)}), "tooLarge"),
        typed(json!({"type": "message", "data": "x".repeat(17_000)}), "tooLarge"),
        typed(json!({"type": "join", "version": 1}), "outOfOrder"),
        typed(json!({"type": "mute", "mid": "0", "muted": true}), "notFound"),
        typed(json!({"type": "targetLayer", "track": 0, "layer": "h"}), "notFound"),
        typed(json!({"type": "message", "to": ["bob", "nobody"], "data": 1}), "notFound"),
    ] {
        ann.signalling.send(text).await;
        let error = ann.expect("error").await;
        assert_eq!((&error["code"], &error["about"]), (&json!(code), &about), "{error}");
    }
    ann.send(json!({"type": "message", "data": "still here"})).await;
    assert_eq!(bob.expect("message").await["data"], "still here");
}

#[tokio::test(start_paused = true)]
async fn a_resumed_session_loses_and_doubles_nothing() {
    let (conference, _rooms) = conference();
    let (mut ann, mut bob) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "bob").await);
    let mut random = fastrand::Rng::with_seed(4);
    let (mut sent, mut pings) = (0, 0);
    for wanted in 0..200 {
        while sent <= wanted + random.u32(..30) {
            bob.send(json!({"type": "message", "data": sent})).await;
            sent += 1;
        }
        if random.u8(..4) == 0 {
            ann.has_had("pong").await;
            pings += 1;
            // Some messages are on their way, and are lost with the socket.
            tokio::time::sleep(Duration::from_secs(random.u64(..3))).await;
            ann.resume(&conference).await;
            assert_eq!(ann.expect("resumed").await["received"], pings);
        }
        assert_eq!(ann.expect("message").await["data"], wanted);
    }
    assert!(!bob.has_had("peerLeft").await);
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_does_not_resume_leaves_after_the_grace() {
    let (conference, _rooms) = conference();
    let conference = conference.grace(Duration::from_secs(7));
    let (mut ann, mut bob) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "bob").await);
    let dropped_at = Instant::now();
    ann.lose_socket(&conference);
    bob.expect("peerLeft").await;
    assert_eq!(dropped_at.elapsed(), Duration::from_secs(7));
    ann.resume(&conference).await;
    assert_eq!(ann.expect("left").await["code"], "expired");
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_takes_no_messages_is_dropped() {
    let (conference, _rooms) = conference();
    let (deaf, mut bob) =
        (Client::join(&conference, "deaf").await, Client::join(&conference, "bob").await);
    for _ in 0..9_000 {
        deaf.send(json!({"type": "ping"})).await;
    }
    assert_eq!(bob.expect("peerLeft").await["peer"], "deaf");
}

#[tokio::test(start_paused = true)]
async fn a_flood_is_slowed_and_does_not_push_out_a_peer_that_is_away() {
    let (conference, _rooms) = conference();
    let conference = conference.grace(Duration::from_secs(55));
    let mut ann = Client::join(&conference, "ann").await;
    let mut bob = Client::join(&conference, "bob").await;
    ann.lose_socket(&conference);
    let began = Instant::now();
    for _ in 0..600 {
        bob.send(json!({"type": "message", "data": "x".repeat(16_000)})).await;
        while bob.signalling.next().now_or_never().is_some() {}
    }
    assert!(began.elapsed() > Duration::from_secs(30));
    ann.resume(&conference).await;
    ann.expect("resumed").await;
    for _ in 0..256 {
        ann.expect("message").await;
    }
}

#[tokio::test(start_paused = true)]
async fn messages_that_each_come_with_a_ping_are_slowed_and_never_refused() {
    let (conference, _rooms) = conference();
    for (with_pings, is_refused) in [(true, false), (false, true)] {
        let mut ann = Client::join(&conference, &with_pings.to_string()).await;
        for _ in 0..1_500 {
            ann.send(json!({"type": "message", "data": 0, "to": []})).await;
            if with_pings {
                ann.send(json!({"type": "ping"})).await;
            }
        }
        ann.send(json!({"type": "last"})).await;
        assert_eq!(ann.expect("error").await["code"] == "tooFast", is_refused);
    }
}

#[tokio::test(start_paused = true)]
async fn candidates_are_accepted_in_any_form() {
    let (conference, _rooms) = conference();
    let mut ann = Client::join(&conference, "ann").await;
    let line = "candidate:1 1 udp 2122260223 127.0.0.1 9 typ host";
    for candidate in [json!(line), json!({"candidate": line, "sdpMid": "0"}), Value::Null] {
        ann.send(json!({"type": "candidate", "candidate": candidate})).await;
    }
    assert!(!ann.has_had("error").await, "{:?}", ann.unread);
}
