//! A TURN server (RFC 8656) whose only peer is the transport's own port, so that it can never be an
//! open relay. Its clients come over streams that the application hands it, usually TLS on port 443.

pub(crate) mod allocation;
mod connection;
mod grants;
mod stun;

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;

pub use self::connection::Misdirected;
use self::grants::Grants;

/// The realm of all credentials.
const REALM: &str = "tympan";

/// Clones are the same relay.
#[derive(Clone)]
pub(crate) struct Relay(Arc<Inner>);

struct Inner {
    url: String,
    /// What its user names begin with.
    name: String,
    /// The transport's port as peers know it, and as this machine reaches it.
    candidate: SocketAddr,
    media_port: SocketAddr,
    grants: Grants,
    /// The sockets of its allocations.
    sockets: Mutex<HashSet<SocketAddr>>,
}

impl Relay {
    pub(crate) fn new(
        url: String,
        name: String,
        candidate: SocketAddr,
        media_port: SocketAddr,
    ) -> Self {
        let (grants, sockets) = Default::default();
        Self(Arc::new(Inner { url, name, candidate, media_port, grants, sockets }))
    }

    /// Whether what comes from this address has come through the relay.
    pub(crate) fn sends_from(&self, address: SocketAddr) -> bool {
        self.0.sockets.lock().contains(&address)
    }
}
