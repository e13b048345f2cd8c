//! Rooms' settings and peers in the API, and its document.

use reqwest::Method;
use serde_json::{Value, json};
use tympan::{Codec, Kind};
use tympan_integration::rtc::{Client, Clip, Fate, Offer};
use tympan_integration::{
    Browser, Caller, Person, Route, Server, Signaller, real_time, wait_for, wait_until,
};

use super::{assert_says, delete, get, offer, post, sending};

async fn change(server: &Server, peer: &str, change: Value) {
    assert_eq!(server.api(Method::PATCH, &format!("/rooms/r/peers/{peer}"), change).await.0, 204);
}

#[tokio::test]
async fn a_room_has_its_cap_and_its_codecs() {
    let server = Server::open().await;
    let room =
        post(&server, "/rooms", json!({ "id": "r", "max_peers": 2, "codecs": ["vp8"] })).await;
    assert_eq!(room["settings"]["codecs"], json!(["vp8"]));
    let (whip, ws) = (server.url("/rooms/r/whip"), server.url("/rooms/r/ws"));
    let [h264, both] = [&[Codec::H264][..], &[Codec::H264, Codec::Vp8, Codec::Opus]]
        .map(|it| Offer::sending(it.to_vec()).sdp());
    assert_says(offer(&whip, h264.clone()).await.1, "no codec out of: VP8");
    let (_, answer) = offer(&whip, both).await;
    assert!(
        answer.contains("VP8/") && answer.contains("opus/") && !answer.contains("H264/"),
        "{answer}"
    );
    let mut ann = Signaller::join(&ws, json!({ "peer": "ann" })).await;
    ann.send(json!({ "type": "offer", "sdp": h264 })).await;
    assert_says(ann.expect("error").await, "no codec out of: VP8");

    assert_eq!(
        offer(&whip, sending()).await,
        (503, "the room's limit of 2 peers is reached\n".into())
    );
    assert_says(Signaller::knock(&ws, json!({})).await.1, "limit of 2 peers");
    delete(&server, "/rooms/r/peers/ann").await;
    assert_eq!(ann.expect("left").await["code"], "removed");
    assert_eq!(offer(&whip, sending()).await.0, 201);
    assert_eq!(server.api(Method::DELETE, "/rooms/r/peers/ann", Value::Null).await.0, 404);
}

#[tokio::test]
async fn a_room_closes_when_empty_and_finishes_its_recording() {
    let server = Server::open().await;
    post(&server, "/rooms", json!({ "id": "r", "close_when_empty": 2 })).await;
    let mut ann = Signaller::join(&server.url("/rooms/r/ws"), json!({})).await;
    post(&server, "/rooms/r/endpoints", json!({ "type": "recording", "id": "take" })).await;
    // A younger room that is empty shows when this one would have closed.
    post(&server, "/rooms", json!({ "id": "unused", "close_when_empty": 2 })).await;
    let is_gone = async |path| server.api(Method::GET, path, Value::Null).await.0 == 404;
    wait_until("the unused room to close", async || is_gone("/rooms/unused").await).await;
    assert!(!is_gone("/rooms/r").await);
    ann.send(json!({ "type": "leave" })).await;
    wait_until("the room to close", async || is_gone("/rooms/r").await).await;
    wait_for(
        "its recording",
        async || get(&server, "/recordings/r/take").await,
        |it| it["state"] == "finished",
    )
    .await;
}

#[tokio::test]
async fn a_refusal_names_its_field() {
    let server = Server::open().await;
    let (rooms, endpoints) = ("/rooms", "/rooms/r/endpoints");
    for (path, body, field, reason) in [
        (rooms, json!({}), "id", "missing"),
        (rooms, json!({ "id": "a b" }), "id", "only ASCII"),
        (rooms, json!({ "id": "r", "max_peer": 1 }), "max_peer", "the nearest is `max_peers`"),
        (rooms, json!({ "id": "r", "max_peers": -1 }), "max_peers", "-1"),
        (
            rooms,
            json!({ "id": "r", "codecs": ["opus", "h.264"] }),
            "codecs[1]",
            "the nearest is `h264`",
        ),
        (rooms, json!({ "id": "r", "close_when_empty": -1 }), "close_when_empty", "seconds"),
        (endpoints, json!({ "id": "e", "type": "mixr" }), "type", "the nearest is `mixer`"),
        (endpoints, json!({ "id": "e", "type": "file" }), "path", "missing"),
        (endpoints, json!({ "id": "e", "type": "file", "path": "absent" }), "path", "No such file"),
        (endpoints, json!({ "id": "e", "type": "rtsp", "url": "x" }), "url", "url"),
        (
            endpoints,
            json!({ "id": "e", "type": "mixer", "frame_rate": 0 }),
            "frame_rate",
            "from 1 to 120",
        ),
        (
            endpoints,
            json!({ "id": "e", "type": "mixer", "width": 64, "height": 5 }),
            "height",
            "even",
        ),
        (
            endpoints,
            json!({ "id": "e", "type": "hls", "mix": { "width": "x" } }),
            "mix.width",
            "invalid type",
        ),
    ] {
        let (status, reply) = server.api(Method::POST, path, body).await;
        assert!(status.is_client_error() && reply["field"] == field, "{status} {reply}");
        assert_says(&reply["error"], reason);
    }
    assert_eq!(get(&server, "/rooms").await, json!([]));
}

#[tokio::test]
async fn the_document_has_every_endpoint_type_and_describes_real_replies() {
    let server = Server::open().await;
    let document = get(&server, "/openapi.json").await;
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer}");
    }
    let schemas = &document["components"]["schemas"];
    let types = schemas["NewEndpoint"]["oneOf"].as_array().unwrap();
    let names: Vec<_> = types.iter().map(|it| it["title"].as_str().unwrap()).collect();
    assert_eq!(
        names,
        [
            "captions",
            "file",
            "hls",
            "mixer",
            "recording",
            "restream",
            "rtsp",
            "sip",
            "srt",
            "vision"
        ]
    );
    assert_eq!(types[1]["required"], json!(["path", "type", "id"]));

    let _ann = Signaller::join(&server.url("/rooms/r/ws"), json!({ "peer": "ann" })).await;
    let keys = |object: &Value| Vec::from_iter(object.as_object().unwrap().keys().cloned());
    for (schema, path) in [
        ("Room", "/rooms/r"),
        ("Peer", "/rooms/r/peers/ann"),
        ("Endpoint", "/rooms/r/endpoints/ann"),
    ] {
        let show = async || server.api(Method::GET, path, Value::Null).await;
        let (_, reply) = wait_for(schema, show, |(status, _)| *status == 200).await;
        assert_eq!(keys(&reply), keys(&schemas[schema]["properties"]));
    }
}

#[tokio::test]
async fn a_publisher_is_muted_and_loss_shows_with_the_peer_that_has_it() {
    let (video, audio) = (Clip::of(Codec::H264).await, Clip::of(Codec::Opus).await);
    let (_turn, server) = (real_time(), Server::serve(&[]).await);
    let token = Server::token("r", Some("ann")).await;
    let url = |door| server.url(&format!("/rooms/r/{door}#{token}"));
    let publisher = Client::publish(&url("whip"), [video.track(), audio.track()]).await;
    let viewer = Client::view(&url("whep")).await;
    viewer.plays(&video, 10).await;

    change(&server, "ann", json!({ "video_muted": true })).await;
    assert_eq!(get(&server, "/rooms/r/peers/ann").await["video_muted"], true);
    let pictures = || viewer.log().frames_of(Kind::Video).count();
    wait_until("a second of sound without pictures", async || {
        let before = pictures();
        viewer.plays(&audio, 50).await;
        pictures() == before
    })
    .await;
    change(&server, "ann", json!({ "video_muted": false })).await;
    video.assert_decodes(&viewer.plays(&video, 10).await).await;

    let mut count = 0;
    viewer.set_fate(move |_| {
        count += 1;
        if count % 5 == 0 { Fate::Lost } else { Fate::Delivered }
    });
    let is_measured = |peers: &Value| {
        let (up, down) = (&peers[0]["connection"], &peers[1]["connection"]);
        up["upstream_loss"] == 0.0
            && down["downstream_loss"].as_f64().is_some_and(|loss| (0.1..0.3).contains(&loss))
            && down["round_trip"].as_f64().is_some_and(|seconds| seconds < 1.0)
            && down["estimate"].as_u64() > Some(0)
            && down["layers"][0]["track"].is_u64()
    };
    wait_for("a fifth to be lost", async || get(&server, "/rooms/r/peers").await, is_measured)
        .await;
    assert_eq!(server.metric(r#"tympan_endpoints{type="whep"}"#).await, 1.0);
    assert_eq!(server.metric(r#"tympan_tracks{codec="H.264"}"#).await, 1.0);
    assert!(
        server.metric("tympan_webrtc_sent_packets_total").await
            >= viewer.log().packets.len() as f64 / 2.0
    );

    change(&server, "ann", json!({ "publish": false })).await;
    publisher.until("a goodbye", |log| log.closed).await;
}

#[tokio::test]
async fn a_muted_caller_cannot_unmute_itself_and_its_viewers_layer_shows() {
    const ADA: Person = Person::new("ada", [255, 0, 0], 440.0).wide(480);
    let (browser, server) = (Browser::launch().await, Server::open().await);
    let ada = Caller::open(&browser, ADA).await;
    let bo = Caller::open(&browser, Person::new("bo", [0; 3], 0.0).watching()).await;
    for caller in [&ada, &bo] {
        caller.join(&server.url("/rooms/r/ws"), Route::Any).await;
    }
    bo.sees_and_hears(&ADA).await;

    change(&server, "ada", json!({ "audio_muted": true })).await;
    ada.finds("caller.call.rights.muted.join() === 'audio'").await;
    let microphone = "caller.call.publications.find(it => it.kind === 'audio')";
    ada.run(&format!("{microphone}.setMuted(true).then(() => {microphone}.setMuted(false))")).await;
    ada.run("caller.call.send('after the unmute')").await;
    bo.finds("caller.messages.length === 1").await;
    let from = bo.sight(&ADA).await.frames;
    let later =
        bo.plays(&ADA, "pictures alone", |now| now.frames > from + 15 && now.hertz.is_none()).await;
    assert_eq!(later.paused, [None, Some("muted".into())]);
    change(&server, "ada", json!({ "audio_muted": false })).await;
    bo.sees_and_hears(&ADA).await;

    wait_until("the API to show the layer that the peer is told of", async || {
        let shown =
            get(&server, "/rooms/r/peers/bo").await["connection"]["layers"][0]["layer"].clone();
        bo.sight(&ADA).await.layer.is_some_and(|told| !told.is_empty() && shown == told)
    })
    .await;
}
