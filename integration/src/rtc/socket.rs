//! A UDP socket on loopback that receives in batches.

use std::cell::RefCell;
use std::io::{self, ErrorKind, IoSliceMut};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use nix::sys::socket::{setsockopt, sockopt};
use quinn_udp::{RecvMeta, UdpSocketState};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::port::bind_fresh_port;

const BATCH: usize = 16;
/// The most that the kernel merges into one message.
const MESSAGE_SIZE: usize = 64 << 10;
/// Seconds of video, so that a client which has to wait for a core loses nothing.
const RECEIVE_BUFFER: usize = 4 << 20;

thread_local! {
    /// One for all of a thread's sockets, so that it stays in the cache.
    static MESSAGES: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * MESSAGE_SIZE]);
}

/// A datagram that has come in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Datagram<B> {
    pub(super) source: SocketAddr,
    /// When the kernel received it, which may be well before it is read.
    pub(super) arrived: Instant,
    pub(super) bytes: B,
}

pub(super) struct Socket {
    udp: UdpSocket,
    state: UdpSocketState,
}

impl Socket {
    pub(super) fn bind() -> Self {
        let bind = || {
            let udp = bind_fresh_port()?;
            let state = UdpSocketState::new((&udp).into())?;
            state.set_recv_buffer_size((&udp).into(), RECEIVE_BUFFER)?;
            io::Result::Ok(Self { udp: UdpSocket::from_std(udp)?, state })
        };
        bind().expect("a UDP socket")
    }

    /// Has the kernel cut each batch into its datagrams, as a network does.
    pub(super) fn disable_gro(&self) {
        setsockopt(&self.udp, sockopt::UdpGroSegment, &false).expect("a kernel with GRO");
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.udp.local_addr().expect("a bound address")
    }

    /// Sends to loopback only, whatever other candidates a server has named.
    pub(super) fn send(&self, bytes: &[u8], destination: SocketAddr) {
        if destination.ip().is_loopback() {
            // Not through tokio, which refuses until it has seen the socket be writable. To WebRTC
            // a failed send is one more lost packet.
            _ = SockRef::from(&self.udp).send_to(bytes, &destination.into());
        }
    }

    pub(super) async fn readable(&self) {
        self.udp.readable().await.expect("a running runtime");
    }

    /// Hands over one batch of what has come in, without waiting.
    pub(super) fn receive(&self, mut take: impl FnMut(Datagram<&[u8]>)) {
        let receive_batch = |messages: &mut Vec<u8>| {
            let mut chunks = messages.chunks_mut(MESSAGE_SIZE);
            let mut buffers: [_; BATCH] =
                std::array::from_fn(|_| IoSliceMut::new(chunks.next().expect("a whole batch")));
            let mut metas = [RecvMeta::default(); BATCH];
            let count = self.state.recv((&self.udp).into(), &mut buffers, &mut metas)?;

            let (now, wall) =
                (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
            for (meta, buffer) in metas.iter().zip(&buffers).take(count) {
                let age = meta.timestamp.map_or(Duration::ZERO, |at| wall.saturating_sub(at));
                for bytes in buffer[..meta.len].chunks(meta.stride.max(1)) {
                    take(Datagram { source: meta.addr, arrived: now - age, bytes });
                }
            }
            // A short batch emptied the socket, and saying so saves the call that would find out.
            if count < BATCH { Err(ErrorKind::WouldBlock.into()) } else { Ok(()) }
        };
        match self.udp.try_io(Interest::READABLE, || MESSAGES.with_borrow_mut(receive_batch)) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => {
                panic!("cannot receive: {error}")
            }
            _ => {}
        }
    }
}
