//! UDP, with many datagrams in each system call.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;

/// Holds a keyframe for each of some hundred viewers. The system may grant less.
const BUFFER_SIZE: usize = 8 << 20;
/// What one send may carry, in all.
const MAX_BATCH_BYTES: usize = 64_000;
/// What one receive may bring: so many runs of datagrams, of this size each.
const SLOTS: usize = 32;
const SLOT_SIZE: usize = 1 << 16;

/// A socket that is ready to be bound to `address`, with large buffers and for both IP versions.
pub fn udp_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    // Systems that cannot grant this much either grant less, or keep their default.
    _ = socket.set_recv_buffer_size(BUFFER_SIZE);
    _ = socket.set_send_buffer_size(BUFFER_SIZE);
    Ok(socket)
}

/// The address that this machine sends from to reach `remote`.
pub fn local_ip_towards(remote: SocketAddr) -> io::Result<IpAddr> {
    // Connecting a UDP socket sends nothing, and only asks the routing table.
    let socket = UdpSocket::from(Socket::new(Domain::for_address(remote), Type::DGRAM, None)?);
    socket.connect(remote)?;
    Ok(socket.local_addr()?.ip())
}

/// The way to a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    /// The peer's address.
    pub remote: SocketAddr,
    /// The address to send from, so that a machine with several replies from the right one.
    pub local: Option<IpAddr>,
}

/// Sends runs of datagrams of one size to one peer in a single call (GSO), where the system can.
#[derive(Debug)]
pub struct UdpWire {
    shared: Arc<(UdpSocket, UdpSocketState)>,
    is_ipv6: bool,
    batch: Vec<u8>,
    /// The batch's route, and the size of all its datagrams but the last.
    head: Option<(Route, usize)>,
}

impl UdpWire {
    /// Sends through `socket`, which no longer blocks.
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        let (state, is_ipv6) =
            (UdpSocketState::new((&socket).into())?, socket.local_addr()?.is_ipv6());
        Ok(Self { shared: Arc::new((socket, state)), is_ipv6, batch: Vec::new(), head: None })
    }

    /// Another wire of the same socket, with a batch of its own.
    #[must_use]
    pub fn fork(&self) -> Self {
        Self { shared: self.shared.clone(), is_ipv6: self.is_ipv6, batch: Vec::new(), head: None }
    }

    /// Adds a datagram to the batch, which is sent first if this one does not go with it.
    #[inline]
    pub fn send(&mut self, route: Route, datagram: &[u8]) {
        if !self.takes(route, datagram.len()) {
            self.flush();
            self.head = Some((route, datagram.len().max(1)));
        }
        self.batch.extend_from_slice(datagram);
    }

    /// Sends the batch. What cannot be sent is lost, as it might be anywhere on its way.
    pub fn flush(&mut self) {
        let Some((route, size)) = self.head.take() else { return };
        let is_batch = self.batch.len() > size;
        match self.transmit(route, &self.batch, is_batch.then_some(size)) {
            Ok(()) => {}
            // Some drivers turn out to lack GSO only when it is tried.
            Err(error) if is_batch && error.kind() != io::ErrorKind::WouldBlock => {
                self.batch
                    .chunks(size)
                    .for_each(|datagram| _ = self.transmit(route, datagram, None));
            }
            Err(error) => tracing::debug!(%error, to = %route.remote, "could not send"),
        }
        self.batch.clear();
    }

    #[inline]
    fn takes(&self, route: Route, length: usize) -> bool {
        self.head.is_some_and(|(batch_route, size)| {
            batch_route == route
                && length <= size
                && self.batch.len().is_multiple_of(size)
                && self.batch.len() / size < self.shared.1.max_gso_segments()
                && self.batch.len() + length <= MAX_BATCH_BYTES
        })
    }

    fn transmit(
        &self,
        route: Route,
        contents: &[u8],
        segment_size: Option<usize>,
    ) -> io::Result<()> {
        let destination = match route.remote {
            SocketAddr::V4(remote) if self.is_ipv6 => {
                SocketAddr::new(IpAddr::V6(remote.ip().to_ipv6_mapped()), remote.port())
            }
            remote => remote,
        };
        let transmit =
            Transmit { destination, ecn: None, contents, segment_size, src_ip: route.local };
        self.shared.1.try_send((&self.shared.0).into(), &transmit)
    }
}

/// A UDP port on tokio.
#[derive(Debug)]
pub struct UdpPort {
    socket: tokio::net::UdpSocket,
    address: SocketAddr,
    wire: UdpWire,
}

impl UdpPort {
    /// Takes the port. Call it within a tokio runtime.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = udp_socket(address)?;
        socket.bind(&address.into())?;
        let wire = UdpWire::new(socket.try_clone()?.into())?;
        let socket = tokio::net::UdpSocket::from_std(socket.into())?;
        Ok(Self { address: socket.local_addr()?, socket, wire })
    }

    /// The address that it has.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// A way to send from it.
    pub fn wire(&self) -> UdpWire {
        self.wire.fork()
    }

    /// Gives `take` each datagram that comes, with the way back. It never returns.
    pub async fn receive(&self, mut take: impl FnMut(Route, &[u8])) {
        // Only the pages that datagrams touch take memory.
        let mut memory = vec![0; SLOTS * SLOT_SIZE];
        let mut slots = Vec::from_iter(memory.chunks_mut(SLOT_SIZE).map(IoSliceMut::new));
        let mut runs = [RecvMeta::default(); SLOTS];
        loop {
            let receive = || self.wire.shared.1.recv((&self.socket).into(), &mut slots, &mut runs);
            // An error is news of a datagram that we sent.
            let count = self.socket.async_io(Interest::READABLE, receive).await.unwrap_or(0);
            for (run, slot) in runs.iter().zip(&slots).take(count) {
                let remote = SocketAddr::new(run.addr.ip().to_canonical(), run.addr.port());
                let local = run.dst_ip.filter(|_| self.address.ip().is_unspecified());
                for datagram in slot[..run.len].chunks(run.stride.max(1)) {
                    take(Route { remote, local }, datagram);
                }
            }
            tokio::task::coop::consume_budget().await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datagrams_of_any_sizes_arrive_as_they_were_sent() {
        let [peer, socket] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let route =
            Route { remote: peer.local_addr().unwrap(), local: Some([127, 0, 0, 1].into()) };
        let mut wire = UdpWire::new(socket).unwrap();
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..50 {
            let sizes =
                (0..random.usize(1..70)).map(|_| [40, 700, 700, 700, 701][random.usize(..5)]);
            let sent: Vec<_> =
                sizes.enumerate().map(|(index, size)| vec![index as u8; size]).collect();
            sent.iter().for_each(|datagram| wire.send(route, datagram));
            wire.flush();
            for datagram in sent {
                let mut received = [0; 2_000];
                let length = peer.recv(&mut received).unwrap();
                assert_eq!(received[..length], datagram);
            }
        }
    }
}
