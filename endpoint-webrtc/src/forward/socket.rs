//! The shared UDP port, and sending through it in batches.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use socket2::Socket;
use tympan_net::{Route, udp_socket};

use crate::rtc::{Path, Protocol};

/// Binds a socket for each of `threads`, all to one port that nobody else has.
pub(crate) fn bind(address: SocketAddr, threads: usize) -> io::Result<Vec<UdpSocket>> {
    // The first is bound unshared, which fails if the port is taken, even by another server that
    // shares it between its own threads.
    let first = udp_socket(address)?;
    first.bind(&address.into())?;
    let mut sockets = Vec::new();
    for _ in 1..threads {
        sockets.push(share(&first, address)?.into());
    }
    sockets.insert(0, first.into());
    Ok(sockets)
}

/// Linux spreads the peers over sockets that share a port.
#[cfg(target_os = "linux")]
fn share(first: &Socket, address: SocketAddr) -> io::Result<Socket> {
    let socket = udp_socket(address)?;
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

/// Sends in batches along paths.
pub(super) struct UdpWire {
    wire: tympan_net::UdpWire,
    /// Whether the socket has several addresses, so that each datagram must name its source.
    names_source: bool,
}

impl UdpWire {
    pub(super) fn new(socket: UdpSocket, names_source: bool) -> io::Result<Self> {
        Ok(Self { wire: tympan_net::UdpWire::new(socket)?, names_source })
    }

    pub(super) fn send(&mut self, path: Path, datagram: &[u8]) {
        let local = self.names_source.then_some(path.local.ip());
        self.wire.send(Route { remote: path.remote, local }, datagram);
    }

    pub(super) fn flush(&mut self) {
        self.wire.flush();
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
}
