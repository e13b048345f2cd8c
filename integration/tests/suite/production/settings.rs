//! The settings file, variables and flags.

use std::path::PathBuf;

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tempfile::TempDir;
use tympan_integration::programs::tympan;
use tympan_integration::{Server, Signaller, clips, wait_for};

use super::{assert_says, get};
use crate::serve_command::refusal;

fn saved(text: &str) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("tympan.toml");
    std::fs::write(&file, format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap();
    (folder, file)
}

#[tokio::test]
async fn flags_override_variables_and_variables_the_file() {
    let (_folder, file) =
        saved("open = true\nmax-message-bytes = 1\nmax-metadata-bytes = 10\nmax-sdp-bytes = 100");
    let mut command = Server::command(&["--max-sdp-bytes", "300"]);
    command.env("TYMPAN_CONFIG", file).env("TYMPAN_OPEN", "0");
    let server = Server::start(
        command.env("TYMPAN_MAX_METADATA_BYTES", "20").env("TYMPAN_MAX_SDP_BYTES", "200"),
    )
    .await;
    assert_eq!(server.status(Method::GET, "/rooms/r/whip", None).await, 401);
    let join = json!({ "credentials": Server::token("r", None).await });
    let (_, joined) = Signaller::knock(&server.url("/rooms/r/ws"), join).await;
    assert_eq!(joined["limits"], json!({ "message": 1, "metadata": 20, "offer": 300 }));
}

#[tokio::test]
async fn declared_rooms_open_with_their_endpoints_at_every_start() {
    let (folder, file) = saved(
        "media = '.'\n[[rooms]]\nid = 'lobby'\nmax-peers = 3\npublic-hls = true\n\
        [[rooms.endpoints]]\ntype = 'file'\nid = 'clip'\npath = 'clip.mp4'\nloop = true\n\
        [[rooms.endpoints]]\ntype = 'recording'\nid = 'always'\n",
    );
    std::fs::copy(clips::for_webrtc(12).await, folder.path().join("clip.mp4")).unwrap();
    for start in 1..=2 {
        let mut command = tympan();
        command.args(["serve", "--config"]).arg(&file).arg("--data").arg(folder.path());
        let mut server = Server::start(command.env("TYMPAN_SECRET", Server::SECRET)).await;
        let plays = |room: &Value| room["endpoints"][0]["tracks"][1].is_object();
        let room = wait_for("the clip", async || get(&server, "/rooms/lobby").await, plays).await;
        assert_eq!(room["settings"]["max_peers"], 3);
        assert_says(&room["endpoints"][1]["id"], "always-20");
        assert_eq!(server.status(Method::GET, "/rooms/lobby/hls/index.m3u8", None).await, 200);
        assert_eq!(get(&server, "/recordings/lobby").await.as_array().unwrap().len(), start);
        server.process.signal(Signal::SIGTERM);
        assert!(server.process.ended().await.success());
    }
}

#[tokio::test]
async fn a_mistake_in_a_declared_room_stops_the_start_with_its_line() {
    let endpoint = "[[rooms.endpoints]]\nid = 'e'";
    for (rest, line, reason) in [
        ("max-peer = 2".into(), 3, "the nearest is `max_peers`"),
        ("[[rooms]]\nid = 'r'".into(), 4, "declared twice"),
        (endpoint.into(), 3, "missing field `type`"),
        (format!("{endpoint}\ntype = 'file'\npaht = 'a'"), 6, "the nearest is `path`"),
        (format!("{endpoint}\ntype = 'file'\npath = 'a'"), 6, "without --media"),
        (
            format!("{endpoint}\ntype = 'hls'\n[rooms.endpoints.mix]\nbitrat = 1"),
            7,
            "the nearest is `bitrate`",
        ),
    ] {
        let (_folder, file) = saved(&format!("[[rooms]]\nid = 'r'\n{rest}"));
        let complaint = refusal(&["--config", file.to_str().unwrap()]).await;
        assert_says(&complaint, &format!("tympan.toml, line {line}: "));
        assert_says(complaint, reason);
    }
}

#[tokio::test]
async fn settings_that_belong_together_are_asked_for() {
    for (arguments, reason) in [
        (&["--tls-cert", "file"][..], "needs both --tls-cert and --tls-key"),
        (&["--tls-cert", "file", "--tls-key", "file"], "file has no certificate"),
        (&["--token-key-file", "file"], "key 1 has fewer than 32"),
        (&["--webhooks", "http://127.0.0.1:1"], "needs TYMPAN_WEBHOOK_SECRET"),
        (&["--redis", "redis://127.0.0.1:1"], "both --redis and --node-listen"),
        (
            &["--redis", "redis://127.0.0.1:1", "--node-listen", "127.0.0.1:0"],
            "the same TYMPAN_SECRET",
        ),
    ] {
        assert_says(refusal(arguments).await, reason);
    }
}
