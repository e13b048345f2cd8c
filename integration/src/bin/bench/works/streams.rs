//! Many encoders whose streams are watched as HLS, and many RTSP readers of one.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tympan_integration::programs::ffmpeg;
use tympan_integration::{Process, http, wait_until};

use super::BITRATE;
use super::convert::write_video;
use crate::Bench;
use crate::load::hls::{Progress, follow, playlists};
use crate::load::rtsp;
use crate::results::Subject::{MediaMtx, Tympan};
use crate::results::{Subject, Target};
use crate::servers::Server;
use crate::system::Usage;

const RTMP: &str = "127.0.0.1:1935";
const SRT: &str = "127.0.0.1:8890";
const RTSP: &str = "127.0.0.1:8554";
/// Whoever gets this many seconds less than have passed has fallen behind.
const MOST_BEHIND: f64 = 1.0;
/// Memory grows until the first segments expire, after some 45 s.
const WARM_UPS: u32 = 10;

#[derive(Clone, Copy)]
pub(super) enum Protocol {
    Rtmp,
    Srt,
}

async fn start(subject: Subject, bench: &Bench) -> Server {
    if subject == Tympan {
        let arguments = ["--rtmp-listen", RTMP, "--srt-listen", SRT, "--rtsp-listen", RTSP];
        return Server::tympan(&arguments, bench).await;
    }
    let settings = json!({
        "rtmp": true, "rtmpAddress": RTMP, "srt": true, "srtAddress": SRT,
        "rtsp": true, "rtspAddress": RTSP, "rtspTransports": ["tcp"],
    });
    Server::mediamtx(settings, bench).await
}

/// One FFmpeg that sends `video` to the rooms from 1 up to `rooms`.
fn encode(video: &Path, protocol: Protocol, rooms: usize) -> Process {
    let mut encoder = ffmpeg();
    encoder.args(["-re", "-i"]).arg(video);
    for room in 1..=rooms {
        encoder.args(["-c", "copy", "-f"]).args(match protocol {
            Protocol::Rtmp => ["flv".into(), format!("rtmp://{RTMP}/{room}")],
            Protocol::Srt => ["mpegts".into(), format!("srt://{SRT}?streamid=publish:{room}")],
        });
    }
    Process::spawn(&mut encoder)
}

async fn long_enough_video(folder: &Path, bench: &Bench) -> std::path::PathBuf {
    let (video, needed) = (folder.join("video.mp4"), WARM_UPS * bench.warm_up() + bench.span());
    write_video(&video, 9 + needed.as_secs() as usize / 10).await;
    video
}

pub(super) async fn compare_ingest(bench: &mut Bench, protocol: Protocol) {
    let (streams, folder) = (bench.shrunk(50), tempfile::tempdir().expect("a temporary folder"));
    let video = long_enough_video(folder.path(), bench).await;
    for subject in bench.chosen(&[Tympan, MediaMtx]) {
        let server = start(subject, bench).await;
        let encoder = encode(&video, protocol, streams);
        let (mut tasks, mut followed) = (JoinSet::new(), Vec::<Arc<Progress>>::new());
        let open = async |room| {
            let (client, index) = (http(), server.url(room, "hls/index.m3u8"));
            let is_live =
                async || client.get(&index).send().await.is_ok_and(|it| it.status() == 200);
            wait_until("a playlist", is_live).await;
            (playlists(&client, &index).await, client)
        };
        for (playlists, client) in futures::future::join_all((1..=streams).map(open)).await {
            for playlist in playlists {
                followed.push(Arc::default());
                tasks.spawn(follow(client.clone(), playlist, followed[followed.len() - 1].clone()));
            }
        }
        let seconds = || followed.iter().map(|it| it.seconds()).collect();
        let name = if let Protocol::Rtmp = protocol { "RTMP" } else { "SRT" };
        measure(bench, &server, &format!("{streams} {name} streams to HLS"), seconds).await;
        assert!(tasks.try_join_next().is_none(), "a viewer has failed");
        tasks.shutdown().await;
        drop(encoder);
        server.stop().await;
    }
}

pub(super) async fn compare_readers(bench: &mut Bench) {
    let (readers, folder) = (bench.shrunk(200), tempfile::tempdir().expect("a temporary folder"));
    let video = long_enough_video(folder.path(), bench).await;
    for subject in bench.chosen(&[Tympan, MediaMtx]) {
        let server = start(subject, bench).await;
        let encoder = encode(&video, Protocol::Rtmp, 1);
        let (mut tasks, mut counts) = (JoinSet::new(), Vec::<Arc<AtomicU64>>::new());
        for _ in 0..readers {
            counts.push(Arc::default());
            tasks.spawn(rtsp::read(rtsp::play(RTSP, "1").await, counts[counts.len() - 1].clone()));
        }
        let seconds_of =
            |count: &Arc<AtomicU64>| count.load(Relaxed) as f64 * 8.0 / f64::from(BITRATE);
        let seconds = || counts.iter().map(seconds_of).collect();
        measure(bench, &server, &format!("{readers} RTSP readers"), seconds).await;
        assert!(tasks.try_join_next().is_none(), "a reader was cut off");
        tasks.shutdown().await;
        drop(encoder);
        server.stop().await;
    }
}

/// `seconds` gives how much media each client has had.
async fn measure(bench: &mut Bench, server: &Server, work: &str, seconds: impl Fn() -> Vec<f64>) {
    wait_until("media for everyone", async || seconds().iter().all(|it| *it > 0.0)).await;
    sleep(WARM_UPS * bench.warm_up()).await;
    let (before, server_before, load_before) = (seconds(), server.usage(), Usage::own());
    sleep(bench.span()).await;
    let (usage, load) = (server.usage(), Usage::own().since(&load_before));
    let cost = usage.since(&server_before);
    let least = cost.wall.as_secs_f64() - MOST_BEHIND;
    let kept_up = before.into_iter().zip(seconds()).all(|(then, now)| now - then >= least);

    let run = bench.results.run_of(server.subject).doubt(!kept_up, "a client fell behind");
    let mut run = run.doubt_load(load);
    run.note(format!("{work}: CPU, % of a core"), Target::OfBest(0.5), cost.percent_of_core());
    let peak = usage.peak_resident as f64 / f64::from(1 << 20);
    run.note(format!("{work}: peak memory, MiB"), Target::OfBest(1.0), peak);
}
