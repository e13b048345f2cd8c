//! Many cameras are recorded, and nobody watches.

use std::path::Path;

use serde_json::{Map, json};
use tokio::time::sleep;
use tympan_integration::programs::ffmpeg;
use tympan_integration::{Process, wait_until};

use super::convert::write_video;
use crate::Bench;
use crate::results::Subject::{MediaMtx, Tympan};
use crate::results::Target;
use crate::servers::{Server, mediamtx_with};

const SOURCE: &str = "127.0.0.1:8554";

pub(super) async fn compare(bench: &mut Bench) {
    let (cameras, folder) = (bench.shrunk(30), tempfile::tempdir().expect("a temporary folder"));
    let (video, url) = (folder.path().join("video.mp4"), format!("rtsp://{SOURCE}/camera"));
    write_video(&video, 1).await;
    let settings = json!({ "logLevel": "info", "rtsp": true, "rtspAddress": SOURCE, "hls": false, "webrtc": false });
    let source = Process::spawn(&mut mediamtx_with(&folder, settings));
    source.line_after("listener opened").await;
    let mut publisher = ffmpeg();
    publisher.args(["-re", "-stream_loop", "-1", "-i"]).arg(&video);
    let _publisher =
        Process::spawn(publisher.args("-c copy -f rtsp -rtsp_transport tcp".split(' ')).arg(&url));
    source.line_after("is publishing").await;

    for subject in bench.chosen(&[Tympan, MediaMtx]) {
        let out = tempfile::tempdir().expect("a temporary folder");
        let server = if subject == Tympan {
            let server = Server::tympan(&["--data", &out.path().to_string_lossy()], bench).await;
            for path in (0..cameras).map(|room| format!("/rooms/{room}/endpoints")) {
                server.post(&path, json!({ "type": "rtsp", "id": "camera", "url": url })).await;
                server.post(&path, json!({ "type": "recording", "id": "always" })).await;
            }
            server
        } else {
            let camera = json!({ "source": url, "rtspTransport": "tcp", "record": true, "recordPath": out.path().join("%path/%s-%f") });
            let paths: Map<_, _> =
                (0..cameras).map(|it| (it.to_string(), camera.clone())).collect();
            Server::mediamtx(json!({ "paths": paths }), bench).await
        };
        wait_until("every camera on the disk", async || videos_in(out.path()).len() == cameras)
            .await;
        // Buffers fill, and allocators settle, only after some GOPs.
        sleep(4 * bench.warm_up()).await;
        let written = || videos_in(out.path()).into_iter().sum::<u64>() as f64;
        let (before, bytes_before) = (server.usage(), written());
        sleep(bench.span()).await;
        let (usage, bytes) = (server.usage(), written() - bytes_before);
        let cost = usage.since(&before);
        let mut run = bench.results.run_of(subject);
        let figure = |what| format!("{cameras} cameras recorded: {what}");
        run.note(figure("CPU, % of a core"), Target::OfBest(1.0), cost.percent_of_core());
        run.note(
            figure("peak memory, MiB"),
            Target::OfBest(1.0),
            usage.peak_resident as f64 / f64::from(1 << 20),
        );
        run.note(
            figure("written, MB a second"),
            Target::None,
            bytes / 1e6 / cost.wall.as_secs_f64(),
        );
        server.stop().await;
    }
}

/// For each folder below `folder` that has media, its size.
fn videos_in(folder: &Path) -> Vec<u64> {
    let paths = || folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let media = paths().filter(|path| path.extension().is_some_and(|it| it == "mp4"));
    let own = media.filter_map(|path| Some(path.metadata().ok()?.len())).reduce(|a, b| a + b);
    own.into_iter().chain(paths().flat_map(|path| videos_in(&path))).collect()
}
