//! A forwarding thread's loop: wait, receive, take a turn.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Token};
use quinn_udp::{RecvMeta, UdpSocketState};

use super::socket::UdpWire;
use super::{Forwarder, Inbox, Shared};
use crate::rtc::Path;

const SOCKET: Token = Token(0);
const BELL: Token = Token(1);
/// Datagrams asked for in one call.
const SLOTS: usize = 32;
/// The system may join a peer's datagrams into one of up to this size (GRO).
const SLOT_SIZE: usize = 1 << 16;

/// Starts a thread for each socket. They run until [`Shared::stop`].
///
/// `names_source` says that `candidates` are this machine's own addresses, and that the sockets
/// listen on all of them.
pub(crate) fn spawn(
    sockets: Vec<UdpSocket>,
    candidates: &[SocketAddr],
    names_source: bool,
) -> io::Result<Arc<Shared>> {
    let (mut mailers, mut parts) = (Vec::new(), Vec::new());
    for socket in sockets {
        let wire = UdpWire::new(socket.try_clone()?, names_source)?;
        let receiver = Receiver::new(socket, candidates.to_vec())?;
        let waker = mio::Waker::new(receiver.poll.registry(), BELL)?;
        let (mailer, inbox) = Inbox::new(move || _ = waker.wake());
        mailers.push(mailer);
        parts.push((wire, receiver, inbox));
    }
    let shared = Arc::new(Shared::new(mailers));
    for (index, (wire, receiver, inbox)) in parts.into_iter().enumerate() {
        let for_thread = shared.clone();
        let run = move || receiver.run(Forwarder::new(wire, index, for_thread, inbox));
        let thread = std::thread::Builder::new().name(format!("tympan-rtc-{index}")).spawn(run);
        thread.inspect_err(|_| shared.stop())?;
    }
    Ok(shared)
}

struct Receiver {
    poll: Poll,
    socket: mio::net::UdpSocket,
    state: UdpSocketState,
    candidates: Vec<SocketAddr>,
    buffer: Vec<u8>,
}

impl Receiver {
    fn new(socket: UdpSocket, candidates: Vec<SocketAddr>) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        let (poll, mut socket) = (Poll::new()?, mio::net::UdpSocket::from_std(socket));
        poll.registry().register(&mut socket, SOCKET, Interest::READABLE)?;
        Ok(Self { poll, socket, state, candidates, buffer: vec![0; SLOTS * SLOT_SIZE] })
    }

    fn run(mut self, mut forwarder: Forwarder<UdpWire>) {
        let (bell, shared) = (forwarder.inbox.bell.clone(), forwarder.shared.clone());
        let mut events = Events::with_capacity(8);
        let mut readable = true;
        while !shared.stopping.load(Ordering::SeqCst) {
            readable = readable && self.receive(&mut forwarder);
            let deadline = forwarder.turn();
            let waited = bell.wait(|may_block| {
                let timeout = match may_block && !readable {
                    true => deadline.map(|at| at.saturating_duration_since(Instant::now())),
                    false => Some(Duration::ZERO),
                };
                self.poll.poll(&mut events, timeout)
            });
            match waited {
                Ok(()) => readable |= events.iter().any(|event| event.token() == SOCKET),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    tracing::error!(%error, "a forwarding thread cannot wait for its socket");
                    break;
                }
            }
        }
        forwarder.close_all();
    }

    /// Takes one batch of datagrams, and says whether more may be waiting.
    fn receive(&mut self, forwarder: &mut Forwarder<UdpWire>) -> bool {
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
            let mut remote = meta.addr;
            remote.set_ip(remote.ip().to_canonical());
            let Some(local) = candidate_for(&self.candidates, meta.dst_ip, remote) else {
                continue;
            };
            for datagram in slot[..meta.len].chunks(meta.stride.max(1)) {
                forwarder.receive(Path { local, remote }, datagram);
            }
        }
        // Linux fills the batch if it can, and announces each later datagram.
        count == SLOTS || !cfg!(target_os = "linux")
    }
}

/// The candidate that a peer sent to. Behind a NAT that is not the address it arrived at.
fn candidate_for(
    candidates: &[SocketAddr],
    arrived_at: Option<IpAddr>,
    remote: SocketAddr,
) -> Option<SocketAddr> {
    let arrived_at = arrived_at.map(|ip| ip.to_canonical());
    let likeliest = candidates.iter().min_by_key(|candidate| {
        (Some(candidate.ip()) != arrived_at, candidate.is_ipv4() != remote.is_ipv4())
    });
    likeliest.copied()
}
