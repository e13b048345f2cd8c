//! From a canvas in Chromium, by WHIP and LL-HLS, to the picture in hls.js.

use serde::Deserialize;
use serde_json::json;
use tokio::time::sleep;
use tympan_integration::{Browser, wait_for};

use crate::Bench;
use crate::results::Subject::{MediaMtx, Tympan};
use crate::results::{Target, percentile};
use crate::servers::Server;

/// In seconds, down to the shortest that the server takes.
const SHORTER_PARTS: [f64; 2] = [0.1, 0.05];

/// `Lap` of `client/testing/stopwatch.ts`.
#[derive(Debug, Deserialize)]
struct Lap {
    delays: Vec<f64>,
    stalls: u32,
}

pub(super) async fn compare(bench: &mut Bench) {
    for subject in bench.chosen(&[Tympan, MediaMtx]) {
        let server = Server::start(subject, bench).await;
        watch(bench, server, "Camera to hls.js", Target::OfBest(1.0)).await;
    }
    for part in SHORTER_PARTS {
        let server = Server::start(Tympan, bench).await;
        server.post("/rooms", json!({ "id": "1" })).await;
        let hls = json!({ "type": "hls", "id": "hls", "part_duration": part });
        server.post("/rooms/1/endpoints", hls).await;
        let figure = format!("Camera to hls.js, parts of {part} s");
        watch(bench, server, &figure, Target::None).await;
    }
}

async fn watch(bench: &mut Bench, server: Server, figure: &str, target: Target) {
    let browser = Browser::launch().await;
    let page = browser.blank().await;
    page.run(&format!("probe.publishStopwatch({:?})", server.url(1, "whip"))).await;
    let sent = async || page.eval::<u32>("probe.framesSent()").await;
    wait_for("the camera's first second", sent, |frames| *frames >= 30).await;
    page.run(&format!("probe.playHls({:?})", server.url(1, "hls/index.m3u8"))).await;

    let lap = async || page.eval::<Lap>("probe.lap()").await;
    wait_for("a picture", lap, |lap| !lap.delays.is_empty()).await;
    sleep(bench.warm_up()).await;
    lap().await;
    sleep(bench.span().max(std::time::Duration::from_secs(bench.shrunk(60) as u64))).await;
    let Lap { mut delays, stalls } = lap().await;

    let mut run = bench.results.run_of(server.subject);
    let delay = percentile(&mut delays, 50).unwrap_or(f64::NAN);
    run.note(format!("{figure}: median delay, ms"), target, delay);
    run.note(format!("{figure}: stalls"), Target::AtMost(0.0), stalls.into());
    page.close().await;
    server.stop().await;
}
