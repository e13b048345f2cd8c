//! WebRTC stacks other than browsers': GStreamer, with its RSA certificate, and aiortc.

use tokio::process::Command;
use tympan_integration::programs::{ffmpeg, repository};
use tympan_integration::{EventStream, Process, Relay, Server, Shape, real_time, run};

/// Debian's own Python has both.
fn start(client: &str, arguments: &[&str]) -> Process {
    let script = repository().join(format!("integration/peers/{client}_peer.py"));
    Process::spawn(Command::new("/usr/bin/python3").arg(script).args(arguments))
}

async fn reports(viewer: &mut Process, what: &str, wanted: &[u32], within: u32) {
    let line = viewer.line_after(&format!("{what} is ")).await;
    let got = Vec::from_iter(line.split(' ').map(|number| number.parse::<u32>().unwrap()));
    assert!(got.iter().zip(wanted).all(|(a, b)| a.abs_diff(*b) <= within), "{what} is {got:?}");
}

#[tokio::test]
async fn gstreamer_publishes_and_aiortc_watches() {
    let (_turn, server) = (real_time(), Server::open().await);
    let publisher = start("gstreamer", &["publish", &server.url("/rooms/r/whip")]);
    publisher.line_after("connected").await;
    let mut viewer = start("aiortc", &["watch", &server.url("/rooms/r/whep")]);
    reports(&mut viewer, "frame 30", &[255, 0, 0], 8).await;
    reports(&mut viewer, "sound 50", &[440], 50).await;
}

/// A blue picture in H.264, and a tone. A patch of noise gives it a camera's bit rate: RTCP gets a
/// share of that, and at a still picture's GStreamer may ask for only two packets a second (RFC 4585 §3.5).
async fn publish_from_aiortc(server: &Server) -> Process {
    let clip = server.folder().join("blue.mkv");
    let sources = "-f lavfi -i color=blue:320x180:30[blue];\
        color=gray:24x24:30,noise=alls=100:allf=t[noise];[blue][noise]overlay=160:80 \
        -f lavfi -i sine=440:r=48000 -c:a flac";
    // aiortc stops at the end of a file, so it is longer than the waits of any test.
    let rest = ["-t", "240", "-preset", "ultrafast"];
    run(ffmpeg().args(sources.split(' ')).args(rest).arg(&clip)).await.succeeded();
    let publisher =
        start("aiortc", &["publish", &server.url("/rooms/r/whip"), clip.to_str().unwrap()]);
    publisher.line_after("connected").await;
    publisher
}

#[tokio::test]
async fn aiortc_publishes_and_gstreamer_watches_h264_as_it_is() {
    let (_turn, server) = (real_time(), Server::open().await);
    let _publisher = publish_from_aiortc(&server).await;
    let mut viewer = start("gstreamer", &["watch", &server.url("/rooms/r/whep")]);
    reports(&mut viewer, "frame 30", &[0, 0, 255], 8).await;
    let (_, room) = server.api(reqwest::Method::GET, "/rooms/r", serde_json::Value::Null).await;
    assert_eq!(room.to_string().matches("\"H.264\"").count(), 1, "it is transcoded: {room}");
}

/// What the viewer makes of our video packets and sender reports, once it has 160 frames.
async fn has_sane_statistics(viewer: &mut Process) {
    let line = viewer.line_after("statistics ").await;
    let stats: serde_json::Value = serde_json::from_str(&line).unwrap();
    let [received, lost, jitter, sent] =
        ["received", "lost", "jitter", "sent"].map(|name| stats[name].as_f64().unwrap());
    assert!(received >= 100.0 && lost.abs() < 0.2 * received && jitter < 1.0, "{line}");
    // A report is some seconds old.
    assert!((0.2..1.3).contains(&(sent / received)), "{line}");
}

/// Without retransmissions, so many frames in a row would come once in 3,000 tries.
#[tokio::test]
async fn losses_are_repaired_with_rtx_and_without() {
    let (_turn, server) = (real_time(), Server::open().await);
    let _publisher = publish_from_aiortc(&server).await;
    let wide = Shape { rate: 10_000_000, loss: 0.0 };
    for (client, role) in
        [("gstreamer", "repair"), ("aiortc", "repair"), ("aiortc", "repair-plainly")]
    {
        let relay = Relay::to(server.rtc_address(), wide);
        let port = relay.port().to_string();
        let mut viewer = start(client, &[role, &server.url("/rooms/r/whep"), &port]);
        viewer.line_after("frame 5 is").await;
        relay.set(Shape { loss: 0.05, ..wide });
        viewer.line_after("unbroken for 160 ").await;
        // aiortc reports on one SSRC of a receiver, which is that of RTX where there is one.
        if (client, role) != ("aiortc", "repair") {
            has_sane_statistics(&mut viewer).await;
        }
    }
}

#[tokio::test]
async fn a_failed_handshake_ends_the_session_with_its_reason() {
    let server = Server::open().await;
    let mut events = EventStream::open(&server, "/api/events").await;
    let _viewer = start("aiortc", &["watch-weakly", &server.url("/rooms/r/whep")]);
    let failed = events.until("endpoint.failed").await;
    let reason = failed["reason"].as_str().unwrap();
    assert!(
        reason.contains("the DTLS handshake failed: ") && !reason.contains("error:"),
        "{reason}"
    );
}
