//! The thread that accepts connections, and keeps each until its first check names a session.
//! Strangers cost the forwarding threads nothing.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::{Domain, SockRef, Socket, Type};

use super::Arrival;
use super::framed::{Framed, READ_SIZE, Remaining, datagrams};
use crate::descriptors;
use crate::forward::{Shared, socket};
use crate::rtc::{self, Path, Protocol};

const LISTENER: Token = Token(0);
const STOP: Token = Token(1);
/// A peer sends its check as soon as it has connected, so beyond this the oldest is closed.
const MAX_WAITING: usize = 256;
const PATIENCE: Duration = Duration::from_secs(5);
/// Few enough that waiting connections are read before newer ones can push them out.
const ACCEPTS_PER_TURN: usize = 32;
/// How long to wait after failing to accept, as when the process is out of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Listens on a port that nobody else has.
pub(crate) fn listen(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    // A restart must not wait for the last run's connections. It does not share the port.
    #[cfg(unix)]
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(1_024)?;
    Ok(socket.into())
}

/// The thread runs until this is dropped.
pub(crate) struct Lobby(Arc<Waker>);

impl Lobby {
    pub(crate) fn open(
        listener: std::net::TcpListener,
        candidates: &[SocketAddr],
        shared: Arc<Shared>,
    ) -> io::Result<Self> {
        let (poll, mut listener) = (Poll::new()?, TcpListener::from_std(listener));
        poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        let stop = Arc::new(Waker::new(poll.registry(), STOP)?);
        let porter = Porter {
            poll,
            listener,
            _stop: stop.clone(),
            candidates: candidates.to_vec(),
            shared,
            waiting: BTreeMap::new(),
            most_waiting: MAX_WAITING.min(descriptors::for_waiting_tcp()),
            last_token: STOP,
            accept_at: None,
        };
        std::thread::Builder::new().name("tympan-tcp".into()).spawn(|| porter.run())?;
        Ok(Self(stop))
    }
}

impl Drop for Lobby {
    fn drop(&mut self) {
        _ = self.0.wake();
    }
}

struct Porter {
    poll: Poll,
    listener: TcpListener,
    /// A wake-up is lost if its waker is closed first.
    _stop: Arc<Waker>,
    candidates: Vec<SocketAddr>,
    shared: Arc<Shared>,
    /// Oldest first, since tokens only grow.
    waiting: BTreeMap<Token, Visitor>,
    most_waiting: usize,
    last_token: Token,
    accept_at: Option<Instant>,
}

struct Visitor {
    link: Framed<TcpStream>,
    path: Path,
    deadline: Instant,
}

impl Porter {
    fn run(mut self) {
        let (mut events, mut buffer) = (Events::with_capacity(MAX_WAITING), [0; READ_SIZE]);
        loop {
            let expiry = self.waiting.values().next().map(|visitor| visitor.deadline);
            let deadline = expiry.into_iter().chain(self.accept_at).min();
            let timeout = deadline.map(|at| at.saturating_duration_since(Instant::now()));
            if let Err(error) = self.poll.poll(&mut events, timeout)
                && error.kind() != ErrorKind::Interrupted
            {
                return tracing::error!(%error, "cannot wait for TCP connections");
            }
            let now = Instant::now();
            for event in &events {
                match event.token() {
                    STOP => return,
                    LISTENER => _ = self.accept_at.get_or_insert(now),
                    token => self.hear(token, &mut buffer),
                }
            }
            self.waiting.retain(|_, visitor| visitor.deadline > now);
            if self.accept_at.is_some_and(|at| at <= now) {
                self.accept_at = self.accept(now);
            }
        }
    }

    /// Returns when to try again, if connections may be left.
    fn accept(&mut self, now: Instant) -> Option<Instant> {
        for _ in 0..ACCEPTS_PER_TURN {
            match self.listener.accept() {
                // It can fail only for a connection that is gone already.
                Ok((stream, remote)) => _ = self.seat(stream, remote, now),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::debug!(%error, "cannot accept a TCP connection");
                    return Some(now + ACCEPT_PAUSE);
                }
            }
        }
        Some(now)
    }

    fn seat(&mut self, mut stream: TcpStream, remote: SocketAddr, now: Instant) -> io::Result<()> {
        let arrived_at = Some(stream.local_addr()?.ip());
        let path = socket::path(&self.candidates, Protocol::Tcp, arrived_at, remote);
        let path = path.ok_or(ErrorKind::AddrNotAvailable)?;
        keep_latency_low(&SockRef::from(&stream))?;
        self.last_token.0 += 1;
        self.poll.registry().register(&mut stream, self.last_token, Interest::READABLE)?;
        if self.waiting.len() >= self.most_waiting {
            self.waiting.pop_first();
        }
        let visitor = Visitor { link: Framed::new(stream), path, deadline: now + PATIENCE };
        self.waiting.insert(self.last_token, visitor);
        Ok(())
    }

    /// A connection's first datagram either sends it to a session's thread, or closes it.
    fn hear(&mut self, token: Token, buffer: &mut [u8; READ_SIZE]) {
        let Some(mut visitor) = self.waiting.remove(&token) else { return };
        let (frames, remaining) = visitor.link.read(buffer);
        let Some(first) = datagrams(frames).next() else {
            self.waiting.extend((remaining != Remaining::Broken).then_some((token, visitor)));
            return;
        };
        let Visitor { mut link, path, .. } = visitor;
        if remaining != Remaining::Broken
            && let Some(ufrag) = rtc::addressee(first)
            && let Some(route) = self.shared.route_to(&ufrag)
            && self.poll.registry().deregister(&mut link.stream).is_ok()
        {
            let arrival = Arrival { session: route.session, path, link, frames: frames.to_vec() };
            self.shared.mailers[route.thread].hand_over_connection(arrival);
        }
    }
}

fn keep_latency_low(socket: &Socket) -> io::Result<()> {
    // Otherwise the system would queue many seconds of media for a slow peer.
    #[cfg(target_os = "linux")]
    {
        _ = socket.set_tcp_notsent_lowat(32 << 10);
    }
    socket.set_tcp_nodelay(true)
}
