//! A gateway's settings.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::IpNet;
use tokio::net::{TcpListener, UdpSocket};
use tokio_rustls::rustls::ServerConfig;

use super::Gateway;
use crate::media::PortRange;
use crate::stack::{Settings, Sockets};
use crate::{Account, Error};

/// How many free UDP ports to try for one that is free for TCP too.
const PORT_ATTEMPTS: usize = 32;

/// The settings of a [`Gateway`].
#[derive(Clone, Debug)]
#[must_use]
pub struct GatewayBuilder {
    stack: Settings,
    media_ports: Option<RangeInclusive<u16>>,
}

impl Default for GatewayBuilder {
    fn default() -> Self {
        let stack = Settings {
            listen: (Ipv4Addr::UNSPECIFIED, 5060).into(),
            public_ip: None,
            allowed: Vec::new(),
            account: None,
            max_calls: 200,
            tls: None,
            offers_srtp: None,
            name_server: None,
        };
        Self { stack, media_ports: None }
    }
}

impl GatewayBuilder {
    /// The address for SIP, on UDP and TCP; `0.0.0.0:5060` by default. Media uses its IP address.
    pub fn listen(mut self, address: impl Into<SocketAddr>) -> Self {
        self.stack.listen = address.into();
        self
    }

    /// Also takes calls over TLS, at this address and with the certificate of `config`. Calls that we
    /// place over TLS need none of this.
    pub fn listen_tls(mut self, address: impl Into<SocketAddr>, config: Arc<ServerConfig>) -> Self {
        self.stack.tls = Some((address.into(), config));
        self
    }

    /// Whether our offers demand SRTP. By default those over TLS do, since the keys are in the
    /// messages. A far end that offers SRTP always gets it.
    pub fn offer_srtp(mut self, offers: bool) -> Self {
        self.stack.offers_srtp = Some(offers);
        self
    }

    /// Looks names up with this DNS server, as a carrier's private network may need, and not with
    /// the system's.
    pub fn name_server(mut self, address: impl Into<SocketAddr>) -> Self {
        self.stack.name_server = Some(address.into());
        self
    }

    /// Tells peers this address in place of the machine's own, as is needed behind a NAT that
    /// forwards the ports.
    pub fn public_ip(mut self, address: impl Into<IpAddr>) -> Self {
        self.stack.public_ip = Some(address.into());
        self
    }

    /// Takes calls from this IP address, or a network such as `192.0.2.0/24`. It may be given more
    /// than once. By default every incoming call is refused.
    pub fn allow(mut self, source: &str) -> Result<Self, Error> {
        let network = source.parse().or_else(|_| source.parse::<IpAddr>().map(IpNet::from));
        self.stack.allowed.push(network.map_err(|_| Error::Network(source.into()))?);
        Ok(self)
    }

    /// The account to register, and to dial numbers through.
    pub fn account(mut self, account: Account) -> Self {
        self.stack.account = Some(account);
        self
    }

    /// The most calls at once, in and out, ringing ones included; 200 by default.
    pub fn max_calls(mut self, calls: usize) -> Self {
        self.stack.max_calls = calls;
        self
    }

    /// The UDP ports for media, of which each call takes two. By default the system chooses.
    pub fn media_ports(self, ports: RangeInclusive<u16>) -> Self {
        Self { media_ports: Some(ports), ..self }
    }

    /// Takes the port, and begins to register. The gateway runs on the current tokio runtime.
    pub async fn bind(mut self) -> Result<Gateway, Error> {
        let media_ports = PortRange::new(self.stack.listen.ip(), self.media_ports.clone())?;
        let mut attempts = if self.stack.listen.port() == 0 { PORT_ATTEMPTS } else { 1 };
        let (udp, tcp, address) = loop {
            attempts -= 1;
            match take_port(self.stack.listen).await {
                Ok(port) => break port,
                Err(source) if attempts == 0 => {
                    return Err(Error::Listen { address: self.stack.listen, source });
                }
                Err(_) => {}
            }
        };
        self.stack.listen = address;
        let mut tls = None;
        if let Some((address, _)) = &mut self.stack.tls {
            let refuse = |source| Error::Listen { address: *address, source };
            let listener = tls.insert(TcpListener::bind(*address).await.map_err(refuse)?);
            *address = listener.local_addr().map_err(refuse)?;
        }
        Ok(Gateway::start(self.stack, media_ports, Sockets { udp, tcp, tls }).await)
    }
}

async fn take_port(address: SocketAddr) -> io::Result<(UdpSocket, TcpListener, SocketAddr)> {
    let udp = UdpSocket::bind(address).await?;
    let address = udp.local_addr()?;
    Ok((udp, TcpListener::bind(address).await?, address))
}
