//! RTMP, SRT and RTSP, in and out, with FFmpeg, libsrt's tool and MediaMTX.

mod access;
mod bad_input;
mod ingest;
mod readers;
mod restream;
mod show;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::Value;
use tokio::process::Command;
use tympan_integration::programs::{ffmpeg, tool};
use tympan_integration::{Process, Server, clips, run, wait_for};

/// What OBS sends with nothing changed: High profile, B-frames, a GOP of 250 and AAC.
const AS_OBS: &str = "-c:v libx264 -preset veryfast -pix_fmt yuv420p -sc_threshold 0 -c:a aac";
const SIZE: (u32, u32) = (320, 180);

async fn clip(name: &str, codecs: &str) -> PathBuf {
    clips::flash_and_beep(name, &format!("--seconds 90 --size 320x180 -- {codecs}")).await
}

/// With a keyframe each second, so that a reader need not wait.
async fn short_gop_clip() -> PathBuf {
    clip("short-gop.mp4", &format!("{AS_OBS} -g 30")).await
}

/// Where a server takes encoders and players.
#[derive(Clone, Copy)]
struct Ports {
    rtmp: SocketAddr,
    srt: SocketAddr,
    rtsp: SocketAddr,
}

impl Ports {
    async fn of(server: &Server) -> Self {
        Self {
            rtmp: server.address_of("RTMP on TCP").await,
            srt: server.address_of("SRT on UDP").await,
            rtsp: server.address_of("RTSP on TCP").await,
        }
    }

    /// Where to publish by `rtmp`, `srt` or `rtsp`.
    fn publishing(self, protocol: &str, room: &str, key: &str) -> String {
        match protocol {
            "rtmp" => format!("rtmp://{}/{room}/{key}", self.rtmp),
            "srt" => format!("srt://{}?streamid=publish:{room}:{key}", self.srt),
            _ => self.reading(protocol, room, key),
        }
    }

    fn reading(self, protocol: &str, room: &str, key: &str) -> String {
        match protocol {
            "srt" => format!("srt://{}?streamid=read:{room}:{key}", self.srt),
            _ => format!("rtsp://{}/{room}?token={key}", self.rtsp),
        }
    }
}

async fn serve(arguments: &[&str]) -> (Server, Ports) {
    let server = Server::serve(&[&Server::STREAMS, arguments].concat()).await;
    let ports = Ports::of(&server).await;
    (server, ports)
}

/// Has `ffmpeg` send `clip` to `url` in real time, with further options for its muxer.
fn sending(mut ffmpeg: Command, clip: &Path, options: &str, url: &str) -> Command {
    let format = match &url[..4] {
        "rtmp" => "flv",
        "rtsp" => "rtsp",
        _ => "mpegts",
    };
    ffmpeg.args(["-re", "-i"]).arg(clip).args(["-c", "copy", "-f", format]);
    ffmpeg.args(options.split_whitespace()).arg(url);
    ffmpeg
}

fn encoder(clip: &Path, url: &str) -> Process {
    Process::spawn(&mut sending(ffmpeg(), clip, "", url))
}

async fn show(server: &Server, path: &str) -> Value {
    server.api(Method::GET, path, Value::Null).await.1
}

/// Waits for an endpoint of `room` with this type and two tracks.
async fn publisher(server: &Server, room: &str, kind: &str) -> Value {
    let find = async || {
        let all = show(server, &format!("/rooms/{room}/endpoints")).await;
        let is_it = |it: &&Value| it["type"] == kind && it["tracks"][1].is_object();
        all.as_array().into_iter().flatten().find(is_it).cloned()
    };
    wait_for(&format!("{kind} in {room}"), find, Option::is_some).await.unwrap()
}

/// Decodes so many seconds of `url`, and gives what `avsync check` says of them, or FFmpeg's errors.
async fn judge(url: &str, options: &str, seconds: u32) -> String {
    let folder = tempfile::tempdir().unwrap();
    let (mut reader, file) = (ffmpeg(), folder.path().join("read.mkv"));
    reader.args(options.split_whitespace()).args(["-i", url, "-t", &seconds.to_string()]);
    reader.args(
        "-vsync passthrough -enc_time_base -1 -c:v rawvideo -s 32x32 -c:a pcm_s16le".split(' '),
    );
    let read = run(reader.arg(&file)).await;
    if !read.status.success() || !read.stderr.is_empty() {
        return read.stderr;
    }
    run(tool("avsync").arg("check").arg(file).args(["--marks", "2"])).await.stdout
}

pub(crate) async fn assert_plays_in_sync(url: &str, options: &str) {
    let verdict = judge(url, options, 7).await;
    println!("{} {options}: {}", &url[..4], verdict.trim());
    assert!(verdict.starts_with("ok"), "{url} {options}: {verdict}");
}
