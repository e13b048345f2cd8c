//! What can be learnt of a session while it lasts, and afterwards.

use std::fs;
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::programs::repository;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{EventStream, Server, Signaller, real_time, wait_for};

use super::cluster::Cluster;
use super::{assert_says, delete, get, patch, post};

#[tokio::test]
async fn a_session_is_measured_logged_told_of_and_kept_and_a_viewer_that_vanishes_is_no_warning() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let server = Server::open().await;
    let mut events = EventStream::open(&server, "/api/events").await;
    let _publisher = Client::publish(&server.url("/rooms/r/whip"), [clip.track()]).await;
    let viewer = Client::view(&server.url("/rooms/r/whep")).await;
    let flows = |peers: &Value| {
        peers[0]["connection"]["downstream_bitrate"].as_u64() > Some(50_000)
            && peers[1]["connection"]["upstream_bitrate"].as_u64() > Some(50_000)
    };
    let peers = wait_for("bit rates", async || get(&server, "/rooms/r/peers").await, flows).await;
    let (watching, publisher) = (&peers[0]["connection"], peers[1]["id"].as_str().unwrap());
    assert_eq!(watching["transport"], "udp");
    assert_says(&watching["codecs"], "H.264");
    assert!(watching["layers"][0]["height"].as_u64() > Some(0), "{peers}");
    assert!(peers[1]["connection"]["jitter"].as_f64().is_some_and(|it| it < 0.5), "{peers}");
    assert_eq!(server.metric("tympan_peer_join_seconds_count").await, 2.0);
    assert!(server.metric("tympan_peer_loss_ratio_count").await >= 2.0);
    assert!(server.metric("tympan_peer_round_trip_seconds_count").await >= 1.0);
    drop(viewer);

    let path = format!("/rooms/r/peers/{publisher}");
    for (is_muted, event) in [(true, "peer.muted"), (false, "peer.unmuted")] {
        patch(&server, &path, json!({ "audio_muted": is_muted })).await;
        let data = events.until(event).await;
        assert_eq!(
            [&data["endpoint"], &data["endpoint_type"], &data["kind"]],
            [publisher, "whip", "audio"]
        );
    }
    delete(&server, &path).await;
    let removed = events.until("peer.left").await;
    assert_eq!([&removed["endpoint"], &removed["reason"]], [publisher, "removed"]);
    assert!(removed["duration"].as_f64() > removed["quality"]["join_time"].as_f64(), "{removed}");
    assert!(removed["quality"]["upstream_bitrate"]["max"].as_f64() > Some(5e4), "{removed}");
    let vanished = events.until("peer.left").await;
    assert_eq!([&vanished["endpoint_type"], &vanished["reason"]], ["whep", "timed_out"]);
    assert!(
        vanished["quality"]["round_trip"]["mean"].as_f64().is_some_and(|it| it < 1.0),
        "{vanished}"
    );
    delete(&server, "/rooms/r").await;
    let log = server.process.output();
    for line in
        ["peer joined", "peer muted", "peer unmuted", "reason=\"removed\"", "reason=\"timed_out\""]
    {
        assert_says(&log, line);
    }
    assert!(!log.contains("WARN"), "{log}");

    let server = server.restart(Signal::SIGTERM, &mut Server::command(&[])).await;
    let sessions = get(&server, "/rooms/r/sessions").await;
    for (session, event) in [(&sessions[0], vanished), (&sessions[1], removed)] {
        assert_eq!(
            ["peer", "reason", "quality"].map(|it| &session[it]),
            ["endpoint", "reason", "quality"].map(|it| &event[it])
        );
    }
}

#[tokio::test]
async fn the_sessions_that_a_release_has_kept_are_shown_for_a_day() {
    let kept =
        fs::read_to_string(repository().join("integration/fixtures/sessions-1.json")).unwrap();
    let mut kept: Value = serde_json::from_str(&kept).unwrap();
    let now = DateTime::<Utc>::from(SystemTime::now()).to_rfc3339_opts(SecondsFormat::Millis, true);
    (kept["sessions"][0]["left"], kept["sessions"][1]["left"]) =
        ("2020-01-01T00:00:00.000Z".into(), now.into());
    let server = Server::open().await;
    fs::write(server.folder().join("data/sessions.json"), kept.to_string()).unwrap();
    let server = server.restart(Signal::SIGKILL, &mut Server::command(&[])).await;
    assert_eq!(get(&server, "/rooms/r/sessions").await, json!([kept["sessions"][1]]));
}

#[tokio::test]
async fn any_node_tells_of_the_events_sessions_and_status_of_all() {
    let cluster = Cluster::start(&[]).await;
    let node = &cluster.nodes[0];
    let mut events = EventStream::open(node, "/api/events").await;
    for room in ["a", "b", "c"] {
        let token =
            &post(node, &format!("/rooms/{room}/tokens"), json!({ "peer": "ann" })).await["token"];
        let url = node.url(&format!("/rooms/{room}/ws"));
        let mut peer = Signaller::join(&url, json!({ "credentials": token })).await;
        peer.send(json!({ "type": "leave" })).await;
        let told = events.expect(&["room.opened", "peer.joined", "peer.left"]).await;
        assert_eq!([&told[2]["data"]["room"], &told[2]["data"]["reason"]], [room, "left"]);
        assert_eq!(get(node, &format!("/rooms/{room}/sessions")).await[0]["sub"], "ann");
    }
    let status = get(node, "/status").await;
    assert_eq!([0, 1, 2].map(|index| &status[index]["rooms"]), [1, 1, 1], "{status}");
    let (status, reply) = node.api(Method::POST, "/rooms/a/tokens", json!({ "peer": "" })).await;
    assert_eq!((status.as_u16(), &reply["field"]), (400, &json!("peer")));
}
