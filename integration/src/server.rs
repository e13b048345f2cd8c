//! The real binary, on free loopback ports.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use reqwest::{Method, StatusCode};
use serde_json::Value;
use tempfile::TempDir;
use tokio::process::Command;

use crate::{Process, http, programs, run};

/// The `tympan` binary, running in a temporary folder that holds its `data` and `media`.
pub struct Server {
    /// The program, for its id, its output and signals.
    pub process: Process,
    origin: String,
    rtc: SocketAddr,
    folder: TempDir,
    client: reqwest::Client,
}

impl Server {
    /// The API secret of servers from [`Server::serve`].
    pub const SECRET: &str = "the-api-secret-that-is-for-tests-only";

    /// The arguments that have a server take RTMP, SRT and RTSP on free ports.
    pub const STREAMS: [&str; 6] = [
        "--rtmp-listen",
        "127.0.0.1:0",
        "--srt-listen",
        "127.0.0.1:0",
        "--rtsp-listen",
        "127.0.0.1:0",
    ];

    /// `tympan serve --open`.
    pub async fn open() -> Self {
        Self::serve(&["--open"]).await
    }

    /// `tympan serve` with more arguments.
    pub async fn serve(arguments: &[&str]) -> Self {
        Self::start(&mut Self::command(arguments)).await
    }

    /// The command of [`serve`](Self::serve), to add variables to before it is [started](Self::start).
    pub fn command(arguments: &[&str]) -> Command {
        let mut command = programs::tympan();
        command
            .args(["serve", "--media", "media"])
            .args(arguments)
            .env("TYMPAN_SECRET", Self::SECRET);
        command
    }

    /// A token to publish and watch, for servers with the usual secret.
    pub async fn token(room: &str, peer: Option<&str>) -> String {
        let peer = peer.into_iter().flat_map(|peer| ["--peer", peer]);
        Self::token_with(&Vec::from_iter(
            ["--room", room, "--publish", "--subscribe"].into_iter().chain(peer),
        ))
        .await
    }

    /// What `tympan token` makes of these arguments and the usual secret.
    pub async fn token_with(arguments: &[&str]) -> String {
        let mut command = programs::tympan();
        command.arg("token").args(arguments).env("TYMPAN_SECRET", Self::SECRET);
        run(&mut command).await.succeeded().trim().into()
    }

    /// Starts a `serve` or `demo` command on free ports, and waits until it listens.
    pub async fn start(command: &mut Command) -> Self {
        let folder = tempfile::tempdir().expect("a temporary folder");
        std::fs::create_dir(folder.path().join("media")).expect("a media folder");
        Self::start_in(folder, "127.0.0.1:0", command).await
    }

    /// Ends it with a signal, and starts `command` in the same folder.
    pub async fn restart(mut self, signal: Signal, command: &mut Command) -> Self {
        self.process.signal(signal);
        self.process.ended().await;
        Self::start_in(self.folder, "127.0.0.1:0", command).await
    }

    /// Starts `command` in the folder and at the HTTP address of a server that has ended.
    pub async fn start_again(self, command: &mut Command) -> Self {
        Self::start_in(self.folder, self.origin.trim_start_matches("http://"), command).await
    }

    async fn start_in(folder: TempDir, listen: &str, command: &mut Command) -> Self {
        command.args(["--listen", listen, "--rtc-port", "0"]).current_dir(&folder);
        let process = Process::spawn(command);
        let origin = process.line_after("Listening on ").await;
        let rtc = process.line_after("WebRTC on ").await;
        let rtc = rtc.split_once(' ').and_then(|(_, address)| address.parse().ok());
        let rtc = rtc.expect("a protocol and an address");
        // Its certificate, if it has one, was made by the test.
        let client = reqwest::Client::builder().no_proxy().danger_accept_invalid_certs(true);
        let client =
            if origin.starts_with("https:") { client.build().expect("a client") } else { http() };
        Self { process, origin, rtc, folder, client }
    }

    /// The address of `path`, which starts with a slash.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    /// Where WebRTC media goes.
    pub fn rtc_address(&self) -> SocketAddr {
        self.rtc
    }

    /// The address that it has announced after these words, such as `RTMP on TCP`.
    pub async fn address_of(&self, announced: &str) -> SocketAddr {
        self.process.line_after(&format!("{announced} ")).await.parse().expect("an address")
    }

    /// The server's working folder.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Copies `file` into the media folder, and returns its path as the API wants it.
    pub fn add_media(&self, file: &Path) -> PathBuf {
        let name = file.file_name().expect("a file name");
        std::fs::copy(file, self.folder().join("media").join(name)).expect("a copy");
        name.into()
    }

    /// The status of a request with no body.
    pub async fn status(&self, method: Method, path: &str, token: Option<&str>) -> StatusCode {
        let request = http().request(method, self.url(path));
        let request = token.into_iter().fold(request, reqwest::RequestBuilder::bearer_auth);
        request.send().await.expect("a reply").status()
    }

    /// The value of one series of `/metrics`, such as `tympan_endpoints{type="whep"}`; 0 if it is absent.
    pub async fn metric(&self, series: &str) -> f64 {
        let reply = self.client.get(self.url("/metrics")).bearer_auth(Self::SECRET).send().await;
        let text = reply.expect("a reply").text().await.expect("a body");
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.map_or(0.0, |value| value.parse().expect("a number"))
    }

    /// Calls `/api{path}` with the secret. `Null` stands for no body, in both directions.
    pub async fn api(&self, method: Method, path: &str, body: Value) -> (StatusCode, Value) {
        let request = self.client.request(method, self.url(&format!("/api{path}")));
        let request = if body.is_null() { request } else { request.json(&body) };
        let reply = request.bearer_auth(Self::SECRET).send().await.expect("a reply");
        let (status, body) = (reply.status(), reply.text().await.expect("a body"));
        let parse = || serde_json::from_str(&body).unwrap_or_else(|_| panic!("not JSON: {body}"));
        (status, if body.is_empty() { Value::Null } else { parse() })
    }
}
