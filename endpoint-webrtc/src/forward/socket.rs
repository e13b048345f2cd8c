//! The shared UDP port, and sending through it in batches.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use quinn_udp::{Transmit, UdpSocketState};
use socket2::{Domain, Socket, Type};

use crate::rtc::{Path, Protocol};

/// Holds a keyframe for each of some hundred viewers. The system may grant less.
const BUFFER_SIZE: usize = 8 << 20;
/// What one send may carry, in all.
const MAX_BATCH_BYTES: usize = 64_000;

/// Binds a socket for each of `threads`, all to one port that nobody else has.
pub(crate) fn bind(address: SocketAddr, threads: usize) -> io::Result<Vec<UdpSocket>> {
    // The first is bound unshared, which fails if the port is taken, even by another server that
    // shares it between its own threads.
    let first = socket(address)?;
    first.bind(&address.into())?;
    let mut sockets = Vec::new();
    for _ in 1..threads {
        sockets.push(share(&first, address)?.into());
    }
    sockets.insert(0, first.into());
    Ok(sockets)
}

fn socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    // Systems that cannot grant this much either grant less, or keep their default.
    _ = socket.set_recv_buffer_size(BUFFER_SIZE);
    _ = socket.set_send_buffer_size(BUFFER_SIZE);
    Ok(socket)
}

/// Linux spreads the peers over sockets that share a port.
#[cfg(target_os = "linux")]
fn share(first: &Socket, address: SocketAddr) -> io::Result<Socket> {
    let socket = socket(address)?;
    first.set_reuse_port(true)?;
    socket.set_reuse_port(true)?;
    socket.bind(&first.local_addr()?)?;
    Ok(socket)
}

/// Elsewhere, all threads use the one socket.
#[cfg(not(target_os = "linux"))]
fn share(first: &Socket, _: SocketAddr) -> io::Result<Socket> {
    first.try_clone()
}

/// A peer's path to the candidate that it sent to. Behind a NAT that is not where it arrived.
pub(super) fn path(
    candidates: &[SocketAddr],
    protocol: Protocol,
    arrived_at: Option<IpAddr>,
    mut remote: SocketAddr,
) -> Option<Path> {
    remote.set_ip(remote.ip().to_canonical());
    let arrived_at = arrived_at.map(|ip| ip.to_canonical());
    let likeliest = candidates.iter().min_by_key(|candidate| {
        (Some(candidate.ip()) != arrived_at, candidate.is_ipv4() != remote.is_ipv4())
    });
    likeliest.map(|&local| Path { protocol, local, remote })
}

/// Sends runs of datagrams of one size to one peer in a single call (GSO), where the system can.
pub(super) struct UdpWire {
    socket: UdpSocket,
    state: UdpSocketState,
    is_ipv6: bool,
    /// Whether to name the source address, so that a machine with several replies from the right one.
    names_source: bool,
    batch: Vec<u8>,
    /// The batch's path, and the size of all its datagrams but the last.
    head: Option<(Path, usize)>,
}

impl UdpWire {
    pub(super) fn new(socket: UdpSocket, names_source: bool) -> io::Result<Self> {
        Ok(Self {
            state: UdpSocketState::new((&socket).into())?,
            is_ipv6: socket.local_addr()?.is_ipv6(),
            socket,
            names_source,
            batch: Vec::with_capacity(MAX_BATCH_BYTES),
            head: None,
        })
    }

    fn takes(&self, path: Path, length: usize) -> bool {
        self.head.is_some_and(|(batch_path, size)| {
            batch_path == path
                && length <= size
                && self.batch.len().is_multiple_of(size)
                && self.batch.len() / size < self.state.max_gso_segments()
                && self.batch.len() + length <= MAX_BATCH_BYTES
        })
    }

    fn transmit(&self, path: Path, contents: &[u8], segment_size: Option<usize>) -> io::Result<()> {
        let destination = match path.remote {
            SocketAddr::V4(remote) if self.is_ipv6 => {
                SocketAddr::new(IpAddr::V6(remote.ip().to_ipv6_mapped()), remote.port())
            }
            remote => remote,
        };
        let src_ip = self.names_source.then_some(path.local.ip());
        let transmit = Transmit { destination, ecn: None, contents, segment_size, src_ip };
        self.state.try_send((&self.socket).into(), &transmit)
    }

    pub(super) fn send(&mut self, path: Path, datagram: &[u8]) {
        if !self.takes(path, datagram.len()) {
            self.flush();
            self.head = Some((path, datagram.len().max(1)));
        }
        self.batch.extend_from_slice(datagram);
    }

    /// What cannot be sent is lost, as it might be anywhere on its way, and retransmitted likewise.
    pub(super) fn flush(&mut self) {
        let Some((path, size)) = self.head.take() else { return };
        let is_batch = self.batch.len() > size;
        match self.transmit(path, &self.batch, is_batch.then_some(size)) {
            Ok(()) => {}
            // Some drivers turn out to lack GSO only when it is tried.
            Err(error) if is_batch && error.kind() != io::ErrorKind::WouldBlock => {
                self.batch
                    .chunks(size)
                    .for_each(|datagram| _ = self.transmit(path, datagram, None));
            }
            Err(error) => tracing::debug!(%error, to = %path.remote, "could not send"),
        }
        self.batch.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    const LOOPBACK: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

    #[test]
    fn a_shared_port_is_refused_to_a_second_server() {
        let sockets = bind(LOOPBACK, 2).unwrap();
        let address = sockets[0].local_addr().unwrap();
        assert_eq!(sockets[1].local_addr().unwrap(), address);
        assert_eq!(bind(address, 2).unwrap_err().kind(), io::ErrorKind::AddrInUse);
    }

    #[test]
    fn datagrams_of_any_sizes_arrive_as_they_were_sent() {
        let peer = UdpSocket::bind(LOOPBACK).unwrap();
        let socket = bind(LOOPBACK, 1).unwrap().remove(0);
        let (local, remote) = (socket.local_addr().unwrap(), peer.local_addr().unwrap());
        let path = Path { protocol: Protocol::Udp, local, remote };
        let mut wire = UdpWire::new(socket, true).unwrap();
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..50 {
            let sizes =
                (0..random.usize(1..70)).map(|_| [40, 700, 700, 700, 701][random.usize(..5)]);
            let sent: Vec<_> =
                sizes.enumerate().map(|(index, size)| vec![index as u8; size]).collect();
            sent.iter().for_each(|datagram| wire.send(path, datagram));
            wire.flush();
            for datagram in sent {
                let mut received = [0; 2_000];
                let length = peer.recv(&mut received).unwrap();
                assert_eq!(received[..length], datagram);
            }
        }
    }
}
