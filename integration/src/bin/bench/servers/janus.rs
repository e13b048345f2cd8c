//! Janus's video rooms, through its HTTP API.

use std::path::Path;

use serde_json::{Value, json};
use str0m::RtcConfig;
use tokio::process::Command;
use tympan::Codec;
use tympan_integration::programs::program;
use tympan_integration::rtc::{Connection, Offer};
use tympan_integration::{http, wait_for};

use crate::load::config;

pub(super) const ADDRESS: &str = "127.0.0.1:8088";

/// One event loop is its cheapest setting on one core.
const SETTINGS: [(&str, &str); 3] = [
    (
        "janus.jcfg",
        r#"general: { debug_level = 2; session_timeout = 0; event_loops = 1 }
        nat: { ice_lite = true; ignore_mdns = true }
        plugins: { disable = "libjanus_audiobridge.so,libjanus_duktape.so,libjanus_echotest.so,"
            "libjanus_lua.so,libjanus_nosip.so,libjanus_recordplay.so,libjanus_sip.so,"
            "libjanus_streaming.so,libjanus_textroom.so,libjanus_videocall.so,"
            "libjanus_voicemail.so" }
        transports: { disable = "libjanus_mqtt.so,libjanus_nanomsg.so,libjanus_pfunix.so,"
            "libjanus_rabbitmq.so,libjanus_websockets.so" }"#,
    ),
    ("janus.plugin.videoroom.jcfg", "general: {}"),
    (
        "janus.transport.http.jcfg",
        r#"general: { json = "compact"; base_path = "/janus"; http = true; port = 8088;
            ip = "127.0.0.1" }"#,
    ),
];

pub(super) fn command(folder: &Path) -> Command {
    for (name, text) in SETTINGS {
        std::fs::write(folder.join(name), text).expect("a settings file");
    }
    let mut command = program("janus");
    command.arg("--configs-folder").arg(folder);
    command
}

pub(super) async fn create_room(room: usize) {
    let create =
        json!({ "request": "create", "room": room, "publishers": 50, "videocodec": "h264" });
    Handle::attach().await.ask(create, None).await;
}

pub(super) async fn publish(room: usize, id: usize, offer: Offer) -> Connection<()> {
    let join =
        json!({ "request": "joinandconfigure", "ptype": "publisher", "room": room, "id": id });
    let exchange = async |sdp: &str| {
        ((), description(&Handle::attach().await.ask(join, Some(("offer", sdp))).await))
    };
    Connection::offering(offer, config(), exchange).await
}

/// Waits until this many can be subscribed to, which is a moment after they have connected.
pub(super) async fn has_publishers(room: usize, count: usize) {
    let handle = Handle::attach().await;
    let list =
        async || handle.ask(json!({ "request": "listparticipants", "room": room }), None).await;
    let all_publish = |reply: &Value| {
        let listed = reply["plugindata"]["data"]["participants"].as_array().into_iter().flatten();
        listed.filter(|each| each["publisher"] == true).count() == count
    };
    wait_for("Janus's publishers", list, all_publish).await;
}

/// One connection that receives all tracks of these publishers.
pub(super) async fn subscribe(
    room: usize,
    ids: impl IntoIterator<Item = usize>,
    config: RtcConfig,
) -> Connection<()> {
    let streams: Vec<_> = ids.into_iter().map(|id| json!({ "feed": id })).collect();
    let join =
        json!({ "request": "join", "ptype": "subscriber", "room": room, "streams": streams });
    let handle = Handle::attach().await;
    let theirs = description(&handle.ask(join, None).await);
    let ours = Offer::receiving([Codec::H264, Codec::Opus]);
    let (connection, answer) = Connection::answering(ours, config, &theirs);
    handle.ask(json!({ "request": "start" }), Some(("answer", &answer))).await;
    connection
}

fn description(reply: &Value) -> String {
    reply["jsep"]["sdp"].as_str().unwrap_or_else(|| panic!("no SDP in {reply}")).into()
}

/// A session with the video room plugin attached.
struct Handle {
    session: String,
    url: String,
}

impl Handle {
    async fn attach() -> Self {
        let root = format!("http://{ADDRESS}/janus");
        let created = post(&root, json!({ "janus": "create" })).await;
        let session = format!("{root}/{}", created["data"]["id"]);
        let attach = json!({ "janus": "attach", "plugin": "janus.plugin.videoroom" });
        let url = format!("{session}/{}", post(&session, attach).await["data"]["id"]);
        Self { session, url }
    }

    /// The plugin's reply, which to most requests comes later, among the session's events.
    async fn ask(&self, body: Value, sdp: Option<(&str, &str)>) -> Value {
        let mut message = json!({ "janus": "message", "body": body });
        if let Some((kind, sdp)) = sdp {
            message["jsep"] = json!({ "type": kind, "sdp": sdp, "trickle": false });
        }
        let mut reply = post(&self.url, message).await;
        if reply["janus"] == "ack" {
            let next_event = async || read(http().get(&self.session)).await;
            reply = wait_for("Janus", next_event, |event| event["transaction"].is_string()).await;
        }
        assert!(reply["plugindata"]["data"]["error"].is_null(), "{reply}");
        reply
    }
}

async fn post(url: &str, mut message: Value) -> Value {
    message["transaction"] = "only".into();
    read(http().post(url).json(&message)).await
}

async fn read(request: reqwest::RequestBuilder) -> Value {
    let reply: Value = request.send().await.expect("a reply").json().await.expect("JSON");
    assert!(reply["janus"] != "error", "{reply}");
    reply
}
