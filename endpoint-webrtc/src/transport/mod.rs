//! The port and the threads that all WebRTC peers share.

mod builder;
mod ice_server;
mod limits;
mod remote;
mod traffic;

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use tokio::sync::OwnedSemaphorePermit;
use tympan_engine::{Codec, EndpointId};

pub use self::builder::TransportBuilder;
pub use self::ice_server::IceServer;
pub(crate) use self::ice_server::IceServerGrant;
use self::limits::HalfOpen;
pub use self::limits::Limits;
pub(crate) use self::remote::RemoteSession;
pub use self::traffic::Traffic;
use crate::forward::{Lobby, Mailer, Shared};
use crate::rtc::{Negotiated, Offer, Stack};
use crate::sdp::Role;
use crate::{BindError, OfferError};

/// One port, on UDP and TCP, and the threads that forward its media, for the peers of all rooms.
///
/// Clones are cheap and refer to the same transport. It runs while a clone or a peer is left.
#[derive(Clone)]
pub struct Transport(Arc<Inner>);

struct Inner {
    settings: TransportBuilder,
    local_addr: SocketAddr,
    stack: Stack,
    threads: Arc<Shared>,
    _lobby: Option<Lobby>,
    /// How many sessions each thread has.
    loads: Vec<Arc<AtomicUsize>>,
    connecting: HalfOpen,
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.threads.stop();
    }
}

impl Transport {
    /// Listens on `address`, with the default settings otherwise.
    pub fn bind(address: impl Into<SocketAddr>) -> Result<Self, BindError> {
        let address = address.into();
        Self::builder().ip(address.ip()).port(address.port()).bind()
    }

    /// Settings other than the defaults.
    pub fn builder() -> TransportBuilder {
        TransportBuilder::default()
    }

    fn new(
        settings: TransportBuilder,
        local_addr: SocketAddr,
        stack: Stack,
        threads: Arc<Shared>,
        lobby: Option<Lobby>,
    ) -> Self {
        let loads = threads.mailers.iter().map(|_| Arc::default()).collect();
        let connecting = HalfOpen::new(&settings.limits);
        Self(Arc::new(Inner {
            settings,
            local_addr,
            stack,
            threads,
            _lobby: lobby,
            loads,
            connecting,
        }))
    }

    /// The address and port that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.0.local_addr
    }

    /// How much it has carried.
    pub fn traffic(&self) -> Traffic {
        self.0.threads.traffic()
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.0.settings.limits
    }

    /// Counts a peer as half-open, until this is dropped.
    pub(crate) fn begin_connecting(&self) -> Result<OwnedSemaphorePermit, OfferError> {
        self.0.connecting.begin().map_err(OfferError::Busy)
    }

    /// The STUN and TURN servers, with fresh credentials for `peer`.
    pub(crate) fn ice_servers_for(&self, peer: &EndpointId) -> Vec<IceServerGrant> {
        let now = SystemTime::now();
        self.0.settings.ice_servers.iter().map(|server| server.grant(peer, now)).collect()
    }

    pub(crate) fn answer(
        &self,
        offer: &str,
        role: Role,
        codecs: &[Codec],
    ) -> Result<Negotiated, OfferError> {
        self.limits().check_offer(offer)?;
        let now = tokio::time::Instant::now().into_std();
        let negotiated = self.0.stack.answer(offer, role, codecs, now)?;
        if role == Role::Publisher {
            self.limits().check_tracks(negotiated.lines.len())?;
        }
        Ok(negotiated)
    }

    pub(crate) fn answer_call(&self, offer: Offer) -> Result<Negotiated, OfferError> {
        self.0.stack.answer_call(offer, tokio::time::Instant::now().into_std())
    }

    pub(crate) fn codecs(&self) -> &[Codec] {
        &self.0.settings.codecs
    }

    fn least_loaded_thread(&self) -> (Mailer, Arc<AtomicUsize>) {
        let Inner { threads, loads, .. } = &*self.0;
        let least = (0..loads.len()).min_by_key(|index| {
            (threads.mailers[*index].has_ended(), loads[*index].load(Ordering::Relaxed))
        });
        let index = least.unwrap_or_default();
        (threads.mailers[index].clone(), loads[index].clone())
    }
}

impl fmt::Debug for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transport").field(&self.local_addr()).finish()
    }
}
