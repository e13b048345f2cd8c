//! What can go wrong in setting up a transport or a connection.

use std::io;
use std::net::{IpAddr, SocketAddr};

/// Why a [`Transport`](crate::Transport) could not be set up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BindError {
    /// The port is taken, or the address is not this machine's.
    #[error("cannot use {protocol} {address} for WebRTC: {source}")]
    #[non_exhaustive]
    Socket {
        /// `UDP` or `TCP`.
        protocol: &'static str,
        /// The address that was asked for.
        address: SocketAddr,
        /// What the system said.
        source: io::Error,
    },
    /// Peers could not send to this address, so it cannot be advertised.
    #[error("peers cannot reach WebRTC at {0}")]
    Unreachable(IpAddr),
    /// Both UDP and TCP are turned off.
    #[error("WebRTC needs UDP or TCP")]
    NoProtocol,
    /// Peers could not use a STUN or TURN server as it is given.
    #[error("cannot use the ICE server {url:?}: {reason}")]
    #[non_exhaustive]
    IceServer {
        /// The server's URL.
        url: String,
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The system refused something else, such as a thread.
    #[error("cannot start WebRTC: {0}")]
    System(#[from] io::Error),
}

/// Why an offer got no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OfferError {
    /// It is not valid SDP, or lacks what WebRTC requires.
    #[error("the offer is malformed: {0}")]
    Malformed(String),
    /// It is valid, and asks for something that cannot be done.
    #[error("the offer cannot be used: {0}")]
    Unusable(String),
    /// It has more bytes than this [limit](crate::Limits::max_sdp_bytes).
    #[error("the offer is over the limit of {0} bytes of SDP")]
    TooLarge(usize),
    /// As many peers have yet to connect as this [limit](crate::Limits::max_half_open) allows.
    #[error("the limit of {0} half-open connections is reached")]
    Busy(usize),
    /// The endpoint was removed, or never added, before it could answer.
    #[error("the endpoint ended before it answered")]
    Ended,
    /// So many offers with the same token have yet to connect, which is its share of that limit.
    #[error("{0} connections with this token are half-open, which is its limit")]
    TokenBusy(usize),
    /// The forwarding threads have no time for another peer.
    #[error("the server is overloaded, and takes no newcomer now")]
    Overloaded,
}
