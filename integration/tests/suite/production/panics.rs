//! A panic on a forwarding thread, which the feature `fault-injection` lets a peer cause.

use reqwest::StatusCode;
use tympan::Codec;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{Server, real_time, wait_until};

#[tokio::test]
async fn a_panic_in_one_connection_ends_that_peer_and_not_its_thread() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::Vp8).await);
    let server = Server::serve(&["--open", "--threads", "1"]).await;
    let _publisher = Client::publish(&server.url("/rooms/r/whip"), [clip.track()]).await;
    let whep = server.url("/rooms/r/whep");
    let (bystander, broken) = (Client::view(&whep).await, Client::view(&whep).await);
    bystander.plays(&clip, 10).await;

    let session = broken.session();
    let restart = session.fragment("injected+panic", "a0password0of0enough0length", &[]);
    assert_ne!(session.patch(Some("*"), &restart).await.status(), StatusCode::OK);
    server.process.line_after("the WebRTC stack panicked").await;
    wait_until("its session to end", async || session.status().await == StatusCode::NOT_FOUND)
        .await;

    let frames = bystander.plays(&clip, 30).await;
    let numbers = clip.numbers(&frames);
    assert!(numbers.windows(2).all(|pair| pair[1] == pair[0] + 1), "{numbers:?}");
    clip.assert_decodes(&frames).await;
    Client::view(&whep).await.plays(&clip, 10).await;
}
