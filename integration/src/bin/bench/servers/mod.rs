//! Starts each server on its core, and connects clients to it in its own way.

mod call;
mod janus;

use reqwest::StatusCode;
use serde_json::{Value, json};
use str0m::RtcConfig;
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio::sync::oneshot;
use tympan::Codec;
use tympan_integration::programs::program;
use tympan_integration::rtc::{Connection, Offer, Session, post_offer};
use tympan_integration::{Process, wait_until};

use crate::Bench;
use crate::load::{Client, Keys, Source, config};
use crate::results::Subject;
use crate::system::Usage;

const MEDIAMTX_HLS: &str = "127.0.0.1:8888";
const MEDIAMTX_WEBRTC: &str = "127.0.0.1:8889";

pub(crate) struct Server {
    pub(crate) subject: Subject,
    program: Program,
}

enum Program {
    Tympan(tympan_integration::Server),
    Peer { process: Process, _settings: TempDir },
}

impl Server {
    pub(crate) async fn start(subject: Subject, bench: &Bench) -> Self {
        match subject {
            Subject::Tympan => Self::tympan(&[], bench).await,
            Subject::MediaMtx => Self::mediamtx(json!({}), bench).await,
            Subject::Janus => {
                Self::peer(subject, |it| janus::command(it.path()), janus::ADDRESS, bench).await
            }
            Subject::Ffmpeg => unreachable!("FFmpeg is no server"),
        }
    }

    /// MediaMTX with further settings.
    pub(crate) async fn mediamtx(settings: Value, bench: &Bench) -> Self {
        Self::peer(Subject::MediaMtx, |it| mediamtx_with(it, settings), MEDIAMTX_WEBRTC, bench)
            .await
    }

    async fn peer(
        subject: Subject,
        command: impl FnOnce(&TempDir) -> Command,
        address: &str,
        bench: &Bench,
    ) -> Self {
        let _settings = tempfile::tempdir().expect("a temporary folder");
        let mut command = command(&_settings);
        let process = bench.cores.as_server(async { Process::spawn(&mut command) }).await;
        wait_until(address, async || TcpStream::connect(address).await.is_ok()).await;
        Self { subject, program: Program::Peer { process, _settings } }
    }

    /// Tympan with further arguments.
    pub(crate) async fn tympan(arguments: &[&str], bench: &Bench) -> Self {
        Self::with_tokens(&[&["--open"], arguments].concat(), bench).await
    }

    /// The same without `--open`.
    pub(crate) async fn with_tokens(arguments: &[&str], bench: &Bench) -> Self {
        let server = bench.cores.as_server(tympan_integration::Server::serve(arguments)).await;
        Self { subject: Subject::Tympan, program: Program::Tympan(server) }
    }

    /// Waits for its end, so that the next has the core and the ports to itself.
    pub(crate) async fn stop(self) {
        let (Program::Tympan(tympan_integration::Server { mut process, .. })
        | Program::Peer { mut process, .. }) = self.program;
        process.signal(nix::sys::signal::Signal::SIGKILL);
        process.ended().await;
    }

    pub(crate) fn id(&self) -> u32 {
        match &self.program {
            Program::Tympan(server) => server.process.id(),
            Program::Peer { process, .. } => process.id(),
        }
    }

    pub(crate) fn usage(&self) -> Usage {
        Usage::of(self.id())
    }

    pub(crate) fn ours(&self) -> &tympan_integration::Server {
        let Program::Tympan(server) = &self.program else { unreachable!("a peer has no API") };
        server
    }

    /// Makes a request of Tympan's API.
    pub(crate) async fn post(&self, path: &str, body: Value) {
        let (status, reply) = self.ours().api(reqwest::Method::POST, path, body).await;
        assert!(status.is_success(), "{reply}");
    }

    /// The address of `whip`, `whep` or `hls/index.m3u8` in a room.
    pub(crate) fn url(&self, room: usize, route: &str) -> String {
        match (&self.program, route.strip_prefix("hls/")) {
            (Program::Tympan(server), _) => server.url(&format!("/rooms/{room}/{route}")),
            (_, Some(playlist)) => format!("http://{MEDIAMTX_HLS}/{room}/{playlist}"),
            (_, None) => format!("http://{MEDIAMTX_WEBRTC}/{room}/{route}"),
        }
    }

    /// The one publisher of room 1, once it has been sending for a moment.
    pub(crate) async fn publish(&self, sources: &[Source]) -> Client {
        let connection = match self.subject {
            Subject::Janus => {
                janus::create_room(1).await;
                janus::publish(1, 1, sending(sources)).await
            }
            _ => by_http(&self.url(1, "whip"), sending(sources)).await,
        };
        let publisher = Client::start(connection, sources);
        publisher.has_sent(30).await;
        publisher
    }

    /// A viewer's connection for that publisher's video; `None` if the server is too busy for it.
    pub(crate) async fn connect_viewer(&self, config: RtcConfig) -> Option<Connection<()>> {
        if self.subject == Subject::Janus {
            return Some(janus::subscribe(1, [1], config).await);
        }
        let (refuse, refused) = oneshot::channel();
        let exchange = async |sdp: &str| {
            let reply = post_offer(&self.url(1, "whep"), sdp.to_owned()).await;
            if reply.status() == StatusCode::CREATED {
                return ((), reply.text().await.expect("an answer"));
            }
            assert!(
                reply.status() == 503 && reply.headers().contains_key("retry-after"),
                "{reply:?}"
            );
            _ = refuse.send(());
            std::future::pending().await
        };
        tokio::select! {
            made = Connection::offering(Offer::receiving([Codec::H264]), config, exchange) => Some(made),
            Ok(()) = refused => None,
        }
    }

    pub(crate) async fn view(&self) -> Option<Client> {
        Some(Client::start(self.connect_viewer(config()).await?, &[]))
    }

    pub(crate) async fn view_lean(&self) -> Option<Client> {
        let keys = Keys::default();
        Some(Client::lean(self.connect_viewer(keys.of(config())).await?, keys))
    }

    /// Fills a room with peers who send `sources` and receive each other, and waits for pictures.
    pub(crate) async fn call(&self, room: usize, peers: usize, sources: &[Source]) -> Vec<Client> {
        let mut clients = Vec::new();
        if self.subject == Subject::Janus {
            janus::create_room(room).await;
            for peer in 1..=peers {
                let connection = janus::publish(room, peer, sending(sources)).await;
                clients.push(Client::start(connection, sources));
            }
            janus::has_publishers(room, peers).await;
        }
        let first_receiver = clients.len();
        for peer in 1..=peers {
            clients.push(if self.subject == Subject::Janus {
                let others = (1..=peers).filter(|other| *other != peer);
                Client::start(janus::subscribe(room, others, config()).await, &[])
            } else {
                let offer = sending(sources).with_slots(peers - 1);
                Client::start(call::join(&self.url(room, "ws"), offer).await, sources)
            });
        }
        for receiver in &clients[first_receiver..] {
            receiver.first_picture().await;
        }
        clients
    }
}

fn sending(sources: &[Source]) -> Offer {
    Offer::sending(sources.iter().map(|source| source.codec))
}

pub(crate) async fn by_http(url: &str, offer: Offer) -> Connection<()> {
    Connection::offering(offer, config(), async |sdp| ((), Session::create(url, sdp).await.answer))
        .await
}

/// Its defaults, but for the addresses and these changes.
pub(crate) fn mediamtx_with(folder: &TempDir, changes: Value) -> Command {
    let mut settings = json!({
        "logLevel": "warn", "rtsp": false, "rtmp": false, "srt": false,
        "hlsAddress": MEDIAMTX_HLS,
        "webrtcAddress": MEDIAMTX_WEBRTC,
        "webrtcLocalUDPAddress": "127.0.0.1:8189",
        "webrtcIPsFromInterfaces": false,
        "webrtcAdditionalHosts": ["127.0.0.1"],
        "paths": { "all_others": {} },
    });
    for (key, value) in changes.as_object().into_iter().flatten() {
        settings[key] = value.clone();
    }
    let file = folder.path().join("mediamtx.yml");
    std::fs::write(&file, settings.to_string()).expect("a settings file");
    let mut command = program("mediamtx");
    command.arg(file);
    command
}
