//! Rooms are pushed to MediaMTX and to FFmpeg.

use std::net::SocketAddr;
use std::path::Path;

use futures::future::join_all;
use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::{avsync_check, ffmpeg, program};
use tympan_integration::{
    Browser, Caller, EventStream, Person, Process, Route, Server, free_port, make_certificate,
    real_time, run, wait_for,
};

use super::show::{has_at_bottom, is_near, picture_at, write_png};
use super::{AS_OBS, assert_plays_in_sync, clip, encoder, judge, serve, short_gop_clip, show};
use crate::production::{assert_says, delete, patch, post};

const ENDPOINTS: &str = "/rooms/r/endpoints";
const KEY: &str = "live_4711_secret";

async fn reaches(server: &Server, id: &str, state: &str) -> Value {
    let look = async || show(server, &format!("{ENDPOINTS}/{id}")).await["metadata"].clone();
    wait_for(&format!("{id} to be {state}"), look, |it| it["state"] == state).await
}

/// Its path in the API.
async fn first_peer(server: &Server) -> String {
    let id = async || show(server, "/rooms/r/peers").await[0]["id"].as_str().map(String::from);
    format!("/rooms/r/peers/{}", wait_for("a peer", id, Option::is_some).await.unwrap())
}

async fn start_mediamtx(folder: &Path) -> Process {
    let server = Process::spawn(program("mediamtx").arg("mediamtx.yml").current_dir(folder));
    server.line_after("[SRT] listener opened").await;
    server
}

#[tokio::test]
async fn a_call_mixed_with_a_logo_reaches_mediamtx_by_rtmp_and_srt_and_again_after_it_is_killed() {
    let (chromium, firefox) = (Browser::launch().await, Browser::firefox().await);
    let (server, folder) = (Server::open().await, tempfile::tempdir().unwrap());
    let [rtmp, srt, rtsp] = [(); 3].map(|()| SocketAddr::from(([127, 0, 0, 1], free_port())));
    let settings = json!({
        "hls": false, "webrtc": false, "rtspTransports": ["tcp"], "paths": { "all_others": {} },
        "rtmpAddress": rtmp, "srtAddress": srt, "rtspAddress": rtsp,
    });
    std::fs::write(folder.path().join("mediamtx.yml"), settings.to_string()).unwrap();
    let mut mediamtx = start_mediamtx(folder.path()).await;

    // One flashes and beeps. The other is muted, since it has a steady tone.
    let guest = Caller::open(&firefox, Person::new("guest", [0, 0, 255], 1_000.0)).await;
    let host = chromium.blank().await;
    guest.join(&server.url("/rooms/r/ws"), Route::Any).await;
    let peer = first_peer(&server).await;
    patch(&server, &peer, json!({ "audio_muted": true })).await;
    host.run(&format!("probe.publishMarks({:?}, 'red', 1000)", server.url("/rooms/r/whip"))).await;

    write_png(&server, "logo.png", "lime", "40x40").await;
    let logo = json!({ "image": "logo.png", "x": -4, "y": 4 });
    let mix = json!({ "width": 640, "height": 180, "overlays": [logo], "mute_marks": true });
    let targets = [
        ("rtmp", format!("rtmp://{rtmp}/live/{KEY}")),
        ("srt", format!("srt://{srt}?streamid=publish:{KEY}")),
    ];
    for (id, url) in &targets {
        post(&server, ENDPOINTS, json!({ "type": "restream", "id": id, "url": url, "mix": mix }))
            .await;
    }
    let arrives = async |(id, path): (&str, String)| {
        reaches(&server, id, "live").await;
        let url = format!("rtsp://{rtsp}/{path}");
        // A busy browser draws a flash late now and then.
        let read = async || judge(&url, "-rtsp_transport tcp", 7).await;
        println!("{id}: {}", wait_for("marks in sync", read, |it| it.starts_with("ok")).await);
        let picture = picture_at(&url).await;
        let colours = [picture(0.96, 0.13), picture(0.25, 0.3), picture(0.75, 0.3)];
        for wanted in [[0, 255, 0], [0, 0, 255], [255, 0, 0]] {
            assert!(colours.iter().any(|seen| is_near(*seen, wanted)), "{wanted:?} in {colours:?}");
        }
        assert!(has_at_bottom(picture, [200, 30, 30]), "the guest's mute is marked");
    };
    let paths = || [("rtmp", format!("live/{KEY}")), ("srt", KEY.to_owned())];
    join_all(paths().map(arrives)).await;
    let listed = show(&server, ENDPOINTS).await;
    let mixers = listed.as_array().unwrap().iter().filter(|it| it["type"] == "mixer");
    assert_eq!(mixers.count(), 1, "{listed}");

    let mut events = EventStream::open(&server, "/api/rooms/r/events").await;
    mediamtx.signal(Signal::SIGKILL);
    mediamtx.ended().await;
    let failing = [events.until("restream.failing").await, events.until("restream.failing").await];
    let health = show(&server, "/health").await;
    let _mediamtx = start_mediamtx(folder.path()).await;
    join_all(paths().map(arrives)).await;
    let said = format!("{listed}{failing:?}{health}{}", server.process.output());
    assert!(!said.contains(KEY), "{said}");

    for (id, _) in targets {
        delete(&server, &format!("{ENDPOINTS}/{id}")).await;
    }
    let listed = async || show(&server, ENDPOINTS).await.to_string();
    wait_for("the mixer to go", listed, |it| !it.contains("mixer")).await;
}

/// The decode times of one stream's packets, and whether each is a keyframe.
async fn packets(file: &Path, stream: &str) -> Vec<(f64, bool)> {
    let mut probe = program("ffprobe");
    probe.args(["-v", "error", "-select_streams", stream, "-of", "csv=p=0"]);
    let listed = run(probe.args(["-show_entries", "packet=dts_time,flags"]).arg(file)).await;
    let packet = |line: &str| {
        line.split_once(',').map(|(time, flags)| (time.parse().unwrap(), flags.starts_with('K')))
    };
    listed.succeeded().lines().filter_map(packet).collect()
}

#[tokio::test]
async fn one_connection_outlasts_a_long_gop_a_mute_a_pause_and_another_publisher() {
    let obs = clip("as-obs.mp4", AS_OBS).await;
    let vp8 = clip("vp8.webm", "-c:v libvpx -deadline realtime -g 30 -c:a libopus").await;
    let (_turn, (server, ports)) = (real_time(), serve(&["--open"]).await);
    let (url, file) =
        (format!("rtmp://127.0.0.1:{}/live/key", free_port()), server.folder().join("got.flv"));
    let mut service = ffmpeg();
    service.args(["-listen", "1", "-i", &url, "-c", "copy", "-flush_packets", "1"]).arg(&file);
    let mut service = Process::spawn(&mut service);
    let has_got = async |seconds: f64| {
        let length = async || match file.metadata().is_ok_and(|it| it.len() > 4_000) {
            true => packets(&file, "a").await.last().map_or(0.0, |it| it.0),
            false => 0.0,
        };
        let before = length().await;
        wait_for("media", length, |now| *now >= before + seconds).await
    };
    post(&server, ENDPOINTS, json!({ "type": "restream", "id": "out", "url": url })).await;
    reaches(&server, "out", "idle").await;

    let first = encoder(&obs, &ports.publishing("rtmp", "r", "any"));
    let settled = has_got(7.0).await;
    let peer = first_peer(&server).await;
    has_got(3.0).await;
    patch(&server, &peer, json!({ "audio_muted": true, "video_muted": true })).await;
    has_got(3.0).await;
    drop(first);
    has_got(3.0).await;
    post(
        &server,
        ENDPOINTS,
        json!({ "type": "file", "id": "file", "path": server.add_media(&vp8) }),
    )
    .await;
    has_got(6.0).await;
    delete(&server, &format!("{ENDPOINTS}/out")).await;
    service.ended().await;

    println!("{}", avsync_check(&file, &["--marks", "6"]).await);
    let (video, audio) = (packets(&file, "v").await, packets(&file, "a").await);
    let steps = |times: Vec<f64>| times.windows(2).map(|it| it[1] - it[0]).collect::<Vec<_>>();
    let audio = steps(audio.iter().map(|it| it.0).collect());
    assert!(audio.iter().all(|step| (0.019..0.024).contains(step)), "{audio:?}");
    let frames = steps(video.iter().map(|it| it.0).collect());
    assert!(frames.iter().all(|step| (0.0005..1.5).contains(step)), "{frames:?}");
    let gops =
        steps(video.iter().filter(|it| it.1 && it.0 > settled - 3.0).map(|it| it.0).collect());
    assert!(gops.len() > 5 && gops.iter().all(|gop| *gop <= 4.0), "{gops:?}");
}

#[tokio::test]
async fn rtmps_needs_a_trusted_certificate_and_a_refusal_is_told_without_the_key() {
    let (clip, folder) = (short_gop_clip().await, tempfile::tempdir().unwrap());
    let (_turn, [certificate, key]) = (real_time(), make_certificate(folder.path()).await);
    let tls = ["--rtmps-listen", "127.0.0.1:0", "--tls-cert", &certificate, "--tls-key", &key];
    let (far, ports) = serve(&tls).await;
    let (address, token) = (far.address_of("RTMPS on TCP").await, Server::token("far", None).await);
    let trusting =
        Server::start(Server::command(&["--open"]).env("SSL_CERT_FILE", &certificate)).await;
    let wary = Server::open().await;
    for (server, id, key) in
        [(&trusting, "good", &*token), (&trusting, "wrong", KEY), (&wary, "wary", KEY)]
    {
        let file =
            json!({ "type": "file", "id": format!("{id}-file"), "path": server.add_media(&clip) });
        post(server, ENDPOINTS, file).await;
        let url = format!("rtmps://{address}/far/{key}");
        post(server, ENDPOINTS, json!({ "type": "restream", "id": id, "url": url })).await;
    }
    assert_says(&reaches(&wary, "wary", "waiting").await["reason"], "certificate");
    assert_says(&reaches(&trusting, "wrong", "waiting").await["reason"], "BadName");
    reaches(&trusting, "good", "live").await;
    assert_plays_in_sync(&ports.reading("rtsp", "far", &token), "").await;

    for url in [
        format!("http://127.0.0.1/{KEY}"),
        format!("rtmp://a:{KEY}@127.0.0.1/live/x"),
        format!("srt://127.0.0.1?{KEY}"),
    ] {
        let body = json!({ "type": "restream", "id": "bad", "url": url });
        let (status, reply) = wary.api(Method::POST, ENDPOINTS, body).await;
        assert!(
            status == 400 && reply["field"] == "url" && !reply.to_string().contains(KEY),
            "{reply}"
        );
    }
    let logs = [trusting, wary, far].map(|server| server.process.output()).concat();
    assert!(!logs.contains(KEY) && !logs.contains(&token), "{logs}");
}
