//! The WebRTC stack, for ICE, DTLS, SDP and receiving. No other module names str0m.

mod codecs;
mod connection;
mod dependencies;
mod dtls;
mod measuring;
mod negotiation;
mod renegotiation;
mod sending;
mod srtp;

use std::net::SocketAddr;

use str0m::ice::StunMessage;

pub(crate) use self::codecs::{PayloadType, PayloadTypes, initial_format};
pub(crate) use self::connection::{Connection, ConnectionEvent, IncomingRtp};
pub(crate) use self::negotiation::{Line, Negotiated, Stack, new_credentials};
pub(crate) use self::renegotiation::Offer;

/// Names a media section of one connection: its place in the offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LineId(pub(crate) usize);

/// What carries a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    Udp,
    Tcp,
}

/// The two ends of a datagram's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub(crate) protocol: Protocol,
    /// One of our candidates.
    pub(crate) local: SocketAddr,
    pub(crate) remote: SocketAddr,
}

/// Whether a datagram is STUN, by RFC 7983 §7.
pub(crate) fn is_stun(datagram: &[u8]) -> bool {
    matches!(datagram.first(), Some(0..=3))
}

/// Whether a datagram is RTCP, by RFC 7983 §7 and RFC 5761 §4.
fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [128..=191, 192..=223, ..])
}

/// Our own ICE user name fragment, if `datagram` is a connectivity check.
pub(crate) fn addressee(datagram: &[u8]) -> Option<String> {
    // The parser is not ours, and this runs outside any one peer's connection.
    let parsed = std::panic::catch_unwind(|| {
        let message = StunMessage::parse(datagram).ok().filter(StunMessage::is_binding_request)?;
        Some(message.split_username()?.0.to_owned())
    });
    parsed.ok().flatten()
}
