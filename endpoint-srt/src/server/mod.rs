//! The listener.

mod directory;
mod session;

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use tympan_net::{Duplex, Route, UdpPort, UdpWire};
use tympan_streaming::Gate;

use self::directory::Directory;
use self::session::Caller;
use crate::InvalidPassphrase;
use crate::link::Socket;
use crate::protocol::crypto::Passphrase;
use crate::protocol::handshake::{CONCLUSION, DEFAULT_LATENCY, Handshake, INDUCTION, Rejection};
use crate::protocol::packet::{self, Packet};

/// Takes encoders and players, by their stream ids: `publish:ROOM[:TOKEN]`, `read:ROOM[:TOKEN]`, or
/// the standard `#!::r=ROOM,m=publish,s=TOKEN`.
///
/// Each joins its room as a peer, with the token as its credentials. An encoder takes the place of an
/// earlier one with the same token.
#[derive(Debug)]
pub struct Server {
    port: UdpPort,
    gate: Gate,
    passphrase: Option<Passphrase>,
    latency: Duration,
    max_half_open: usize,
}

impl Server {
    /// Takes the UDP port. `rooms` is a `Rooms`, or a [`Gate`] to them. Call it within a tokio runtime.
    pub fn bind(address: SocketAddr, rooms: impl Into<Gate>) -> io::Result<Self> {
        let port = UdpPort::bind(address)?;
        Ok(Self {
            port,
            gate: rooms.into(),
            passphrase: None,
            latency: DEFAULT_LATENCY,
            max_half_open: 1_024,
        })
    }

    /// Takes only callers that encrypt with this passphrase, by AES-128, 192 or 256.
    pub fn passphrase(self, passphrase: &str) -> Result<Self, InvalidPassphrase> {
        Ok(Self { passphrase: Some(Passphrase::new(passphrase)?), ..self })
    }

    /// Allows at least this long for repairing a loss; 120 ms by default. A caller may ask for more.
    #[must_use]
    pub fn latency(self, latency: Duration) -> Self {
        Self { latency, ..self }
    }

    /// Judges at most so many callers at once; 1,024 by default.
    #[must_use]
    pub fn max_half_open(self, max_half_open: usize) -> Self {
        Self { max_half_open, ..self }
    }

    /// The address that it has.
    pub fn local_addr(&self) -> SocketAddr {
        self.port.local_addr()
    }

    /// Serves callers until it is dropped, which cuts them all off.
    pub async fn run(&self) {
        let mut listening = Listening {
            server: self,
            wire: self.port.wire(),
            directory: Directory::default(),
            half_open: Arc::new(Semaphore::new(self.max_half_open)),
            secret: RandomState::new(),
            began: Instant::now(),
        };
        self.port.receive(|route, datagram| _ = listening.take(route, datagram)).await;
    }

    /// Serves a caller that another node has [forwarded](Gate::forward).
    pub async fn take_over(&self, tunnel: Box<dyn Duplex>) {
        // That node logs a refusal.
        _ = session::take_over(tunnel, &self.gate.local()).await;
    }
}

struct Listening<'a> {
    server: &'a Server,
    wire: UdpWire,
    directory: Directory,
    half_open: Arc<Semaphore>,
    secret: RandomState,
    began: Instant,
}

impl Listening<'_> {
    fn take(&mut self, route: Route, datagram: &[u8]) -> Option<()> {
        let (socket, packet) = Packet::parse(datagram)?;
        let (0, Packet::Control { kind: packet::HANDSHAKE, body, .. }) = (socket, packet) else {
            return self.directory.with_inbox(
                route.remote,
                |id, _| id == socket,
                |inbox| inbox.push(packet, datagram),
            );
        };
        let request = Handshake::parse(body)?;
        // Nothing is kept for a caller until it has shown that it gets our answers.
        let minute = self.began.elapsed().as_secs() / 60;
        let cookies = [minute, minute.wrapping_sub(1)]
            .map(|it| self.secret.hash_one((route.remote, it)) as u32);
        let answer = match request.kind {
            INDUCTION => Handshake { cookie: cookies[0], ..request.answer(INDUCTION) }
                .write(0, request.socket),
            CONCLUSION if cookies.contains(&request.cookie) => {
                let is_repeat = |_, theirs| theirs == request.socket;
                if self
                    .directory
                    .with_inbox(route.remote, is_repeat, |inbox| inbox.push(packet, datagram))
                    .is_some()
                {
                    return None;
                }
                match self.half_open.clone().try_acquire_owned() {
                    Ok(half_open) => {
                        self.welcome(route, request, half_open);
                        return None;
                    }
                    Err(_) => request.reject(Rejection::BACKLOG),
                }
            }
            _ => return None,
        };
        self.wire.send(route, &answer);
        self.wire.flush();
        None
    }

    fn welcome(&self, route: Route, request: Handshake, half_open: OwnedSemaphorePermit) {
        let (id, inbox, lease) = self.directory.add(route.remote, request.socket);
        let socket = Socket { inbox, wire: self.wire.fork(), route, _lease: Box::new(lease) };
        let Server { gate, passphrase, latency, .. } = self.server;
        let caller = Caller {
            request,
            id,
            gate: gate.clone(),
            passphrase: passphrase.clone(),
            latency: *latency,
        };
        tokio::spawn(caller.serve(socket, half_open));
    }
}
