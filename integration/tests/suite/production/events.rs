//! Server-sent events, webhooks and metrics.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use aws_lc_rs::hmac;
use axum::Router;
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::repository;
use tympan_integration::rtc::Session;
use tympan_integration::{App, EventStream, Server, Signaller, http, wait_for, wait_until};

use super::{delete, post, sending};

const KEYS: [&[u8]; 2] = [b"the key of webhooks in tests", b"and the one that came before"];

fn posting_to(app: &App) -> tokio::process::Command {
    let secrets = KEYS.map(|key| format!("whsec_{}", STANDARD.encode(key))).join(" ");
    let mut command = Server::command(&["--open", "--webhooks", &app.url("/hook")]);
    command.env("TYMPAN_WEBHOOK_SECRET", secrets).env("NO_PROXY", "*");
    command
}

/// A receiver that checks both signatures and notes each attempt. `reply` gets the earlier ones.
async fn with_receiver(
    reply: fn(&Value, &[Value]) -> Option<StatusCode>,
) -> (App, Server, impl Fn(&str) -> Vec<Value>) {
    let attempts = Arc::new(Mutex::new(Vec::new()));
    let noted = attempts.clone();
    let receive = async move |headers: HeaderMap, body: String| {
        let [id, time, signatures] = ["id", "timestamp", "signature"]
            .map(|it| headers[format!("webhook-{it}")].to_str().unwrap());
        let sign = |key| {
            hmac::sign(
                &hmac::Key::new(hmac::HMAC_SHA256, key),
                format!("{id}.{time}.{body}").as_bytes(),
            )
        };
        assert_eq!(
            signatures,
            KEYS.map(|key| format!("v1,{}", STANDARD.encode(sign(key)))).join(" ")
        );
        assert!(
            std::time::UNIX_EPOCH.elapsed().unwrap().as_secs().abs_diff(time.parse().unwrap()) < 60
        );
        let event: Value = serde_json::from_str(&body).unwrap();
        assert_eq!(event["id"], id);
        let status = reply(&event, &noted.lock().unwrap());
        noted.lock().unwrap().push(event);
        match status {
            Some(status) => status,
            None => std::future::pending().await,
        }
    };
    let app = App::serve(Router::new().route("/hook", axum::routing::post(receive))).await;
    let server = Server::start(&mut posting_to(&app)).await;
    let of_room = move |room: &str| {
        attempts.lock().unwrap().iter().filter(|it| it["data"]["room"] == room).cloned().collect()
    };
    (app, server, of_room)
}

#[tokio::test]
async fn listeners_and_webhooks_get_the_same_events_in_order_until_the_exit() {
    let (_app, mut server, received) = with_receiver(|_, _| Some(StatusCode::NO_CONTENT)).await;
    let mut all = EventStream::open(&server, "/api/events").await;
    post(&server, "/rooms", json!({ "id": "r" })).await;
    let mut events = all.expect(&["room.opened"]).await;
    let mut of_room = EventStream::open(&server, "/api/rooms/r/events").await;

    let mut ann = Signaller::join(
        &server.url("/rooms/r/ws"),
        json!({ "peer": "ann", "metadata": "a\n\ndata: b" }),
    )
    .await;
    ann.send(json!({ "type": "metadata", "metadata": 2 })).await;
    ann.send(json!({ "type": "leave" })).await;
    events.extend(all.expect(&["peer.joined", "peer.updated", "peer.left"]).await);
    assert_eq!(
        [&events[1]["data"]["endpoint"], &events[1]["data"]["metadata"]],
        ["ann", "a\n\ndata: b"]
    );
    Session::create(&server.url("/rooms/r/whip"), &sending()).await.delete().await;
    events.extend(all.expect(&["peer.joined", "track.added", "track.removed", "peer.left"]).await);
    assert_eq!(
        [&events[5]["data"]["endpoint_type"], &events[5]["data"]["track"]["codec"]],
        ["whip", "Opus"]
    );
    post(&server, "/rooms/r/endpoints", json!({ "type": "recording", "id": "take" })).await;
    delete(&server, "/rooms/r").await;
    events.extend(
        all.expect(&["endpoint.added", "endpoint.removed", "endpoint.finished", "room.closed"])
            .await,
    );
    assert!((1..).zip(&events).all(|(number, event)| event["data"]["sequence"] == number));
    for event in &events[1..] {
        assert_eq!(of_room.next().await.as_ref(), Some(event));
    }
    assert_eq!(of_room.next().await, None);

    let camera = json!({ "type": "rtsp", "id": "cam", "url": server.url("/").replace("http", "rtsp"), "give_up_after": 0 });
    post(&server, "/rooms/last/endpoints", camera).await;
    let failed = |events: &Vec<Value>| {
        events.iter().any(|it| it["type"] == "endpoint.failed" && it["data"]["reason"].is_string())
    };
    wait_for("the camera to fail", async || received("last"), failed).await;
    server.process.signal(Signal::SIGTERM);
    assert!(server.process.ended().await.success());
    assert_eq!(received("r"), events);
    assert_eq!(received("last").last().unwrap()["type"], "room.closed");
}

#[tokio::test]
async fn a_webhook_is_retried_in_order_and_one_that_hangs_holds_nothing_up() {
    let (_app, server, received) =
        with_receiver(|event, earlier| match event["data"]["room"].as_str()? {
            "hangs" => None,
            "gone" => Some(StatusCode::GONE),
            _ if earlier.iter().filter(|it| *it == event).count() < 2 => {
                Some(StatusCode::BAD_GATEWAY)
            }
            _ => Some(StatusCode::OK),
        })
        .await;
    for room in ["hangs", "gone", "fails"] {
        post(&server, "/rooms", json!({ "id": room })).await;
        delete(&server, &format!("/rooms/{room}")).await;
    }
    let outcome = async |it| {
        server.metric(&format!(r#"tympan_webhook_events_total{{outcome="{it}"}}"#)).await
    };
    wait_for("both events", async || outcome("delivered").await, |count| *count == 2.0).await;
    let sequence = |room| {
        Vec::from_iter(received(room).iter().map(|it| it["data"]["sequence"].as_u64().unwrap()))
    };
    assert_eq!((sequence("fails"), sequence("gone")), (vec![1, 1, 1, 2, 2, 2], vec![1, 2]));
    assert!(sequence("hangs").iter().all(|number| *number == 1));
    assert_eq!(outcome("abandoned").await, 2.0);
}

#[tokio::test]
async fn undelivered_webhooks_survive_restarts_in_order() {
    static IS_UP: AtomicBool = AtomicBool::new(false);
    let (app, server, received) = with_receiver(|_, _| {
        Some(if IS_UP.load(Ordering::SeqCst) { StatusCode::OK } else { StatusCode::BAD_GATEWAY })
    })
    .await;
    post(&server, "/rooms", json!({ "id": "r" })).await;
    delete(&server, "/rooms/r").await;
    let folder = server.folder().join("data/webhooks");
    let journal = || {
        folder.read_dir().unwrap().flatten().map(|it| it.path()).find(|it| it.extension().is_some())
    };
    let has =
        |text| journal().is_some_and(|it| std::fs::read_to_string(it).unwrap().contains(text));
    wait_until("the journal", async || has("room.closed")).await;
    let server = server.restart(Signal::SIGKILL, &mut posting_to(&app)).await;
    let mut server = server.restart(Signal::SIGINT, &mut posting_to(&app)).await;
    IS_UP.store(true, Ordering::SeqCst);
    let kinds = |room| Vec::from_iter(received(room).iter().map(|it| it["type"].clone()));
    let has_closed = |kinds: &Vec<Value>| kinds.last().is_some_and(|it| it == "room.closed");
    let mut attempts = wait_for("both events", async || kinds("r"), has_closed).await;
    attempts.dedup();
    assert_eq!(attempts, ["room.opened", "room.closed"]);

    wait_until("the journal to know", async || has(r#"-2"}"#)).await;
    server.process.signal(Signal::SIGSTOP);
    let attempts = kinds("r").len();
    std::fs::copy(repository().join("integration/fixtures/webhooks-1.jsonl"), journal().unwrap())
        .unwrap();
    server = server.restart(Signal::SIGKILL, &mut posting_to(&app)).await;
    assert_eq!(
        wait_for("the fixture's event", async || kinds("old"), has_closed).await,
        ["room.closed"]
    );
    assert_eq!(kinds("r").len(), attempts);
    drop(server);
}

#[tokio::test]
async fn the_number_of_series_does_not_grow_with_what_users_name() {
    let server = Server::open().await;
    let (mut peers, mut series) = (Vec::new(), Vec::new());
    for round in 0..4 {
        peers.push(Signaller::join(&server.url(&format!("/rooms/r{round}/ws")), json!({})).await);
        peers[round].expect("rights").await;
        for path in ["/x", "/api/x", "/api/rooms/x", "/rooms/x/hls/x", "/rooms/x/hls/token/x/x"] {
            server
                .status(Method::GET, &path.replace('x', &format!("x{round}")), Some(Server::SECRET))
                .await;
        }
        let reply =
            http().get(server.url("/metrics")).bearer_auth(Server::SECRET).send().await.unwrap();
        series.push(reply.text().await.unwrap().lines().count());
    }
    assert_eq!(series[1], series[3]);
    assert_eq!(server.metric("tympan_rooms").await, 4.0);
    assert_eq!(server.metric(r#"tympan_endpoints{type="peer"}"#).await, 4.0);
    assert_eq!(
        server
            .metric(r#"tympan_http_requests_total{route="/api/rooms/{room}",status="404"}"#)
            .await,
        4.0
    );
    assert!(server.metric("process_resident_memory_bytes").await > 1e6);
}
