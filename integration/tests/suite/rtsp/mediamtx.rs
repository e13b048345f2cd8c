//! A real RTSP server on loopback, which FFmpeg feeds with a clip.

use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;
use tympan_integration::programs::{ffmpeg, program};
use tympan_integration::{Process, free_port};

use super::{PASSWORD, USER};

/// MediaMTX with nothing but RTSP, where reading needs the password.
pub(super) struct MediaMtx {
    server: Process,
    _publisher: Process,
    port: u16,
    clip: PathBuf,
    folder: TempDir,
}

impl MediaMtx {
    /// Serves `clip` in a loop, with these methods of authentication.
    pub(super) async fn serve(clip: &Path, methods: &[&str]) -> Self {
        Self::serve_with(clip, json!({ "rtspAuthMethods": methods }), &[]).await
    }

    /// The same with `more` settings, and more `options` for FFmpeg's muxer.
    pub(super) async fn serve_with(clip: &Path, more: Value, options: &[&str]) -> Self {
        let (port, rtp) = (free_port(), free_rtp_port());
        let user = |name, password, action| {
            let permissions = json!([{ "action": action }]);
            json!({ "user": name, "pass": password, "permissions": permissions })
        };
        let mut settings = json!({
            "rtmp": false, "srt": false, "hls": false, "webrtc": false,
            "api": false, "metrics": false, "pprof": false, "playback": false,
            "rtspTransports": ["tcp", "udp"],
            "rtspAddress": format!("127.0.0.1:{port}"),
            "rtpAddress": format!("127.0.0.1:{rtp}"),
            "rtcpAddress": format!("127.0.0.1:{}", rtp + 1),
            "authInternalUsers": [user("ffmpeg", "ffmpeg", "publish"), user(USER, PASSWORD, "read")],
            "paths": { "cam": {}, "absent": {} },
        });
        settings.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("mediamtx.yml"), settings.to_string()).unwrap();
        let (server, _publisher) = start(folder.path(), port, clip, options).await;
        Self { server, _publisher, port, clip: clip.into(), folder }
    }

    /// With the password as people paste it.
    pub(super) fn url(&self) -> String {
        format!("rtsp://{USER}:{PASSWORD}@127.0.0.1:{}/cam", self.port)
    }

    pub(super) async fn kill(&mut self) {
        self.server.signal(Signal::SIGKILL);
        self.server.ended().await;
    }

    pub(super) async fn restart(&mut self) {
        (self.server, self._publisher) =
            start(self.folder.path(), self.port, &self.clip, &[]).await;
    }

    pub(super) fn log(&self) -> String {
        self.server.output()
    }
}

async fn start(folder: &Path, port: u16, clip: &Path, options: &[&str]) -> (Process, Process) {
    let server = Process::spawn(program("mediamtx").arg("mediamtx.yml").current_dir(folder));
    server.line_after("listener opened").await;
    let mut publisher = ffmpeg();
    publisher.args(["-re", "-stream_loop", "-1", "-i"]).arg(clip);
    publisher.args(["-c", "copy", "-f", "rtsp", "-rtsp_transport", "tcp"]).args(options);
    let publisher =
        Process::spawn(publisher.arg(format!("rtsp://ffmpeg:ffmpeg@127.0.0.1:{port}/cam")));
    server.line_after("is publishing").await;
    (server, publisher)
}

/// An even port that is free, as is the one after it.
fn free_rtp_port() -> u16 {
    let bind = |port| UdpSocket::bind((Ipv4Addr::LOCALHOST, port));
    let ports = std::iter::repeat_with(|| bind(0).unwrap().local_addr().unwrap().port() & !1);
    ports.take(100).find(|&port| bind(port).is_ok() && bind(port + 1).is_ok()).unwrap()
}
