//! A short clip from a long recording.

use std::path::Path;
use std::time::{Duration, Instant};

use chrono::{DateTime, SecondsFormat, Utc};
use tympan::Engine;
use tympan::file::FileSource;
use tympan::recording::report::Report;
use tympan::recording::{Recorder, Recording};
use tympan_integration::{bytes_read, http, secs};

use super::convert::write_video;
use crate::Bench;
use crate::results::Subject::Tympan;
use crate::results::Target;
use crate::servers::Server;

const PIECES: u32 = 24;

pub(super) async fn measure(bench: &mut Bench) {
    let server = Server::tympan(&[], bench).await;
    let (folder, repeats) = (server.ours().folder(), bench.shrunk(360));
    write_video(&folder.join("video.mp4"), repeats).await;
    let report =
        record_a_day(&folder.join("video.mp4"), &folder.join("data/recordings/1/day")).await;
    nix::unistd::sync();

    let date = |share: f64, seconds| {
        let time = report.started + report.duration.mul_f64(share) + secs(seconds);
        DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Millis, true)
    };
    let (mut slowest, mut most_read) = (Duration::ZERO, 0.0_f64);
    for share in [0.1, 0.3, 0.5, 0.7, 0.9] {
        let path = format!(
            "/api/recordings/1/clip.mp4?from={}&to={}",
            date(share, 0.0),
            date(share, 30.0)
        );
        let request =
            http().get(server.ours().url(&path)).bearer_auth(tympan_integration::Server::SECRET);
        let (asked, before) = (Instant::now(), bytes_read(server.id()));
        let reply =
            request.send().await.and_then(reqwest::Response::error_for_status).expect("a clip");
        slowest = slowest.max(asked.elapsed());
        let size = reply.bytes().await.expect("its bytes").len();
        most_read = most_read.max((bytes_read(server.id()) - before) as f64 / size as f64);
    }
    let mut run = bench.results.run_of(Tympan);
    run.note(
        "30 s from a day's recording: first byte, ms",
        Target::AtMost(200.0),
        slowest.as_secs_f64() * 1e3,
    );
    run.note("30 s from a day's recording: read, × its size", Target::AtMost(2.0), most_read);
    server.stop().await;
}

/// Records `video` as one piece, and lists links to that again and again.
async fn record_a_day(video: &Path, folder: &Path) -> Report {
    let engine = Engine::offline();
    let recorder = Recorder::to_directory(folder).piece_duration(Duration::MAX);
    engine.add_endpoint("recorder", recorder).expect("a recorder");
    let source = engine.add_endpoint("camera", FileSource::new(video)).expect("a source");
    engine.start();
    source.ended().await;
    engine.shutdown(secs(60.0)).await;

    let mut report = Recording::open(folder).await.expect("a recording").report().clone();
    for (track, number) in
        (0..report.tracks.len()).flat_map(|it| (1..PIECES).map(move |number| (it, number)))
    {
        let (mut file, later) = (report.tracks[track].files[0].clone(), report.duration * number);
        let name = format!("{number}-{}", file.name);
        std::fs::hard_link(folder.join(&file.name), folder.join(&name)).expect("a link");
        (file.name, file.offset) = (name, file.offset + later);
        report.tracks[track].files.push(file);
    }
    report.duration *= PIECES;
    std::fs::write(folder.join("report.json"), serde_json::json!(report).to_string())
        .expect("a report");
    report
}
