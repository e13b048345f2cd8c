//! The two UDP ports that all clients share.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tympan_net::{Route, UdpPort, UdpWire};

const ATTEMPTS: usize = 32;
/// Several keyframes.
const MOST_WAITING: usize = 2_048;

/// A datagram, with the channel that stands for its port.
type Datagram = (u8, Bytes);

/// RTP on an even port, and RTCP on the next (RFC 3550 §11).
#[derive(Debug)]
pub(super) struct Ports {
    ports: [UdpPort; 2],
    clients: Mutex<HashMap<SocketAddr, (u8, mpsc::Sender<Datagram>)>>,
}

impl Ports {
    pub(super) fn bind(address: SocketAddr) -> io::Result<Self> {
        let pair = |port| {
            let one = UdpPort::bind((address.ip(), port).into())?;
            let port = one.local_addr().port();
            let other = UdpPort::bind((address.ip(), port ^ 1).into())?;
            io::Result::Ok(if port.is_multiple_of(2) { [one, other] } else { [other, one] })
        };
        let ports = match address.port() {
            port @ 1.. if port.is_multiple_of(2) => pair(port)?,
            _ => (1..ATTEMPTS).find_map(|_| pair(0).ok()).map_or_else(|| pair(0), Ok)?,
        };
        Ok(Self { ports, clients: Mutex::default() })
    }

    pub(super) fn first(&self) -> u16 {
        self.ports[0].local_addr().port()
    }

    pub(super) async fn receive(&self) {
        let take = |route: Route, datagram: &[u8]| {
            if let Some((channel, client)) = self.clients.lock().get(&route.remote) {
                _ = client.try_send((*channel, Bytes::copy_from_slice(datagram)));
            }
        };
        tokio::join!(self.ports[0].receive(take), self.ports[1].receive(take));
    }
}

/// One client's use of the ports. It is reached only at the address of its connection, so that nobody
/// can have media sent to another.
pub(super) struct UdpPeer {
    ports: Arc<Ports>,
    remote: IpAddr,
    local: Option<IpAddr>,
    wires: [UdpWire; 2],
    claimed: Vec<SocketAddr>,
    sender: mpsc::Sender<Datagram>,
    pub(super) datagrams: mpsc::Receiver<Datagram>,
}

impl UdpPeer {
    pub(super) fn new(ports: Arc<Ports>, remote: IpAddr, local: Option<IpAddr>) -> Self {
        let ((sender, datagrams), wires) =
            (mpsc::channel(MOST_WAITING), ports.ports.each_ref().map(UdpPort::wire));
        Self { ports, remote, local, wires, claimed: Vec::new(), sender, datagrams }
    }

    /// Takes what comes from the client's `port` and the next as `channel` and the next. Returns our own
    /// first port, unless another client has those.
    pub(super) fn claim(&mut self, port: u16, channel: u8) -> Option<u16> {
        let addresses = [port, port.checked_add(1)?].map(|port| SocketAddr::new(self.remote, port));
        let mut clients = self.ports.clients.lock();
        addresses.iter().all(|it| !clients.contains_key(it)).then(|| {
            clients.extend(
                addresses
                    .into_iter()
                    .zip(channel..)
                    .map(|(it, channel)| (it, (channel, self.sender.clone()))),
            );
            self.claimed.extend(addresses);
            self.ports.first()
        })
    }

    pub(super) fn send(&mut self, port: u16, is_rtcp: bool, datagram: &[u8]) {
        let remote = SocketAddr::new(self.remote, port + u16::from(is_rtcp));
        self.wires[usize::from(is_rtcp)].send(Route { remote, local: self.local }, datagram);
    }

    /// Reports go first, since players sync the first packets by them.
    pub(super) fn flush(&mut self) {
        self.wires.iter_mut().rev().for_each(UdpWire::flush);
    }
}

impl Drop for UdpPeer {
    fn drop(&mut self) {
        let mut clients = self.ports.clients.lock();
        self.claimed.iter().for_each(|address| _ = clients.remove(address));
    }
}
