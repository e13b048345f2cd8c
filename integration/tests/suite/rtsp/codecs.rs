//! The rarer kinds of camera, from MediaMTX and judged by FFmpeg.

use nix::sys::signal::Signal;
use serde_json::json;
use tympan::Kind;
use tympan::rtsp::{RtspSource, State};
use tympan_integration::programs::{avsync_check, tympan};
use tympan_integration::{Process, clips, free_port, make_certificate, real_time};

use super::mediamtx::MediaMtx;
use super::playing::lists;
use super::{PASSWORD, Room, USER};

const H264: &str = "-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 30";

async fn becomes_hls_in_sync(codecs: &str, options: &[&str], within_ms: &str) {
    let clip =
        clips::flash_and_beep("camera.nut", &format!("--seconds 30 --size 160x96 -- {codecs}"))
            .await;
    let (camera, out) =
        (MediaMtx::serve_with(&clip, json!({}), options).await, tempfile::tempdir().unwrap());
    let mut command =
        Process::spawn(tympan().args(["hls", &camera.url(), "--out"]).arg(out.path()));
    command.line_after("index.m3u8").await;
    lists(out.path(), 7.0).await;
    command.signal(Signal::SIGINT);
    assert!(command.ended().await.success() && !command.output().contains("warning"), "{codecs}");
    avsync_check(out.path().join("index.m3u8"), &["--within", within_ms]).await;
}

#[tokio::test]
async fn mjpeg_adpcm_latm_and_intra_refresh_play() {
    let _turn = real_time();
    let [latm, refresh] = ["-c:a aac", "-intra-refresh 1 -c:a g722 -ar 16000 -ac 1"]
        .map(|more| format!("{H264} {more}"));
    tokio::join!(
        becomes_hls_in_sync(
            "-c:v mjpeg -huffman default -pix_fmt yuvj420p -c:a pcm_s16le -ar 8000 -ac 1",
            &["-c:a", "g726le"],
            // FFmpeg sends G.726 a quarter of a second early, as it also finds when it reads it.
            "300"
        ),
        becomes_hls_in_sync(&latm, &["-rtpflags", "latm"], "100"),
        becomes_hls_in_sync(&refresh, &[], "100"),
    );
}

#[tokio::test]
async fn a_camera_plays_over_tls_unless_its_certificate_is_not_the_one_named() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let [certificate, key] = make_certificate(folder.path()).await;
    let clip = clips::flash_and_beep("camera.mp4", &format!("--size 160x96 -- {H264}")).await;
    let tls = json!({
        "rtspTransports": ["tcp"], "rtspEncryption": "optional", "rtspsAddress": format!("127.0.0.1:{port}"),
        "rtspServerCert": certificate, "rtspServerKey": key,
    });
    let _camera = MediaMtx::serve_with(&clip, tls, &[]).await;
    let source =
        || RtspSource::new(&format!("rtsps://{USER}:{PASSWORD}@127.0.0.1:{port}/cam")).unwrap();
    let mut room = Room::new(source());
    assert_eq!(room.settles().await, State::Playing);
    room.reads(Kind::Video, |it| it.frames() > 0).await;
    let error = Room::new(source().fingerprint(&"00".repeat(32)).unwrap()).fails().await;
    assert!(error.to_string().contains("is not the one that is trusted"), "{error}");
}
