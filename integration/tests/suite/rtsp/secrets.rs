//! Passwords reach the camera, and nothing else.

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};
use tympan::rtsp::{Fault, RtspSource, State};
use tympan_integration::programs::tympan;
use tympan_integration::{Server, run, wait_until};

use super::camera::Camera;
use super::*;

/// The start of the Basic credentials, which is all that a wrong password shares with the right.
const BASIC: &str = "dmlld2VyOm9wZW5Ac2VzYW1l";
const EVERY_LOG: &str = "trace";

#[track_caller]
fn assert_discreet(text: impl ToString) {
    let text = text.to_string();
    assert!([GIVEAWAY, BASIC].iter().all(|secret| !text.contains(secret)), "{text}");
}

#[tokio::test]
async fn a_password_may_be_pasted_encoded_or_given_apart() {
    let camera = Camera::start(|_| {}).await;
    let with = |password| RtspSource::new(&camera.url().replace(PASSWORD, password)).unwrap();
    for source in [with(PASSWORD), with("open%40sesame%231"), with("x").credentials(USER, PASSWORD)]
    {
        assert_discreet(format!("{source:#?}"));
        assert_eq!(Room::new(source).settles().await, State::Playing);
    }
    let anonymous = camera.url().replace(&format!("{USER}:{PASSWORD}@"), "");
    for (source, cause) in
        [(with("sesame?"), "refuses"), (RtspSource::new(&anonymous).unwrap(), "wants")]
    {
        let error = Room::new(source).fails().await;
        assert!(error.fault() == Fault::Unauthorized && error.to_string().contains(cause));
    }
}

#[test]
fn a_url_shows_only_its_host_and_a_bad_one_is_not_quoted() {
    for (url, address) in [
        ("RTSP://u:sesame?x@127.0.0.1", "127.0.0.1:554"),
        ("rtsp://[::1]:8554/user=u&password=sesame", "[::1]:8554"),
        ("rtsps://u:sesame@127.0.0.1", "127.0.0.1:322"),
        ("rtsp://localhost/a@b?token=sesame", "localhost:554"),
    ] {
        let source = RtspSource::new(url).unwrap();
        assert_eq!(source.address(), address);
        assert_discreet(format!("{source:?}"));
    }
    for (url, cause) in [
        ("u:sesame@127.0.0.1", "must begin with rtsp://"),
        ("rtsp://u:sesame", "host or port"),
        ("rtsp://u:sesame@/cam", "host or port"),
        ("rtsp://u:a@sesame/b@127.0.0.1", "%2F"),
    ] {
        let error = RtspSource::new(url).unwrap_err();
        assert!(error.to_string().contains(cause), "{url}: {error}");
        assert_discreet(format!("{error} {error:?}"));
    }
}

#[tokio::test]
async fn the_server_tells_the_state_and_never_the_password() {
    let mut command = tympan();
    command.arg("serve").env("TYMPAN_SECRET", Server::SECRET).env("RUST_LOG", EVERY_LOG);
    let (camera, server) = tokio::join!(Camera::start(|_| {}), Server::start(&mut command));
    let ((_socket, closed), url) = (closed_port(), camera.url());
    let apart = json!({ "url": url.replace(PASSWORD, ""), "username": USER, "password": PASSWORD });
    let bad_control = format!("v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\n{url}\r\n");
    for (options, description, field, value) in [
        (json!({ "url": url }), None, "state", "playing"),
        (apart, None, "state", "playing"),
        (json!({ "url": url, "on_demand": true }), None, "state", "idle"),
        (json!({ "url": url.replace("#1", "#2") }), None, "fault", "unauthorized"),
        (json!({ "url": closed }), None, "fault", "unreachable"),
        (json!({ "url": url, "transport": "udp" }), None, "fault", "unsupported"),
        (json!({ "url": url }), Some(bad_control), "fault", "protocol"),
    ] {
        camera.script(|script| script.description = description);
        assert_discreet(add_camera(&server, options).await);
        assert_discreet(camera_shows(&server, field, value).await);
        assert_discreet(server.api(Method::GET, "/rooms", Value::Null).await.1);
        let (status, _) = server.api(Method::DELETE, ENDPOINT, Value::Null).await;
        assert_eq!(status, StatusCode::NO_CONTENT);
    }
    assert_eq!(camera.times_asked("TEARDOWN"), 2);

    add_camera(&server, json!({ "url": closed, "give_up_after": 0 })).await;
    let is_gone = async || server.api(Method::GET, ENDPOINT, Value::Null).await.0 == 404;
    wait_until("the endpoint to give up", is_gone).await;
    let refusals = || server.process.output().matches("Connection refused").count();
    wait_until("its reason in the log", async || refusals() >= 2).await;
    assert_discreet(server.process.output());
}

#[tokio::test]
async fn the_api_names_a_bad_field_without_quoting_it() {
    let (server, (_socket, url)) = (Server::open().await, closed_port());
    for (options, field) in [
        (json!({}), "`url`"),
        (json!({ "url": url.replace("rtsp", "http") }), "url: "),
        (json!({ "url": url, "username": USER, "password": 31_337 }), "password: "),
        (json!({ "url": url, "password": PASSWORD }), "password: "),
        (json!({ "url": url, "transport": "pigeon" }), "transport: "),
        (json!({ "url": url, "timeout": 0 }), "timeout: "),
        (json!({ "url": url, "give_up_after": -1 }), "give_up_after: "),
        (json!({ "url": url, "pass": PASSWORD }), "`pass`"),
    ] {
        let (status, reply) = post_camera(&server, options).await;
        let reason = reply["error"].as_str().unwrap();
        assert_eq!(status, StatusCode::BAD_REQUEST);
        assert!(reason.contains(field) && !reason.contains("31337"), "{reason}");
        assert_discreet(reason);
    }
}

#[tokio::test]
async fn the_command_names_what_is_wrong_at_the_start_and_leaves_nothing() {
    let (camera, (_socket, closed)) = (Camera::start(|_| {}).await, closed_port());
    let (folder, file) = (tempfile::tempdir().unwrap(), tempfile::NamedTempFile::new().unwrap());
    let (out, unwritable) = (folder.path().join("out"), file.path().join("out"));
    for (inputs, out, cause) in [
        (vec![camera.url().replace("#1", "#2")], &out, "refuses the user name or password"),
        (vec![closed.clone()], &out, "unreachable"),
        (vec![closed.replace("rtsp:", "rtsps:")], &out, "unreachable"),
        (vec![closed.replace("://", ":/")], &out, "must begin with rtsp://"),
        (vec!["talk.mp4".into(), closed], &out, "cannot be mixed"),
        (vec![camera.url()], &unwritable, unwritable.to_str().unwrap()),
    ] {
        let line = run(tympan().arg("hls").args(inputs).arg("--out").arg(out)).await.complaint();
        assert!(line.contains(cause) && !out.exists(), "{line}");
        assert_discreet(line);
    }
}

#[tokio::test]
async fn commands_that_take_no_camera_do_not_quote_its_url() {
    let url = format!("rtsp://{USER}:{PASSWORD}@127.0.0.1/");
    for command in ["detect", "export"] {
        let line = run(tympan().args([command, &url, "--out", "none.mp4"])).await.complaint();
        assert!(line.contains("does not read cameras"), "{line}");
        assert_discreet(line);
    }
}
