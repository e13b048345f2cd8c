//! Nobody can use up what others need.

use futures::{StreamExt, stream};
use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tympan::Codec;
use tympan_integration::programs::{program, tympan};
use tympan_integration::rtc::{Client, Clip, post_offer};
use tympan_integration::{Server, Signaller, real_time, wait_for, within};

use super::{
    assert_says, call, delete, door, get, offer, play_clip, post, receiving, sending, token,
};

/// How many of `count` offers that never connect are answered. The others must be told to retry.
async fn flood(url: &str, count: usize) -> usize {
    let sdp = receiving();
    let replies = stream::iter(0..count).map(|_| post_offer(url, sdp.clone())).buffer_unordered(8);
    let answered = replies.filter(|reply| {
        let is_refusal = reply.status() == 503 && reply.headers().contains_key("retry-after");
        assert!(is_refusal || reply.status() == 201, "{reply:?}");
        std::future::ready(!is_refusal)
    });
    answered.count().await
}

#[tokio::test]
async fn a_token_that_never_connects_is_refused_and_no_other() {
    let (_turn, server) = (real_time(), Server::serve(&[]).await);
    assert_eq!(flood(&door(&server, "whep", &token("--subscribe").await), 1_024).await, 512);
    assert_eq!(flood(&door(&server, "whep", &token("--peer eve --subscribe").await), 20).await, 16);
    assert_eq!(flood(&door(&server, "whep", &token("--peer eve --subscribe").await), 1).await, 0);
    assert_eq!(flood(&door(&server, "whep", &token("--subscribe").await), 20).await, 20);
    let elsewhere = server.url(&format!("/rooms/s/whip#{}", Server::token("s", None).await));
    assert_eq!(offer(&elsewhere, sending()).await.0, 201);
}

#[tokio::test]
async fn a_room_that_one_token_has_filled_takes_its_host_and_other_viewers() {
    let (_turn, clip, server) =
        (real_time(), Clip::of(Codec::Opus).await, Server::serve(&[]).await);
    post(&server, "/rooms", json!({ "id": "r", "max_peers": 50 })).await;
    let greedy = door(&server, "whep", &token("--subscribe").await);
    assert_eq!(flood(&greedy, 100).await, 50);
    let _host = Client::publish(
        &door(&server, "whip", &token("--peer host --publish").await),
        [clip.track()],
    )
    .await;
    let viewer = Client::view(&door(&server, "whep", &token("--peer bo --subscribe").await)).await;
    assert_eq!(flood(&greedy, 10).await, 0);
    viewer.plays(&clip, 10).await;
    assert_eq!(get(&server, "/rooms/r/peers").await.as_array().unwrap().len(), 50);
}

#[tokio::test]
async fn a_listener_that_gives_way_to_a_publisher_may_try_again() {
    let server = Server::serve(&[]).await;
    post(&server, "/rooms", json!({ "id": "r", "max_peers": 1 })).await;
    let (mut listener, _) = call(&server, &token("--subscribe").await).await;
    call(&server, &token("--peer host --publish").await).await;
    let left = listener.expect("left").await;
    assert_eq!(left["code"], "expired");
    assert_says(left, "the room is full");
}

#[tokio::test]
async fn idle_connections_are_closed_before_a_recording_lacks_a_descriptor() {
    let (_turn, mut limited) = (real_time(), program("sh"));
    limited
        .args(["-c", r#"ulimit -n 1024 && exec "$@""#, "sh"])
        .arg(tympan().as_std().get_program());
    let server = Server::start(
        limited.args(["serve", "--media", "media"]).env("TYMPAN_SECRET", Server::SECRET),
    )
    .await;
    let (mut caller, _) = call(&server, &token("--subscribe").await).await;
    let address = server.url("").replace("http://", "");
    let (mut silent, mut others, mut sockets) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..600 {
        silent.push(TcpStream::connect(&address).await.unwrap());
    }
    let mut refusal = String::new();
    within("a refusal", silent[0].read_to_string(&mut refusal)).await.unwrap();
    assert_says(&refusal, "503 Service Unavailable");
    assert_says(refusal, "the limit of 512 connections");
    silent.drain(..80);
    // Strangers who have made a request, opened a WebSocket, or come to the WebRTC port.
    for _ in 0..130 {
        let mut connection = TcpStream::connect(&address).await.unwrap();
        connection.write_all(b"GET /healthz HTTP/1.1\r\n\r\n").await.unwrap();
        assert!(connection.read(&mut [0; 512]).await.unwrap() > 0);
        others.extend([connection, TcpStream::connect(server.rtc_address()).await.unwrap()]);
        sockets.push(Signaller::connect(&server.url("/rooms/r/ws")).await);
    }
    assert!(server.metric("process_open_fds").await < 640.0);

    post(&server, "/rooms/r/endpoints", json!({ "type": "recording", "id": "take" })).await;
    play_clip(&server, "r").await;
    let is_long = |take: &Value| take["tracks"][1]["duration"].as_f64() > Some(1.0);
    wait_for("a second of it", async || get(&server, "/recordings/r/take").await, is_long).await;
    delete(&server, "/rooms/r/endpoints/take").await;
    assert_eq!(get(&server, "/recordings/r/take").await["state"], "finished");
    caller.expect("trackAdded").await;
}

#[tokio::test]
async fn sighup_does_not_end_a_server_that_has_nothing_to_reload() {
    let server = Server::serve(&[]).await;
    server.process.signal(Signal::SIGHUP);
    server.process.line_after("no certificate or key file to reload").await;
    assert_eq!(server.status(Method::GET, "/healthz", None).await, 200);
}
