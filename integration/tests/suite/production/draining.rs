//! SIGTERM while people are in a room.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;
use tympan_integration::{Server, Signaller, wait_until};

use super::{assert_says, post};

async fn draining(timeout: &str) -> (Server, Signaller) {
    let server = Server::serve(&["--open", "--drain-timeout", timeout]).await;
    let ann = Signaller::join(&server.url("/rooms/r/ws"), json!({})).await;
    post(&server, "/rooms/r/endpoints", json!({ "type": "recording", "id": "take" })).await;
    server.process.signal(Signal::SIGTERM);
    (server, ann)
}

async fn ends_with_its_recording_finished(mut server: Server) {
    assert!(server.process.ended().await.success());
    let report =
        std::fs::read_to_string(server.folder().join("data/recordings/r/take/report.json"));
    assert_says(report.unwrap(), r#""state": "finished""#);
}

#[tokio::test]
async fn a_call_goes_on_until_its_peers_leave_and_no_room_opens() {
    let (server, mut ann) = draining("600").await;
    wait_until("health to fail", async || {
        server.status(Method::GET, "/healthz", None).await == 503
    })
    .await;
    let (_, refusal) = Signaller::knock(&server.url("/rooms/new/ws"), json!({})).await;
    assert_eq!(refusal["code"], "unavailable");
    assert_says(server.api(Method::POST, "/rooms", json!({ "id": "new" })).await.1, "draining");
    let mut bo = Signaller::join(&server.url("/rooms/r/ws"), json!({})).await;
    ann.send(json!({ "type": "leave" })).await;
    bo.expect("peerLeft").await;
    bo.send(json!({ "type": "leave" })).await;
    ends_with_its_recording_finished(server).await;
}

#[tokio::test]
async fn the_deadline_or_another_signal_sends_the_peers_elsewhere() {
    for (timeout, is_hurried) in [("1", false), ("600", true)] {
        let (server, mut ann) = draining(timeout).await;
        if is_hurried {
            server.process.line_after("draining").await;
            server.process.signal(Signal::SIGTERM);
        }
        assert_eq!(ann.expect("left").await["code"], "expired");
        ends_with_its_recording_finished(server).await;
    }
}
