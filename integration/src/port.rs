//! Loopback ports for clients.

use std::collections::VecDeque;
use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::Mutex;

/// Far more clients than come and go before a server gives up on one.
const REMEMBERED_PORTS: usize = 2_000;

/// A server goes on sending to a client that has vanished, and the next must not get that.
pub(crate) fn bind_fresh_port() -> io::Result<UdpSocket> {
    static USED: Mutex<VecDeque<u16>> = Mutex::new(VecDeque::new());
    let mut used = USED.lock().expect("no panic while binding");
    loop {
        let udp = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
        let port = udp.local_addr()?.port();
        if !used.contains(&port) {
            used.truncate(REMEMBERED_PORTS);
            used.push_front(port);
            return udp.set_nonblocking(true).map(|()| udp);
        }
    }
}
