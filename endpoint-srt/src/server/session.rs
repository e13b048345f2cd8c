//! One caller, from its conclusion to its end.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout};
use tympan_engine::EndpointError;
use tympan_net::Duplex;
use tympan_rooms::Purpose;
use tympan_streaming::{Admission, Feed, Gate, Publisher, Session};

use crate::link::{Link, Socket};
use crate::media::{self, Pipe};
use crate::protocol::Terms;
use crate::protocol::crypto::{Keys, Passphrase};
use crate::protocol::handshake::{CONCLUSION, Handshake, Rejection};
use crate::stream_id;
use crate::ts::Demuxer;

/// Another node gives its verdict well within this.
const PATIENCE: Duration = Duration::from_secs(15);
/// No rejection has this code.
const ADMITTED: u32 = u32::MAX;

pub(super) struct Caller {
    pub(super) request: Handshake,
    /// Our socket's.
    pub(super) id: u32,
    pub(super) gate: Gate,
    pub(super) passphrase: Option<Passphrase>,
    pub(super) latency: Duration,
}

enum Seat {
    Publisher(Box<Session>),
    Viewer(Box<Session>, Feed),
    Elsewhere(Box<dyn Duplex>),
}

/// What the caller is told, and what is logged.
struct Refusal(Rejection, String);

impl From<Rejection> for Refusal {
    fn from(rejection: Rejection) -> Self {
        Self(rejection, rejection.to_string())
    }
}

impl Caller {
    pub(super) async fn serve(self, mut socket: Socket, half_open: OwnedSemaphorePermit) {
        let (Self { request, .. }, remote) = (&self, socket.route.remote);
        let admitted = async {
            request.unsupported.map_or(Ok(()), Err)?;
            Ok((self.keys().await?, admit(&request.stream_id, &self.gate).await?))
        };
        let (keys, seat) = match admitted.await {
            Ok(admitted) => admitted,
            Err(Refusal(rejection, reason)) => {
                tracing::info!(%remote, "refused SRT: {reason}");
                return socket.send(&request.reject(rejection));
            }
        };
        drop(half_open);
        let latency = self.latency.max(request.latency.unwrap_or_default());
        let (key_material, key_size) = (request.key_material.clone(), request.key_size);
        let answer = Handshake {
            socket: self.id,
            latency: Some(latency),
            key_material,
            key_size,
            ..request.answer(CONCLUSION)
        };
        let terms = Terms {
            peer_socket: request.socket,
            first_sequence: request.first_sequence,
            latency,
            mtu: answer.mtu,
            keys,
            began: Instant::now(),
            conclusion: Some(answer.write(0, request.socket)),
        };
        let mut link = Link::new(terms, socket);
        match seat {
            Seat::Elsewhere(mut tunnel) => _ = media::relay(&mut link, &mut tunnel).await,
            seat => seat.serve(&mut link).await,
        }
    }

    async fn keys(&self) -> Result<Option<Keys>, Rejection> {
        match (self.passphrase.clone(), self.request.key_material.clone()) {
            (None, material) if material.is_empty() => Ok(None),
            (Some(passphrase), material) if !material.is_empty() => {
                let keys = spawn_blocking(move || Keys::open(&passphrase, &material)).await;
                keys.ok().flatten().ok_or(Rejection::BAD_SECRET).map(Some)
            }
            _ => Err(Rejection::UNSECURE),
        }
    }
}

async fn admit(id: &str, gate: &Gate) -> Result<Seat, Refusal> {
    let refusal =
        |status, reason: &dyn ToString| Refusal(Rejection::http(status), reason.to_string());
    let knock = stream_id::parse(id).ok_or_else(|| refusal(400, &stream_id::USAGE))?;
    match gate.admit(&knock).await.map_err(|error| refusal(error.http_status(), &error))? {
        Admission::Here(session) if knock.purpose == Purpose::Publish => {
            Ok(Seat::Publisher(session))
        }
        Admission::Here(session) => {
            let feed = Feed::for_viewer(&session.room, knock.from.as_deref()).await;
            Ok(Seat::Viewer(session, feed.map_err(|error| refusal(404, &error))?))
        }
        // A tunnel begins with the stream id after its length, and the verdict. The rest is MPEG-TS.
        Admission::Elsewhere(mut tunnel) => {
            let asked = async {
                tunnel
                    .write_all(&[&(id.len() as u16).to_be_bytes(), id.as_bytes()].concat())
                    .await?;
                tunnel.read_u32().await
            };
            match timeout(PATIENCE, asked).await {
                Ok(Ok(ADMITTED)) => Ok(Seat::Elsewhere(tunnel)),
                Ok(Ok(code)) => Err(Rejection(code).into()),
                _ => Err(refusal(503, &"the room's node does not answer")),
            }
        }
    }
}

pub(super) async fn take_over(
    mut tunnel: Box<dyn Duplex>,
    gate: &Gate,
) -> Result<(), EndpointError> {
    let mut id = vec![0; timeout(PATIENCE, tunnel.read_u16()).await??.into()];
    timeout(PATIENCE, tunnel.read_exact(&mut id)).await??;
    let seat = admit(&String::from_utf8_lossy(&id), gate).await;
    tunnel
        .write_u32(seat.as_ref().map_or_else(|Refusal(Rejection(code), _)| *code, |_| ADMITTED))
        .await?;
    if let Ok(seat) = seat {
        seat.serve(&mut tunnel).await;
    }
    Ok(())
}

impl Seat {
    async fn serve(self, pipe: &mut impl Pipe) {
        match self {
            Self::Publisher(mut session) => {
                let outcome = publish(pipe, &mut session).await;
                session.end(outcome);
            }
            // A player that vanishes is no failure.
            Self::Viewer(mut session, mut feed) => tokio::select! {
                () = session.ended() => {}
                _ = media::play(pipe, &mut feed) => {}
            },
            Self::Elsewhere(_) => {}
        }
    }
}

async fn publish(pipe: &mut impl Pipe, session: &mut Session) -> Result<(), EndpointError> {
    let (mut publisher, mut demuxer) = (Publisher::new(session), Demuxer::default());
    while let Some(demuxed) =
        publisher.wait(media::demux(pipe, &mut demuxer)).await?.transpose()?.flatten()
    {
        publisher.push(demuxed)?;
    }
    Ok(())
}
