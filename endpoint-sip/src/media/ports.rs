//! The two UDP ports of a call.

use std::io;
use std::net::{IpAddr, UdpSocket};
use std::ops::RangeInclusive;

use crate::Error;

/// How many of the system's free ports to try for one that has a free neighbour.
const ATTEMPTS: usize = 64;

/// RTP on an even port, and RTCP on the next.
pub(crate) struct Ports {
    pub(super) rtp: UdpSocket,
    pub(super) rtcp: UdpSocket,
    pub(crate) number: u16,
}

pub(crate) struct PortRange {
    ip: IpAddr,
    /// The even ports; none if the system chooses.
    even: Vec<u16>,
}

impl PortRange {
    pub(crate) fn new(ip: IpAddr, ports: Option<RangeInclusive<u16>>) -> Result<Self, Error> {
        let Some(ports) = ports else { return Ok(Self { ip, even: Vec::new() }) };
        let even: Vec<_> = (*ports.start()..*ports.end()).filter(|port| port % 2 == 0).collect();
        let is_usable = even.first().is_some_and(|first| *first != 0);
        is_usable.then_some(Self { ip, even }).ok_or(Error::MediaPorts)
    }

    /// Begins at a random place, so that a stranger cannot tell where the next call will be.
    pub(crate) fn take(&self) -> Result<Ports, Error> {
        let (before, after) = self.even.split_at(fastrand::usize(..=self.even.len()));
        let any = std::iter::repeat_n(0, if self.even.is_empty() { ATTEMPTS } else { 0 });
        for port in after.iter().chain(before).copied().chain(any) {
            match self.pair_with(port) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                outcome => return outcome.map_err(Error::NoMediaPort),
            }
        }
        Err(Error::NoMediaPort(io::ErrorKind::AddrInUse.into()))
    }

    fn pair_with(&self, port: u16) -> io::Result<Ports> {
        let one = UdpSocket::bind((self.ip, port))?;
        let port = one.local_addr()?.port();
        let other = UdpSocket::bind((self.ip, port ^ 1))?;
        one.set_nonblocking(true).and(other.set_nonblocking(true))?;
        let (rtp, rtcp) = if port % 2 == 0 { (one, other) } else { (other, one) };
        Ok(Ports { rtp, rtcp, number: port & !1 })
    }
}
