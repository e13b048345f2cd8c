//! The flash-and-beep clip goes in by each protocol, and comes out as WebRTC, HLS and a recording.

use std::net::SocketAddr;

use futures::future::join_all;
use serde_json::{Value, json};
use tympan_integration::programs::{avsync_check, ffmpeg, program, recent_ffmpeg, tympan};
use tympan_integration::{
    Browser, Playback, Process, Relay, Server, free_port, http, make_certificate, real_time, run,
    wait_for,
};

use super::{AS_OBS, Ports, SIZE, clip, encoder, publisher, sending, serve, short_gop_clip, show};
use crate::production::{delete, post};

const PASSPHRASE: &str = "correct-horse-battery";

async fn keep(server: &Server, room: &str) {
    let path = format!("/rooms/{room}/endpoints");
    post(server, &path, json!({ "type": "hls", "id": "hls", "store": true })).await;
    post(server, &path, json!({ "type": "recording", "id": "take" })).await;
}

/// Waits for some seconds more than three marks take, ends what [`keep`] began, and judges it.
async fn assert_kept_in_sync(server: &Server, room: &str) {
    let take = async || show(server, &format!("/recordings/{room}/take")).await;
    wait_for("nine seconds", take, |it| it["tracks"][0]["duration"].as_f64() > Some(9.0)).await;
    for id in ["hls", "take"] {
        delete(server, &format!("/rooms/{room}/endpoints/{id}")).await;
    }
    let (data, export) =
        (server.folder().join("data"), server.folder().join(format!("{room}.mp4")));
    let mut command = tympan();
    command
        .arg("export")
        .arg(data.join(format!("recordings/{room}/take")))
        .arg("--out")
        .arg(&export);
    run(&mut command).await.succeeded();
    let hls = avsync_check(data.join(format!("hls/{room}/hls/index.m3u8")), &[]).await;
    println!("{room} as HLS: {hls}{room} as recorded: {}", avsync_check(&export, &[]).await);
}

/// libsrt's tool, and the UDP address that it takes its input at.
fn transmit(url: &str) -> (Process, String) {
    let input = format!("udp://127.0.0.1:{}", free_port());
    let process = Process::spawn(program("srt-live-transmit").args(["-v", &input, url]));
    (process, format!("{input}?pkt_size=1316"))
}

#[tokio::test]
async fn what_obs_sends_plays_by_whep_and_is_in_sync_as_hls_and_recorded_whatever_carries_it() {
    let clip = clip("as-obs.mp4", AS_OBS).await;
    let (browser, folder) = (Browser::launch().await, tempfile::tempdir().unwrap());
    let [certificate, key] = make_certificate(folder.path()).await;
    let mut command = Server::command(&["--open", "--rtmps-listen", "127.0.0.1:0"]);
    command.args(Server::STREAMS).args(["--tls-cert", &certificate, "--tls-key", &key]);
    let secure = Server::start(&mut command).await;
    let mut command = Server::command(&["--open"]);
    command.args(Server::STREAMS).env("TYMPAN_SRT_PASSPHRASE", PASSPHRASE);
    let server = Server::start(&mut command).await;
    let (ports, viewer) = (Ports::of(&server).await, browser.blank().await);
    let rooms = ["rtmp", "srt", "tcp", "udp", "lossy"];
    join_all(rooms.map(|room| keep(&server, room))).await;
    keep(&secure, "rtmps").await;

    let relay = Relay::lossy(ports.srt, 0.05);
    let options = format!("passphrase={PASSPHRASE}&pbkeylen=32&latency=500");
    let (tool, input) =
        transmit(&format!("srt://127.0.0.1:{}?streamid=publish:lossy&{options}", relay.port()));
    tool.line_after("SRT target connected").await;
    let over_tcp = ports.publishing("rtsp", "tcp", "");
    let _encoders = [
        encoder(&clip, &ports.publishing("rtmp", "rtmp", "any")),
        encoder(&clip, &format!("rtmps://{}/rtmps/any", secure.address_of("RTMPS on TCP").await)),
        encoder(&clip, &format!("{}&passphrase={PASSPHRASE}", ports.publishing("srt", "srt", ""))),
        Process::spawn(&mut sending(ffmpeg(), &clip, "-rtsp_transport tcp", &over_tcp)),
        encoder(&clip, &ports.publishing("rtsp", "udp", "")),
        encoder(&clip, &input),
    ];
    for (room, kind) in rooms.into_iter().zip(["rtmp", "srt", "rtsp", "rtsp", "srt"]) {
        publisher(&server, room, kind).await;
        let transcoder = show(&server, &format!("/rooms/{room}/endpoints/transcoder")).await;
        assert!(transcoder["tracks"].is_null(), "HLS needs no transcoding: {transcoder}");
    }
    viewer.close().await;
    for room in rooms {
        let viewer = browser.play_whep(&server.url(&format!("/rooms/{room}/whep"))).await;
        let plays = |now: &Playback| {
            now.changes >= 10 && (now.width, now.height) == SIZE && now.sounds(1_000.0)
        };
        viewer.plays(room, plays).await;
        viewer.close().await;
    }
    drop(browser);
    for room in rooms {
        assert_kept_in_sync(&server, room).await;
    }
    assert_kept_in_sync(&secure, "rtmps").await;
}

fn codecs(endpoint: &Value) -> Vec<&str> {
    let tracks = endpoint["tracks"].as_array().unwrap().iter();
    let mut codecs: Vec<_> = tracks.map(|track| track["codec"].as_str().unwrap()).collect();
    codecs.sort_unstable();
    codecs
}

#[tokio::test]
async fn h265_av1_opus_and_layers_come_by_enhanced_rtmp_and_by_srt() {
    let (brief, yuv) = ("-t 30 -g 30", "-pix_fmt yuv420p");
    let h265 = format!("{brief} {yuv} -c:v libx265 -preset ultrafast -x265-params log-level=error");
    let h265 = clip("h265.mp4", &format!("{h265} -c:a libopus")).await;
    let av1 = format!("{brief} {yuv} -c:v libaom-av1 -usage realtime -cpu-used 8 -c:a aac");
    let av1 = clip("av1.mp4", &av1).await;
    let layers = format!("-map 0:v -map 0:v -map 1:a -s:v:1 160x90 {brief} {AS_OBS}");
    let layers = clip("layers.mp4", &layers).await;
    let (_turn, (server, ports)) = (real_time(), serve(&["--open"]).await);
    let cases = [
        ("h265", "rtmp", &h265, ["H.265", "Opus"]),
        ("av1", "rtmp", &av1, ["AAC", "AV1"]),
        ("layers", "rtmp", &layers, ["AAC", "H.264"]),
        ("ts", "srt", &h265, ["H.265", "Opus"]),
    ];
    let send = async |(room, protocol, clip, wanted): (_, _, &std::path::PathBuf, _)| {
        keep(&server, room).await;
        let url = ports.publishing(protocol, room, "any");
        // The recent one is built without SRT.
        let ffmpeg = if protocol == "srt" { ffmpeg() } else { recent_ffmpeg() };
        let _encoder = Process::spawn(&mut sending(ffmpeg, clip, "-map 0", &url));
        assert_eq!(codecs(&publisher(&server, room, protocol).await), wanted);
        if room == "layers" {
            let index =
                http().get(server.url("/rooms/layers/hls/index.m3u8")).send().await.unwrap();
            let index = index.text().await.unwrap();
            assert!(index.contains("=320x180") && index.contains("=160x90"), "{index}");
        }
        assert_kept_in_sync(&server, room).await;
    };
    join_all(cases.map(send)).await;
}

#[tokio::test]
async fn an_srt_listener_is_pulled_through_loss_and_again_after_it_has_gone() {
    let clip = short_gop_clip().await;
    let (_turn, server) = (real_time(), Server::open().await);
    let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
    let options = format!("passphrase={PASSPHRASE}&pbkeylen=24");
    let listen = || encoder(&clip, &format!("srt://{address}?mode=listener&{options}"));
    let (first, relay) = (listen(), Relay::lossy(address, 0.05));
    keep(&server, "r").await;
    let url = format!("srt://127.0.0.1:{}?latency=500&{options}", relay.port());
    post(&server, "/rooms/r/endpoints", json!({ "type": "srt", "id": "truck", "url": url })).await;
    let tracks = publisher(&server, "r", "srt").await["tracks"].clone();
    assert_kept_in_sync(&server, "r").await;

    let truck = async || show(&server, "/rooms/r/endpoints/truck").await;
    drop(first);
    wait_for("the loss", truck, |it| it["metadata"]["reason"].is_string()).await;
    let _second = listen();
    let again = wait_for("media", truck, |it| it["metadata"] == json!({ "state": "live" })).await;
    assert_eq!(again["tracks"], tracks);
    assert!(!server.process.output().contains(PASSPHRASE));
}
