//! Each limit, just within and just beyond.

use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tympan::Codec;
use tympan_integration::rtc::{Client, Offer, Session};
use tympan_integration::{Server, Signaller, real_time, wait_for, within};

use super::{assert_says, delete, offer, play_clip, post, sending};

async fn limited(flags: &str) -> Server {
    Server::serve(&Vec::from_iter(["--open"].into_iter().chain(flags.split(' ')))).await
}

/// JSON of this many bytes.
fn text(bytes: usize) -> Value {
    "x".repeat(bytes - 2).into()
}

#[tokio::test]
async fn sizes_and_counts_are_refused_by_name() {
    let server = limited(
        "--max-request-bytes=100 --max-sdp-bytes=4000 --max-message-bytes=5000 --max-metadata-bytes=20 \
        --max-tracks-per-peer=1 --max-peers=2 --max-rooms=3",
    )
    .await;
    let (status, reply) = server.api(Method::POST, "/rooms", json!({ "id": text(100) })).await;
    assert_eq!(
        (status.as_u16(), reply),
        (413, json!({ "error": "the request is over the limit of 100 bytes" }))
    );

    let (whip, ws) = (server.url("/rooms/r/whip"), server.url("/rooms/r/ws"));
    assert_says(
        Signaller::knock(&ws, json!({ "metadata": text(21) })).await.1,
        "metadata may have at most 20 bytes",
    );
    let mut ann = Signaller::join(&ws, json!({ "peer": "ann", "metadata": text(20) })).await;
    for (sdp, status, reason) in [
        (sending() + &"a=x\r\n".repeat(700), 413, "limit of 4000 bytes of SDP"),
        (Offer::sending([Codec::Opus, Codec::Vp8]).sdp(), 422, "limit of 1 tracks"),
    ] {
        let refusal = offer(&whip, sdp.clone()).await;
        assert!(refusal.0 == status && refusal.1.contains(reason), "{refusal:?}");
        ann.send(json!({ "type": "offer", "sdp": sdp })).await;
        assert_says(ann.expect("error").await, reason);
    }
    for bytes in [5_001, 5_000] {
        ann.send(json!({ "type": "message", "to": ["ann"], "data": text(bytes) })).await;
    }
    assert_says(ann.expect("error").await, "at most 5000 bytes");
    assert_eq!(ann.expect("message").await["data"], text(5_000));

    let second = Session::create(&server.url("/rooms/second/whip"), &sending()).await;
    assert_eq!(
        offer(&whip, sending()).await,
        (503, "the server's limit of 2 peers is reached\n".into())
    );
    post(&server, "/rooms", json!({ "id": "third" })).await;
    second.delete().await;
    assert_eq!(
        offer(&server.url("/rooms/fourth/whip"), sending()).await,
        (503, "the limit of 3 rooms is reached\n".into())
    );
    assert_eq!(offer(&whip, sending()).await.0, 201);
}

#[tokio::test]
async fn json_that_is_nested_too_deeply_is_refused() {
    let nested = |levels| (0..levels).fold(json!(0), |inner, _| json!([inner]));
    let server = Server::serve(&["--open"]).await;
    let ws = server.url("/rooms/r/ws");
    let refusal = Signaller::knock(&ws, json!({ "metadata": nested(33) })).await.1;
    assert_says(refusal, "metadata may have at most 32 levels, not 33");
    let mut ann = Signaller::join(&ws, json!({ "peer": "ann", "metadata": nested(32) })).await;
    for levels in [33, 32] {
        ann.send(json!({ "type": "message", "to": ["ann"], "data": nested(levels) })).await;
    }
    assert_says(ann.expect("error").await, "at most 32 levels");
    assert_eq!(ann.expect("message").await["data"], nested(32));
}

#[tokio::test]
async fn sound_cannot_pass_for_video() {
    let server = Server::serve(&["--open"]).await;
    let disguised = Offer::sending([Codec::Opus]).sdp().replace("m=audio", "m=video");
    let (status, reason) = offer(&server.url("/rooms/r/whip"), disguised.clone()).await;
    assert_eq!(status, 422);
    assert_says(reason, "its video has no codec out of");
    let mut ann = Signaller::join(&server.url("/rooms/r/ws"), json!({})).await;
    ann.send(json!({ "type": "offer", "sdp": disguised })).await;
    assert_says(ann.expect("error").await, "has no codec out of");
}

#[tokio::test]
async fn messages_beyond_the_rate_are_refused_and_the_peer_stays() {
    let server = limited("--max-message-rate=5").await;
    let mut ann = Signaller::join(&server.url("/rooms/r/ws"), json!({})).await;
    for _ in 0..60 {
        ann.send(json!({ "type": "message", "data": 0 })).await;
    }
    let refusal = ann.expect("error").await;
    assert_eq!([&refusal["code"], &refusal["about"]], ["tooFast", "message"]);
    assert_says(refusal, "limit of 5 messages a second");
    ann.send(json!({ "type": "ping" })).await;
    ann.expect("pong").await;
}

#[tokio::test]
async fn half_open_connections_of_each_sort_are_limited() {
    const REASON: &str = "the limit of 2 half-open connections is reached";
    let server = limited("--max-half-open=2").await;
    let mut slow = Vec::new();
    for _ in 0..2 {
        slow.push(TcpStream::connect(server.url("").replace("http://", "")).await.unwrap());
    }
    slow[1].write_all(b"GET /healthz HTTP/1.1\r\nconnection: close\r\n").await.unwrap();
    assert_eq!(server.status(Method::GET, "/healthz", None).await, 200);
    slow[1].write_all(b"\r\n").await.unwrap();
    for (mut connection, expected) in slow.into_iter().zip([REASON, "200 OK"]) {
        let mut reply = String::new();
        within("the end of a connection", connection.read_to_string(&mut reply)).await.unwrap();
        assert_says(reply, expected);
    }

    let ws = server.url("/rooms/r/ws");
    let mut silent = Vec::new();
    for _ in 0..2 {
        let mut socket = Signaller::connect(&ws).await;
        socket.send(json!({ "type": "ping" })).await;
        socket.expect("error").await;
        silent.push(socket);
    }
    Signaller::join(&ws, json!({})).await;
    assert_says(silent[0].expect("left").await, REASON);

    let (_viewer, whip) =
        (Client::view(&server.url("/rooms/r/whep")).await, server.url("/rooms/r/whip"));
    let first = Session::create(&whip, &sending()).await;
    wait_for(
        "the viewer to count no longer",
        async || offer(&whip, sending()).await.0,
        |it| *it == 201,
    )
    .await;
    assert_eq!(offer(&whip, sending()).await, (503, format!("{REASON}\n")));
    first.delete().await;
    assert_eq!(offer(&whip, sending()).await.0, 201);
}

#[tokio::test]
async fn a_large_picture_is_forwarded_but_not_decoded() {
    let (_turn, server) = (real_time(), limited("--max-decoded-pixels=230399").await);
    play_clip(&server, "r").await;
    let url = server.url("/rooms/r/whep");
    let _needs_conversion = Client::connect(&url, Offer::receiving([Codec::Vp8]), []).await;
    server
        .process
        .line_after("a picture of 640×360 is over the limit of 230399 pixels to decode")
        .await;
    Client::connect(&url, Offer::receiving([Codec::H264]), [])
        .await
        .until("frames", |log| log.frames.len() > 5)
        .await;
}

#[tokio::test]
async fn an_encoder_beyond_the_limit_is_refused_until_another_ends() {
    let (_turn, server) = (real_time(), limited("--max-encoders=1").await);
    let mut viewers = Vec::new();
    for room in ["first", "second"] {
        play_clip(&server, room).await;
        viewers.push(
            Client::connect(
                &server.url(&format!("/rooms/{room}/whep")),
                Offer::receiving([Codec::Vp8]),
                [],
            )
            .await,
        );
        viewers[0].until("converted frames", |log| log.frames.len() > 5).await;
    }
    server.process.line_after("the limit of 1 video encoders is reached").await;
    assert_eq!(
        (server.metric("tympan_video_encoders").await, viewers[1].log().frames.len()),
        (1.0, 0)
    );
    let mixer = json!({ "type": "mixer", "id": "mix" });
    let (status, reply) = server.api(Method::POST, "/rooms/first/endpoints", mixer).await;
    assert_eq!(
        (status.as_u16(), reply),
        (503, json!({ "error": "the limit of 1 video encoders is reached" }))
    );
    delete(&server, "/rooms/first").await;
    viewers[1].until("converted frames", |log| log.frames.len() > 5).await;
}
