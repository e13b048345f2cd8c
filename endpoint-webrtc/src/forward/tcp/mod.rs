//! ICE-TCP (RFC 6544). Peers connect to us, and each connection lives on its session's thread.

pub(crate) mod framed;
mod lobby;

use std::collections::HashMap;

use mio::net::TcpStream;
use mio::{Events, Interest, Registry, Token};

use self::framed::{Framed, READ_SIZE, Remaining, datagrams};
pub(crate) use self::lobby::{Lobby, listen};
use super::Forwarder;
use super::thread::{BELL, Network};
use crate::descriptors;
use crate::rtc::Path;
use crate::session::SessionId;

/// A peer connects from each of its interfaces to each of our candidates, and anew at a restart.
const MAX_PER_SESSION: usize = 16;

/// A connection whose first datagram claims to be a check for `session`.
pub(super) struct Arrival {
    session: SessionId,
    path: Path,
    link: Framed<TcpStream>,
    frames: Vec<u8>,
}

struct Attached {
    session: SessionId,
    path: Path,
    link: Framed<TcpStream>,
}

/// The connections of one forwarding thread.
pub(super) struct TcpStreams {
    registry: Registry,
    attached: HashMap<Token, Attached>,
    most_attached: usize,
    by_path: HashMap<Path, Token>,
    /// The one that was heard from longest ago comes first.
    by_session: HashMap<SessionId, Vec<Token>>,
    last_token: Token,
    /// Those that may have something to read.
    readable: Vec<Token>,
    unflushed: Vec<Token>,
}

impl TcpStreams {
    /// For one of so many threads.
    pub(super) fn new(registry: Registry, threads: usize) -> Self {
        Self {
            registry,
            attached: HashMap::new(),
            most_attached: descriptors::for_attached_tcp().div_ceil(threads),
            by_path: HashMap::new(),
            by_session: HashMap::new(),
            last_token: BELL,
            readable: Vec::new(),
            unflushed: Vec::new(),
        }
    }

    pub(super) fn has_readable(&self) -> bool {
        !self.readable.is_empty()
    }

    pub(super) fn note(&mut self, events: &Events) {
        for event in events.iter().filter(|event| event.token() > BELL) {
            if event.is_writable() {
                self.unflushed.push(event.token());
            }
            let has_news = event.is_readable() || event.is_error();
            if has_news && !self.readable.contains(&event.token()) {
                self.readable.push(event.token());
            }
        }
        self.flush();
    }

    /// With no connection on its path, the datagram is lost, and ICE moves on in time.
    pub(super) fn send(&mut self, path: Path, datagram: &[u8]) {
        let Some(&token) = self.by_path.get(&path) else { return };
        let Some(attached) = self.attached.get_mut(&token) else { return };
        attached.link.send(datagram);
        if self.unflushed.last() != Some(&token) {
            self.unflushed.push(token);
        }
    }

    pub(super) fn flush(&mut self) {
        while let Some(token) = self.unflushed.pop() {
            if self.attached.get_mut(&token).is_some_and(|each| each.link.flush().is_err()) {
                self.close(token);
            }
        }
    }

    pub(super) fn close_all_of(&mut self, session: SessionId) {
        for token in self.by_session.remove(&session).unwrap_or_default() {
            self.close(token);
        }
    }

    fn attach(&mut self, mut new: Attached) -> Option<Token> {
        self.last_token.0 += 1;
        let (token, interest) = (self.last_token, Interest::READABLE | Interest::WRITABLE);
        self.registry.register(&mut new.link.stream, token, interest).ok()?;
        if let Some(&stale) = self.by_path.get(&new.path) {
            self.close(stale);
        }
        self.by_path.insert(new.path, token);
        self.by_session.entry(new.session).or_default().push(token);
        self.attached.insert(token, new);
        Some(token)
    }

    /// Closes the session's quietest connection if it has too many. If the thread has, one goes
    /// from the session with the most, or else from this one.
    fn trim(&mut self, session: SessionId) {
        let tokens = self.by_session.get(&session).filter(|tokens| tokens.len() > MAX_PER_SESSION);
        if let Some(quietest) = tokens.map(|tokens| tokens[0]) {
            self.close(quietest);
        }
        if self.attached.len() > self.most_attached {
            let greediest =
                self.by_session.iter().max_by_key(|(id, all)| (all.len(), **id == session));
            if let Some(quietest) = greediest.map(|(_, tokens)| tokens[0]) {
                self.close(quietest);
            }
        }
    }

    fn note_heard(&mut self, session: SessionId, token: Token) {
        if let Some(tokens) = self.by_session.get_mut(&session) {
            tokens.sort_by_key(|each| *each == token);
        }
    }

    fn close(&mut self, token: Token) {
        let Some(Attached { session, path, mut link }) = self.attached.remove(&token) else {
            return;
        };
        _ = self.registry.deregister(&mut link.stream);
        self.by_path.remove(&path);
        if let Some(tokens) = self.by_session.get_mut(&session) {
            tokens.retain(|each| *each != token);
            if tokens.is_empty() {
                self.by_session.remove(&session);
            }
        }
    }
}

/// Where a thread reads its connections into.
pub(super) struct ReadBuffer(Box<[u8; READ_SIZE]>);

impl ReadBuffer {
    pub(super) fn new() -> Self {
        Self(Box::new([0; READ_SIZE]))
    }
}

impl Forwarder<Network> {
    /// Takes in new connections, and reads once from each that has something.
    pub(super) fn receive_tcp(&mut self, ReadBuffer(buffer): &mut ReadBuffer) {
        for _ in 0..self.inbox.arrivals.len() {
            let Ok(arrival) = self.inbox.arrivals.try_recv() else { break };
            self.admit(arrival);
        }
        for token in std::mem::take(&mut self.wire.tcp.readable) {
            let Some(attached) = self.wire.tcp.attached.get_mut(&token) else { continue };
            let (session, path) = (attached.session, attached.path);
            let (frames, remaining) = attached.link.read(buffer);
            for datagram in datagrams(frames) {
                self.receive_for(session, path, datagram);
            }
            self.wire.tcp.note_heard(session, token);
            match remaining {
                Remaining::Nothing => {}
                Remaining::More => self.wire.tcp.readable.push(token),
                Remaining::Broken => self.wire.tcp.close(token),
            }
        }
    }

    /// Keeps a connection only if its first datagram passes the check.
    fn admit(&mut self, Arrival { session, path, link, frames }: Arrival) {
        // Attached first, since the reply to the check goes out on it.
        let Some(token) = self.wire.tcp.attach(Attached { session, path, link }) else { return };
        let mut datagrams = datagrams(&frames);
        if !datagrams.next().is_some_and(|check| self.receive_for(session, path, check)) {
            return self.wire.tcp.close(token);
        }
        self.wire.tcp.trim(session);
        for datagram in datagrams {
            self.receive_for(session, path, datagram);
        }
    }
}
