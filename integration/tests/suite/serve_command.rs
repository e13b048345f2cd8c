//! `tympan serve`: starting, refusing to start and stopping.

use std::net::{TcpListener, UdpSocket};

use nix::sys::signal::Signal;
use reqwest::{Method, StatusCode};
use serde_json::json;
use tympan_integration::programs::{avsync_check, tympan};
use tympan_integration::{Server, clips, http, real_time, run, wait_for, within};

/// What the server says when these arguments keep it from starting.
pub(crate) async fn refusal(arguments: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("file"), "open = true\nport = 1\n").unwrap();
    let mut command = tympan();
    command.arg("serve").args(arguments).current_dir(&folder).env("RUST_LOG", "warn");
    for free in [["--listen", "127.0.0.1:0"], ["--rtc-port", "0"]] {
        if !arguments.contains(&free[0]) {
            command.args(free);
        }
    }
    within("a refusal", run(&mut command)).await.complaint()
}

#[tokio::test]
async fn a_busy_port_is_named() {
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = tcp.local_addr().unwrap().to_string();
    let line = refusal(&["--listen", &address]).await;
    assert!(line.contains(&address) && line.contains("in use"), "{line}");

    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let port = udp.local_addr().unwrap().port().to_string();
    let line = refusal(&["--rtc-port", &port]).await;
    assert!(line.contains(&port) && line.contains("in use"), "{line}");
}

#[tokio::test]
async fn a_second_server_cannot_share_the_media_port() {
    let first = Server::serve(&["--threads", "2"]).await;
    let port = first.rtc_address().port().to_string();
    let line = refusal(&["--rtc-port", &port, "--threads", "2"]).await;
    assert!(line.contains(&port) && line.contains("in use"), "{line}");
    assert_eq!(first.status(Method::GET, "/healthz", None).await, StatusCode::OK);
}

#[tokio::test]
async fn an_unusable_ice_server_is_named() {
    for (url, expected) in [("turn:localhost", "TYMPAN_TURN_SECRET"), ("localhost", "must start")] {
        let line = refusal(&["--ice-servers", url]).await;
        assert!(line.contains(url) && line.contains(expected), "{line}");
    }
}

#[tokio::test]
async fn a_bad_folder_or_settings_file_is_named() {
    for (arguments, expected) in [
        (["--data", "file/data"], "cannot write to the data folder file/data: Not a directory"),
        (["--media", "absent"], "cannot use absent as the media folder: No such file"),
        (["--media", "file"], "cannot use file as the media folder: it is not a folder"),
        (["--config", "two\nlines"], "cannot read two\\nlines: No such file"),
        (["--config", "file"], "file, line 2: unknown key `port`; the nearest is `rtc-port`"),
    ] {
        let line = refusal(&arguments).await;
        assert!(line.contains(expected), "{line}");
    }
}

#[tokio::test]
async fn settings_come_from_a_file_and_the_secret_from_the_data_folder() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("tympan.toml");
    std::fs::write(&config, "data = 'state'\nmax-rooms = 0\n").unwrap();
    let server = Server::start(tympan().args(["serve", "--config"]).arg(&config)).await;

    let secret = std::fs::read_to_string(folder.path().join("state/secret")).unwrap();
    let create = http().post(server.url("/api/rooms")).bearer_auth(secret.trim());
    let reply = create.body(r#"{"id": "r"}"#).send().await.unwrap();
    assert_eq!(reply.status(), StatusCode::SERVICE_UNAVAILABLE);
    assert!(reply.text().await.unwrap().contains("the limit of 0 rooms"));
    assert!(!server.process.output().contains(secret.trim()));
}

#[tokio::test]
async fn a_bad_offer_gets_its_reason() {
    let server = Server::open().await;
    for (path, offer, reason) in
        [("/rooms/r/whip", "hello", "line 1"), ("/rooms/r/whep", "", "malformed")]
    {
        let request = http().post(server.url(path)).header("Content-Type", "application/sdp");
        let reply = request.body(offer).send().await.unwrap();
        assert_eq!(reply.status(), StatusCode::BAD_REQUEST, "{path}");
        let text = reply.text().await.unwrap();
        assert!(text.contains(reason), "{path}: {text}");
    }
    assert_eq!(server.api(Method::GET, "/rooms", json!(null)).await.1, json!([]));
}

#[tokio::test]
async fn http2_is_spoken_in_cleartext() {
    let server = Server::open().await;
    let client = reqwest::Client::builder().no_proxy().http2_prior_knowledge().build().unwrap();
    let reply = client.get(server.url("/healthz")).send().await.unwrap();
    assert_eq!((reply.version(), reply.status()), (reqwest::Version::HTTP_2, StatusCode::OK));
}

#[tokio::test]
async fn an_interrupt_stops_an_idle_server_cleanly() {
    let mut server = Server::open().await;
    server.process.signal(Signal::SIGINT);
    assert!(server.process.ended().await.success());
}

#[tokio::test]
async fn termination_lets_stored_hls_finish() {
    let clip = clips::input("good/plain.mp4").await;
    let _turn = real_time();
    let mut server = Server::open().await;
    let store = json!({ "type": "hls", "id": "kept", "store": true });
    let play = json!({ "type": "file", "id": "f", "path": server.add_media(&clip), "loop": true });
    for body in [store, play] {
        assert_eq!(server.api(Method::POST, "/rooms/r/endpoints", body).await.0, 201);
    }
    let index = server.folder().join("data/hls/r/kept/index.m3u8");
    let read = async || std::fs::read_to_string(&index).unwrap_or_default();
    let variants = wait_for("a stored playlist", read, |text| !text.is_empty()).await;

    server.process.signal(Signal::SIGTERM);
    assert!(server.process.ended().await.success());
    let media = index.with_file_name(variants.lines().last().unwrap());
    assert!(std::fs::read_to_string(media).unwrap().ends_with("#EXT-X-ENDLIST\n"));
    avsync_check(&index, &["--marks", "1"]).await;
}
