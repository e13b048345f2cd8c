//! Taking encoders' streams.

use std::io;
use std::net::SocketAddr;
#[cfg(feature = "tls")]
use std::sync::Arc;

use serde_json::json;
use tympan_engine::EndpointError;
use tympan_net::{Accepted, Duplex, HalfOpen, TcpPort};
use tympan_rooms::Purpose;
use tympan_streaming::{Admission, Gate, Knock, Publisher, Session};

use crate::chunk::{self, Message};
use crate::client::Client;
use crate::connection::{Command, Connection};
use crate::flv::Demuxer;

/// The one stream of a connection.
const STREAM: u32 = 1;
const WINDOW: u32 = 2_500_000;
/// FFmpeg takes this size for its own chunks, and makes several writes for each.
const CHUNK_SIZE: u32 = 65_536;
/// Enhanced RTMP's `capsEx`: multitrack, and `ModEx`.
const CAPABILITIES: u8 = 0x02 | 0x04;

/// Takes encoders at `rtmp://HOST/ROOM/KEY`.
///
/// Each joins its room as a peer that publishes, with the stream key as its credentials, and takes the
/// place of an earlier one with the same key.
#[derive(Debug)]
pub struct Server {
    port: TcpPort,
    gate: Gate,
    max_half_open: usize,
    #[cfg(feature = "tls")]
    tls: Option<Arc<tympan_net::ServerConfig>>,
}

impl Server {
    /// Takes the port, which is usually 1935. `rooms` is a `Rooms`, or a [`Gate`] to them.
    pub async fn bind(address: SocketAddr, rooms: impl Into<Gate>) -> io::Result<Self> {
        Ok(Self {
            gate: rooms.into(),
            port: TcpPort::bind(address).await?,
            max_half_open: 1_024,
            #[cfg(feature = "tls")]
            tls: None,
        })
    }

    /// Speaks RTMPS in place of RTMP, with this configuration of rustls 0.23.
    #[cfg(feature = "tls")]
    #[must_use]
    pub fn tls(self, config: Arc<tympan_net::ServerConfig>) -> Self {
        Self { tls: Some(config), ..self }
    }

    /// Keeps at most so many connections that have yet to be admitted; 1,024 by default.
    #[must_use]
    pub fn max_half_open(self, max_half_open: usize) -> Self {
        Self { max_half_open, ..self }
    }

    /// The address that it has.
    pub fn local_addr(&self) -> SocketAddr {
        self.port.local_addr()
    }

    /// Takes encoders until it is dropped. Those that it has taken stay until their rooms stop.
    pub async fn run(&self) {
        let take = |Accepted { stream, remote, half_open, .. }| {
            let gate = self.gate.clone();
            #[cfg(feature = "tls")]
            let tls = self.tls.clone();
            let served = async move {
                #[cfg(feature = "tls")]
                if let Some(config) = tls {
                    let secured = tympan_net::accept_tls(config, stream).await;
                    let stream =
                        secured.map_err(|error| format!("its TLS handshake failed: {error}"))?;
                    return serve(stream, &gate, Some(half_open)).await;
                }
                serve(Box::new(stream), &gate, Some(half_open)).await
            };
            async move {
                _ = served.await.map_err(|error| tracing::info!(%remote, "refused RTMP: {error}"))
            }
        };
        self.port.serve(self.max_half_open, take).await;
    }

    /// Serves an encoder that another node has [forwarded](Gate::forward).
    pub async fn take_over(&self, tunnel: Box<dyn Duplex>) {
        // That node logs a refusal.
        _ = serve(tunnel, &self.gate.local(), None).await;
    }
}

/// Fails only for an encoder that was never in a room here: its session tells of later failures.
pub(crate) async fn serve(
    stream: Box<dyn Duplex>,
    gate: &Gate,
    half_open: Option<HalfOpen>,
) -> Result<(), EndpointError> {
    let mut connection = Connection::accept(stream).await?;
    let outcome = async {
        let knock = negotiate(&mut connection).await?;
        let admission = gate.admit(&knock).await.inspect_err(|error| {
            // OBS says "invalid stream key" for the first, and tries again after the second.
            let code = if error.http_status() < 500 {
                "NetStream.Publish.BadName"
            } else {
                "NetStream.Failed"
            };
            connection.status(STREAM, "error", code, &error.to_string());
        })?;
        drop(half_open);
        connection.reader.allow_media();
        match admission {
            Admission::Here(mut session) => {
                let outcome = publish(&mut connection, &mut session).await;
                outcome.as_ref().err().inspect(|error| {
                    connection.status(STREAM, "error", "NetStream.Failed", &error.to_string())
                });
                session.end(outcome);
                Ok(())
            }
            Admission::Elsewhere(tunnel) => {
                relay(&mut connection, tunnel, &knock).await.inspect_err(|error| {
                    connection.status(STREAM, "error", "NetStream.Failed", &error.to_string());
                })
            }
        }
    };
    let outcome = outcome.await;
    connection.close().await;
    outcome
}

/// Answers commands up to `publish` (§7.3.1).
async fn negotiate(connection: &mut Connection) -> Result<Knock, EndpointError> {
    let mut app = String::new();
    loop {
        let message = connection.next().await?.ok_or("it left before it published")?;
        let Some(Command { name, transaction, arguments }) = Command::of(&message) else {
            continue;
        };
        match &*name {
            "connect" => {
                app = arguments[0]["app"].as_str().unwrap_or_default().into();
                connection.send(&Message::control(chunk::WINDOW_SIZE, &WINDOW.to_be_bytes()));
                connection.send(&Message::control(
                    chunk::PEER_BANDWIDTH,
                    &[&WINDOW.to_be_bytes()[..], &[2]].concat(),
                ));
                connection.set_chunk_size(CHUNK_SIZE);
                let about = json!({ "fmsVer": "FMS/3,0,1,123", "capabilities": 31, "capsEx": CAPABILITIES });
                let status = json!({ "level": "status", "code": "NetConnection.Connect.Success", "objectEncoding": 0 });
                connection.command(0, &json!(["_result", transaction, about, status]));
            }
            "createStream" => connection.command(0, &json!(["_result", transaction, null, STREAM])),
            "publish" => {
                // Encoders differ in where they split the path.
                let path = format!(
                    "{}/{}",
                    app.trim_matches('/'),
                    arguments[1].as_str().unwrap_or_default()
                );
                let (room, key) = path
                    .trim_start_matches('/')
                    .split_once('/')
                    .unwrap_or((path.trim_start_matches('/'), ""));
                return Ok(Knock::new(
                    "rtmp",
                    room,
                    Purpose::Publish,
                    key.trim().trim_matches('/'),
                ));
            }
            "play" => {
                let reason = "rooms are not played by RTMP; use HLS, WebRTC, SRT or RTSP";
                connection.status(STREAM, "error", "NetStream.Play.Failed", reason);
                return Err(reason.into());
            }
            _ if transaction != 0.0 => {
                connection.command(0, &json!(["_result", transaction, null, null]))
            }
            _ => {}
        }
    }
}

fn consent(connection: &mut Connection) {
    connection.send(&Message::control(
        chunk::USER_CONTROL,
        &[&[0, 0], &STREAM.to_be_bytes()[..]].concat(),
    ));
    connection.status(STREAM, "status", "NetStream.Publish.Start", "publishing");
}

async fn publish(connection: &mut Connection, session: &mut Session) -> Result<(), EndpointError> {
    consent(connection);
    let (mut publisher, mut demuxer, mut demuxed) =
        (Publisher::new(session), Demuxer::default(), Vec::new());
    loop {
        while let Some(message) = connection.take()? {
            if Command::of(&message)
                .is_some_and(|it| matches!(&*it.name, "deleteStream" | "closeStream"))
            {
                return Ok(());
            }
            demuxer.push(message, &mut demuxed)?;
            publisher.push(demuxed.drain(..))?;
        }
        if publisher.wait(connection.fill_in_batches()).await?.transpose()? != Some(true) {
            return Ok(());
        }
    }
}

/// Publishes the encoder's messages to the node that has its room.
async fn relay(
    connection: &mut Connection,
    tunnel: Box<dyn Duplex>,
    knock: &Knock,
) -> Result<(), EndpointError> {
    let key = knock.key.as_deref().unwrap_or_default();
    let mut node = Client::publish(async { Ok(tunnel) }, ["", &knock.room, key]).await?;
    consent(connection);
    loop {
        tokio::select! {
            command = node.next_command() => drop(command?),
            message = connection.next() => match message? {
                Some(message @ Message { kind: chunk::AUDIO | chunk::VIDEO, .. }) => {
                    node.send(message);
                    node.connection.flush().await?;
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}
