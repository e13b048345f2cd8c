//! A transport's settings.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::num::NonZeroUsize;

use tympan_engine::Codec;

use super::{IceServer, Limits, Transport};
use crate::BindError;
use crate::forward::{self, Lobby, Reach};
use crate::rtc::Stack;
use crate::turn::Relay;

/// An answer with more addresses would outgrow what FFmpeg reads, and slow every peer's checks.
const MAX_ADDRESSES: usize = 8;
const MAX_THREADS: usize = 1_024;
/// How many free UDP ports to try for one that is free for TCP too.
const PORT_ATTEMPTS: usize = 32;

/// The settings of a [`Transport`].
#[derive(Clone, Debug)]
#[must_use]
pub struct TransportBuilder {
    address: SocketAddr,
    public_ips: Vec<IpAddr>,
    is_private: bool,
    udp: bool,
    tcp: bool,
    threads: usize,
    pub(super) codecs: Vec<Codec>,
    pub(super) ice_servers: Vec<IceServer>,
    turn_url: Option<String>,
    turn_name: String,
    pub(super) limits: Limits,
}

impl Default for TransportBuilder {
    fn default() -> Self {
        Self {
            address: (Ipv4Addr::UNSPECIFIED, 8189).into(),
            public_ips: Vec::new(),
            is_private: false,
            udp: true,
            tcp: true,
            threads: std::thread::available_parallelism().map_or(1, NonZeroUsize::get),
            codecs: [Codec::H264, Codec::Vp8, Codec::Vp9, Codec::Av1, Codec::H265, Codec::Opus]
                .into(),
            ice_servers: Vec::new(),
            turn_url: None,
            turn_name: "peer".into(),
            limits: Limits::default(),
        }
    }
}

impl TransportBuilder {
    /// The port for all peers, on UDP and TCP; 8189 by default, and any free one for 0.
    pub fn port(mut self, port: u16) -> Self {
        self.address.set_port(port);
        self
    }

    /// The address to listen on. The default, `0.0.0.0`, is every IPv4 address; `::` adds IPv6.
    pub fn ip(mut self, address: impl Into<IpAddr>) -> Self {
        self.address.set_ip(address.into());
        self
    }

    /// Serves only programs on this machine, in place of any [`ip`](Self::ip) that is not loopback.
    ///
    /// Firefox never connects to a loopback address. So UDP is also offered on the machine's other
    /// addresses, where datagrams from other hosts are dropped unread.
    pub fn this_machine_only(self) -> Self {
        Self { is_private: true, ..self }
    }

    /// Tells peers this address in place of the machine's own, as is needed behind a NAT that
    /// forwards the port. It may be given more than once.
    pub fn public_ip(mut self, address: impl Into<IpAddr>) -> Self {
        self.public_ips.push(address.into());
        self
    }

    /// Whether peers can use UDP, as they do wherever they can. By default they may.
    pub fn udp(self, udp: bool) -> Self {
        Self { udp, ..self }
    }

    /// Whether peers can use TCP, as they do where UDP is blocked. By default they may.
    pub fn tcp(self, tcp: bool) -> Self {
        Self { tcp, ..self }
    }

    /// How many threads forward media; by default one for each core, and at least one.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: threads.clamp(1, MAX_THREADS), ..self }
    }

    /// The codecs that publishers may send, best first. By default: H.264, which passes through
    /// to HLS, then VP8, VP9, AV1 and H.265; and Opus.
    pub fn codecs(self, codecs: impl IntoIterator<Item = Codec>) -> Self {
        Self { codecs: codecs.into_iter().collect(), ..self }
    }

    /// Tells peers of a STUN or TURN server. There is none by default.
    pub fn ice_server(mut self, server: IceServer) -> Self {
        self.ice_servers.push(server);
        self
    }

    /// Tells peers of a TURN relay of its own at this URL, such as `turns:media.example:443`. Give
    /// the connections that come there to [`Transport::serve_turn`].
    pub fn turn_relay(self, url: impl Into<String>) -> Self {
        Self { turn_url: Some(url.into()), ..self }
    }

    /// Names that relay in its credentials, where several transports share one URL.
    pub fn turn_relay_name(self, name: impl Into<String>) -> Self {
        Self { turn_name: name.into(), ..self }
    }

    /// What peers may send, in place of the default limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Takes the port and starts the threads.
    pub fn bind(mut self) -> Result<Transport, BindError> {
        self.ice_servers.iter().try_for_each(IceServer::check)?;
        if self.is_private && !self.address.ip().is_loopback() {
            self.address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let Port { address, sockets, listener } = self.take_port()?;
        let ips = self.advertised_ips()?.into_iter().take(MAX_ADDRESSES);
        let candidates: Vec<_> = ips.map(|ip| SocketAddr::new(ip, address.port())).collect();
        if candidates.is_empty() {
            return Err(BindError::Unreachable(self.address.ip()));
        }
        let udp = if self.udp { candidates.as_slice() } else { &[] };
        let tcp = &candidates[..if self.is_private { 1 } else { candidates.len() }];
        let stack = Stack::new(udp, if self.tcp { tcp } else { &[] })?;
        let reach = match self.udp_address().ip() {
            _ if self.is_private => Reach::ThisMachine,
            ip if ip.is_unspecified() && self.public_ips.is_empty() => Reach::AllAddresses,
            _ => Reach::OneAddress,
        };
        let relay = self.relay(candidates[0])?;
        let shared = forward::spawn(self.threads, sockets, &candidates, reach)?;
        let lobby = listener.map(|listener| Lobby::open(listener, &candidates, shared.clone()));
        let lobby = lobby.transpose().inspect_err(|_| shared.stop())?;
        Ok(Transport::new(self, address, stack, shared, lobby, relay))
    }

    fn relay(&self, candidate: SocketAddr) -> Result<Option<Relay>, BindError> {
        let Some(url) = self.turn_url.clone() else { return Ok(None) };
        IceServer::new(&url).credentials(&self.turn_name, &self.turn_name).check()?;
        if !self.udp {
            return Err(BindError::IceServer { url, reason: "the relay needs the port's UDP" });
        }
        // A NAT may not turn round what this machine sends to its public address.
        let ip = match self.address.ip() {
            _ if self.public_ips.is_empty() => candidate.ip(),
            ip if !ip.is_unspecified() => ip,
            // ICE tells a peer this address, and Firefox discards a reply that names loopback.
            _ => tympan_net::local_ip_towards(candidate).unwrap_or(match candidate {
                SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
                SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
            }),
        };
        Ok(Some(Relay::new(url, self.turn_name.clone(), candidate, (ip, candidate.port()).into())))
    }

    fn take_port(&self) -> Result<Port, BindError> {
        if !self.udp && !self.tcp {
            return Err(BindError::NoProtocol);
        }
        let retries = if self.address.port() == 0 { PORT_ATTEMPTS } else { 0 };
        (0..retries).fold(self.try_port(), |port, _| port.or_else(|_| self.try_port()))
    }

    fn try_port(&self) -> Result<Port, BindError> {
        let refused =
            |protocol| move |source| BindError::Socket { protocol, address: self.address, source };
        let mut port = Port { address: self.address, sockets: Vec::new(), listener: None };
        if self.udp {
            port.sockets =
                forward::bind(self.udp_address(), self.threads).map_err(refused("UDP"))?;
            port.address.set_port(port.sockets[0].local_addr()?.port());
        }
        if self.tcp {
            let listener = forward::listen(port.address).map_err(refused("TCP"))?;
            port.address = listener.local_addr()?;
            port.listener = Some(listener);
        }
        Ok(port)
    }

    fn udp_address(&self) -> SocketAddr {
        let any = if self.address.is_ipv6() {
            Ipv6Addr::UNSPECIFIED.into()
        } else {
            Ipv4Addr::UNSPECIFIED.into()
        };
        SocketAddr::new(if self.is_private { any } else { self.address.ip() }, self.address.port())
    }

    /// The likeliest to work comes first, since FFmpeg tries no other.
    fn advertised_ips(&self) -> io::Result<Vec<IpAddr>> {
        if !self.public_ips.is_empty() && !self.is_private {
            return Ok(self.public_ips.clone());
        }
        if !self.udp_address().ip().is_unspecified() {
            return Ok(vec![self.address.ip()]);
        }
        let interfaces = if_addrs::get_if_addrs()?.into_iter();
        let usable = interfaces.filter(|interface| !interface.is_link_local());
        let mut ips: Vec<_> = usable.map(|interface| interface.ip()).collect();
        ips.retain(|ip| ip.is_ipv4() || self.address.is_ipv6());
        ips.sort_by_key(|ip| (ip.is_loopback(), ip.is_ipv6()));
        if self.is_private {
            ips.retain(|ip| !ip.is_loopback());
            ips.insert(0, self.address.ip());
        }
        Ok(ips)
    }
}

struct Port {
    address: SocketAddr,
    sockets: Vec<UdpSocket>,
    listener: Option<TcpListener>,
}
