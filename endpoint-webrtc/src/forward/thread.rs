//! A forwarding thread's loop: wait, receive, take a turn.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Registry, Token};
use quinn_udp::{RecvMeta, UdpSocketState};

use super::socket::{self, UdpWire};
use super::tcp::{ReadBuffer, TcpStreams};
use super::{Forwarder, Inbox, Shared, Wire};
use crate::rtc::{Path, Protocol};
use crate::session::SessionId;

const SOCKET: Token = Token(0);
/// The tokens above this are TCP connections.
pub(super) const BELL: Token = Token(1);
/// Datagrams asked for in one call.
const SLOTS: usize = 32;
/// The system may join a peer's datagrams into one of up to this size (GRO).
const SLOT_SIZE: usize = 1 << 16;

/// A thread with this many datagrams a second naps between turns, and no longer wakes for each. It
/// then takes several in one call, with its code still in the cache, for half a nap's delay.
const NAPS_FROM: f64 = 10_000.0;
const NAP: Duration = Duration::from_millis(1);

/// Where the UDP sockets listen, and for whom.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// On one address, or behind a NAT.
    OneAddress,
    /// On all of the machine's addresses, which are the candidates.
    AllAddresses,
    /// The same, but only for senders at those addresses. The kernel drops packets from outside
    /// that claim to come from one.
    ThisMachine,
}

impl Reach {
    fn admits(self, sender: IpAddr, candidates: &[SocketAddr]) -> bool {
        self != Self::ThisMachine
            || sender.is_loopback()
            || candidates.iter().any(|own| own.ip() == sender)
    }
}

/// Starts `threads` threads, with one of the UDP `sockets` each if there are any. They run until
/// [`Shared::stop`].
pub(crate) fn spawn(
    threads: usize,
    mut sockets: Vec<UdpSocket>,
    candidates: &[SocketAddr],
    reach: Reach,
) -> io::Result<Arc<Shared>> {
    let (mut mailers, mut parts) = (Vec::new(), Vec::new());
    for _ in 0..threads {
        let poll = Poll::new()?;
        let mut network =
            Network { udp: None, tcp: TcpStreams::new(poll.registry().try_clone()?, threads) };
        let mut receiver = None;
        if let Some(socket) = sockets.pop() {
            network.udp = Some(UdpWire::new(socket.try_clone()?, reach != Reach::OneAddress)?);
            receiver = Some(UdpReceiver::new(socket, candidates.to_vec(), reach, poll.registry())?);
        }
        let waker = mio::Waker::new(poll.registry(), BELL)?;
        let (mailer, inbox) = Inbox::new(move || _ = waker.wake());
        mailers.push(mailer);
        parts.push((poll, receiver, network, inbox));
    }
    let shared = Arc::new(Shared::new(mailers));
    for (index, (poll, receiver, network, inbox)) in parts.into_iter().enumerate() {
        let for_thread = shared.clone();
        let run = move || run(poll, receiver, Forwarder::new(network, index, for_thread, inbox));
        let thread = std::thread::Builder::new().name(format!("tympan-rtc-{index}")).spawn(run);
        thread.inspect_err(|_| shared.stop())?;
    }
    Ok(shared)
}

fn run(mut poll: Poll, mut udp: Option<UdpReceiver>, mut forwarder: Forwarder<Network>) {
    let (bell, shared) = (forwarder.inbox.bell.clone(), forwarder.shared.clone());
    let (mut events, mut tcp_buffer) = (Events::with_capacity(256), ReadBuffer::new());
    let mut readable = true;
    while !shared.stopping.load(Ordering::SeqCst) {
        let woke = Instant::now();
        readable = readable && udp.as_mut().is_some_and(|udp| udp.receive(&mut forwarder));
        forwarder.receive_tcp(&mut tcp_buffer);
        let deadline = forwarder.turn();
        let waited = bell.wait(|may_block| {
            let mut timeout = match may_block && !readable && !forwarder.wire.tcp.has_readable() {
                true => deadline.map(|at| at.saturating_duration_since(Instant::now())),
                false => Some(Duration::ZERO),
            };
            if timeout != Some(Duration::ZERO) {
                let is_busy = forwarder.measure(false).packet_rate >= NAPS_FROM;
                if let Some(nap) = NAP.checked_sub(woke.elapsed()).filter(|_| is_busy) {
                    std::thread::sleep(nap);
                    timeout = timeout.map(|timeout| timeout.saturating_sub(nap));
                }
            }
            poll.poll(&mut events, timeout)
        });
        forwarder.measure(true);
        match waited {
            Ok(()) => {
                readable |= events.iter().any(|event| event.token() == SOCKET);
                forwarder.wire.tcp.note(&events);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => {
                tracing::error!(%error, "a forwarding thread cannot wait for its sockets");
                break;
            }
        }
    }
    forwarder.close_all();
}

/// The real network and clock.
pub(super) struct Network {
    udp: Option<UdpWire>,
    pub(super) tcp: TcpStreams,
}

impl Wire for Network {
    fn now(&self) -> Instant {
        Instant::now()
    }

    fn send(&mut self, path: Path, datagram: &[u8]) {
        match (path.protocol, &mut self.udp) {
            (Protocol::Udp, Some(udp)) => udp.send(path, datagram),
            (Protocol::Udp, None) => {}
            (Protocol::Tcp, _) => self.tcp.send(path, datagram),
        }
    }

    fn flush(&mut self) {
        if let Some(udp) = &mut self.udp {
            udp.flush();
        }
        self.tcp.flush();
    }

    fn hang_up(&mut self, session: SessionId) {
        self.tcp.close_all_of(session);
    }
}

struct UdpReceiver {
    socket: mio::net::UdpSocket,
    state: UdpSocketState,
    candidates: Vec<SocketAddr>,
    reach: Reach,
    buffer: Vec<u8>,
}

impl UdpReceiver {
    fn new(
        socket: UdpSocket,
        candidates: Vec<SocketAddr>,
        reach: Reach,
        registry: &Registry,
    ) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        let mut socket = mio::net::UdpSocket::from_std(socket);
        registry.register(&mut socket, SOCKET, Interest::READABLE)?;
        Ok(Self { socket, state, candidates, reach, buffer: vec![0; SLOTS * SLOT_SIZE] })
    }

    /// Takes one batch of datagrams, and says whether more may be waiting.
    fn receive(&mut self, forwarder: &mut Forwarder<Network>) -> bool {
        let mut slots = self.buffer.chunks_mut(SLOT_SIZE);
        let mut slots: [_; SLOTS] =
            std::array::from_fn(|_| IoSliceMut::new(slots.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); SLOTS];
        let receive = || self.state.recv((&self.socket).into(), &mut slots, &mut metas);
        let count = match self.socket.try_io(receive) {
            Ok(count) => count,
            // Other errors are news about an earlier send.
            Err(error) => return error.kind() != io::ErrorKind::WouldBlock,
        };
        for (meta, slot) in metas.iter().zip(&slots).take(count) {
            let path = socket::path(&self.candidates, Protocol::Udp, meta.dst_ip, meta.addr);
            let Some(path) =
                path.filter(|path| self.reach.admits(path.remote.ip(), &self.candidates))
            else {
                continue;
            };
            for datagram in slot[..meta.len].chunks(meta.stride.max(1)) {
                forwarder.receive(path, datagram);
            }
        }
        // Linux fills the batch if it can, and announces each later datagram.
        count == SLOTS || !cfg!(target_os = "linux")
    }
}
