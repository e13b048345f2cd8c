//! Where a message goes next, and how the stack is told.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rsipstack::sip::prelude::{HasHeaders, HeadersExt};
use rsipstack::sip::uri::ParamsExt;
use rsipstack::sip::{Header, Host, HostWithPort, Param, SipMessage, Transport, Uri, typed};
use rsipstack::transport::SipAddr;
use tokio::time::sleep;

use super::Stack;
use crate::Account;
use crate::locality::{is_public, may_name};

/// Marks a route that only steers the stack, and that the wire removes.
const STEERING: &str = "tympan-hop";
/// Many NATs forget a quiet flow after 30 s.
pub(super) const KEEP_ALIVE: Duration = Duration::from_secs(25);
pub(super) const PING: &[u8] = b"\r\n\r\n";

/// The phone or proxy that we exchange messages with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Hop {
    pub(crate) address: SocketAddr,
    pub(crate) transport: Transport,
}

impl Hop {
    pub(super) fn new(address: SocketAddr, transport: Transport) -> Self {
        Self { address: SocketAddr::new(address.ip().to_canonical(), address.port()), transport }
    }

    /// The parameters of an address that is reached in the same way.
    pub(crate) fn parameters(self) -> Vec<Param> {
        Vec::from_iter(
            (self.transport != Transport::Udp).then_some(Param::Transport(self.transport)),
        )
    }

    /// A route that makes the stack send here, and that nobody else sees.
    pub(crate) fn route(self) -> typed::Route {
        let mut uri = Uri::from(HostWithPort::from(self.address));
        uri.params = self.parameters();
        uri.params.push(Param::Lr);
        uri.set_other_param(STEERING, None);
        uri.into()
    }

    /// Whether `uri`, which this peer named, is a plain UDP address that we can reach.
    pub(crate) fn can_reach(self, uri: &Uri) -> bool {
        let is_near = |ip| ip == self.address.ip() || is_public(ip);
        matches!(uri.transport(), None | Some(Transport::Udp))
            && matches!(uri.host(), Host::IpAddr(ip) if is_near(*ip))
    }

    /// Has the later requests of a UDP dialog sent back to where `message` came from, unless it
    /// names a plain address that we can reach. One from behind a NAT does not.
    pub(super) fn pin(self, message: &mut SipMessage) {
        let routes = message.typed_record_route_headers().unwrap_or_default();
        let nearest = if message.is_request() { routes.first() } else { routes.last() };
        let contact = || Some(message.typed_contact_headers().ok()?.first()?.uri.clone());
        let is_reachable = |uri| self.can_reach(&uri);
        if !nearest.map(|route| route.uri.clone()).or_else(contact).is_some_and(is_reachable) {
            let route = Header::RecordRoute(self.route().to_string().into());
            match message {
                SipMessage::Request(request) => request.headers_mut().push_front(route),
                SipMessage::Response(response) => response.headers_mut().push(route),
            }
        }
    }
}

impl From<Hop> for SipAddr {
    fn from(hop: Hop) -> Self {
        Self::new(hop.transport, hop.address.into())
    }
}

pub(super) fn is_steering(header: &Header) -> bool {
    matches!(header, Header::Route(_) | Header::RecordRoute(_)) && header.value().contains(STEERING)
}

impl Stack {
    /// Finds `uri`, and connects to it if it wants TCP or TLS. `named_by` is the peer that told us of it.
    pub(crate) async fn reach(
        self: &Arc<Self>,
        uri: &Uri,
        named_by: Option<IpAddr>,
    ) -> Result<Hop, String> {
        let (host, local) = (uri.host(), self.wire.local.ip());
        let is_usable = |Hop { address, .. }: &Hop| {
            let is_dual = local.is_ipv6() && local.is_unspecified();
            (is_dual || address.is_ipv4() == local.is_ipv4())
                && (address.ip().is_loopback() || !local.is_loopback())
        };
        let mut failure = format!("{host} cannot be reached from {local}");
        for hop in self.locator.locate(uri).await?.into_iter().filter(is_usable) {
            if named_by.is_some_and(|peer| !may_name(peer, hop.address.ip())) {
                return Err(format!("redirected to {host}, which is in a private network"));
            }
            // The certificate must be for the domain, and not for a host that DNS names (RFC 5922 §7.3).
            match self.connect(hop, &host.to_string()).await {
                Ok(()) => return Ok(hop),
                Err(error) => failure = format!("cannot connect to {}: {error}", hop.address),
            }
            self.locator.note_failure(hop);
        }
        Err(failure)
    }

    pub(crate) async fn reach_provider(self: &Arc<Self>, account: &Account) -> Result<Hop, String> {
        let hop = self.reach(account.server(), None).await?;
        self.wire.note_provider(hop);
        Ok(hop)
    }

    /// Keeps the way from `hop` open through NATs. Returns if its connection is lost.
    pub(crate) async fn keep_open(&self, hop: Hop) {
        if hop.transport != Transport::Udp {
            return self.flows.lost(hop).await;
        }
        loop {
            sleep(KEEP_ALIVE).await;
            _ = self.udp.send_to(PING, hop.address).await;
        }
    }
}
