//! Encoders and players are members of their rooms: tokens, mutes, events and the cluster apply.

use futures::future::join_all;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tympan_integration::programs::{avsync_check, ffmpeg};
use tympan_integration::{EventStream, Server, real_time, run, wait_for};

use super::{
    AS_OBS, Ports, assert_plays_in_sync, clip, encoder, judge, publisher, sending, serve,
    short_gop_clip, show,
};
use crate::production::cluster::Cluster;
use crate::production::{assert_says, delete, patch, post, token};

const PROTOCOLS: [&str; 3] = ["rtmp", "srt", "rtsp"];

#[tokio::test]
async fn a_wrong_key_or_a_missing_right_gets_the_protocols_refusal_and_a_log_line() {
    let clip = short_gop_clip().await;
    let (_turn, (server, ports)) = (real_time(), serve(&[]).await);
    let (watcher, sender) = (token("--subscribe").await, token("--publish").await);
    for (protocol, key, refusal) in [
        ("rtmp", "guessed-key", "Server error"),
        ("rtmp", &watcher, "Server error"),
        ("srt", "guessed-key", "Connection to"),
        ("srt", &watcher, "Connection to"),
        ("rtsp", "guessed-key", "401"),
        ("rtsp", &watcher, "403"),
    ] {
        let url = ports.publishing(protocol, "r", key);
        assert_says(run(&mut sending(ffmpeg(), &clip, "", &url)).await.stderr, refusal);
        server.process.line_after(&format!("refused {}: ", protocol.to_uppercase())).await;
    }
    for (protocol, refusal) in [("srt", "Connection to"), ("rtsp", "403")] {
        assert_says(judge(&ports.reading(protocol, "r", &sender), "", 1).await, refusal);
    }
    assert_eq!(show(&server, "/rooms").await, json!([]));
    let log = server.process.output();
    assert!(["guessed-key", &watcher, &sender].iter().all(|key| !log.contains(key)), "{log}");
}

#[tokio::test]
async fn an_encoder_is_muted_hidden_and_removed_like_any_peer() {
    let clip = short_gop_clip().await;
    let (_turn, (server, ports)) = (real_time(), serve(&[]).await);
    let moderate = async |protocol: &str| {
        let key = Server::token(protocol, Some("studio")).await;
        let watcher = Server::token(protocol, None).await;
        let mut encoder = encoder(&clip, &ports.publishing(protocol, protocol, &key));
        assert_eq!(publisher(&server, protocol, protocol).await["id"], "studio");
        let peer = format!("/rooms/{protocol}/peers/studio");
        let read = async || judge(&ports.reading("rtsp", protocol, &watcher), "", 5).await;

        patch(&server, &peer, json!({ "audio_muted": true })).await;
        wait_for("flashes without beeps", read, |it| it.contains(": 0 marks")).await;
        patch(&server, &peer, json!({ "audio_muted": false })).await;
        wait_for("beeps", read, |it| it.starts_with("ok")).await;
        patch(&server, &peer, json!({ "audience": ["director"] })).await;
        wait_for("nothing to read", read, |it| it.contains("404")).await;
        delete(&server, &peer).await;
        // By UDP, FFmpeg sends on without noticing.
        assert!(protocol == "rtsp" || !encoder.ended().await.success());
        assert_eq!(show(&server, &peer).await["id"], Value::Null);
    };
    join_all(PROTOCOLS.map(moderate)).await;
}

#[tokio::test]
async fn an_encoder_that_reconnects_replaces_itself_and_hls_and_the_recording_go_on() {
    // Its marks end at 4 s. An encoder that is stopped at one has sent the flash and still holds the beep.
    let unmarked = "-vf lutyuv=y=val/3:enable=gte(t\\,4) -af volume=0:enable=gte(t\\,4)";
    let clip = clip("two-marks.mp4", &format!("{AS_OBS} -g 30 {unmarked}")).await;
    let (_turn, (server, ports)) = (real_time(), serve(&["--open"]).await);
    let reconnect = async |room: &str| {
        let (endpoints, url) =
            (format!("/rooms/{room}/endpoints"), ports.publishing(room, room, "key"));
        post(&server, &endpoints, json!({ "type": "hls", "id": "hls", "store": true })).await;
        post(&server, &endpoints, json!({ "type": "recording", "id": "take" })).await;
        let mut events = EventStream::open(&server, &format!("/api/rooms/{room}/events")).await;
        let has_recorded = async |track: usize| {
            let take = async || show(&server, &format!("/recordings/{room}/take")).await;
            wait_for("a track", take, |it| it["tracks"][track]["duration"].as_f64() > Some(4.0))
                .await
        };
        let first = encoder(&clip, &url);
        let joined = events.until("peer.joined").await;
        assert_eq!(joined["endpoint_type"], room, "{joined}");
        has_recorded(0).await;
        // Its connection stays open, as after a lost link.
        first.signal(Signal::SIGSTOP);
        let _second = encoder(&clip, &url);
        assert_eq!(events.until("peer.left").await["endpoint"], joined["endpoint"]);
        assert_eq!(events.until("peer.joined").await["endpoint"], joined["endpoint"]);
        assert_eq!(has_recorded(2).await["state"], "recording");
        delete(&server, &format!("{endpoints}/hls")).await;
        let index = server.folder().join(format!("data/hls/{room}/hls/index.m3u8"));
        avsync_check(index, &["--marks", "4"]).await;
    };
    join_all(PROTOCOLS.map(reconnect)).await;
}

#[tokio::test]
async fn any_node_takes_an_encoder_or_a_player() {
    let clip = short_gop_clip().await;
    let (_turn, cluster) = (real_time(), Cluster::start(&Server::STREAMS).await);
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    let [home, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let (near, far) = (Ports::of(second).await, Ports::of(third).await);
    let watcher = token("--subscribe").await;
    for protocol in PROTOCOLS {
        let key = Server::token("r", Some(protocol)).await;
        let _encoder = encoder(&clip, &near.publishing(protocol, "r", &key));
        publisher(home, "r", protocol).await;
        let (by, options) =
            if protocol == "srt" { ("srt", "") } else { ("rtsp", "-rtsp_transport tcp") };
        assert_plays_in_sync(&far.reading(by, "r", &watcher), options).await;
        delete(home, &format!("/rooms/r/peers/{protocol}")).await;
    }
    let sender = token("--publish").await;
    assert_says(judge(&far.reading("rtsp", "r", &sender), "", 1).await, "403");
    assert_eq!([second.metric("tympan_rooms").await, third.metric("tympan_rooms").await], [0.0; 2]);
}
