//! The port and the threads that all WebRTC peers share.

mod admission;
mod builder;
mod ice_server;
mod limits;
mod remote;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tympan_engine::Codec;
use tympan_rooms::Member;

pub use self::admission::Load;
pub(crate) use self::admission::Newcomer;
use self::admission::{Admission, Verdict};
pub use self::builder::TransportBuilder;
pub use self::ice_server::IceServer;
pub(crate) use self::ice_server::IceServerGrant;
use self::limits::HalfOpen;
pub(crate) use self::limits::HalfOpenPermit;
pub use self::limits::Limits;
pub(crate) use self::remote::RemoteSession;
use crate::Traffic;
use crate::forward::{Lobby, Reading, Shared};
use crate::rtc::{Negotiated, Offer, Stack};
use crate::sdp::Role;
use crate::turn::Relay;
use crate::{BindError, Misdirected, OfferError};

/// How often a newcomer that has to wait asks again.
const ASK_EVERY: Duration = Duration::from_millis(100);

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
    relay: Option<Relay>,
    admission: Mutex<Admission>,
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
        relay: Option<Relay>,
    ) -> Self {
        let admission = Mutex::new(Admission::new(threads.mailers.len()));
        Self(Arc::new(Inner {
            settings,
            local_addr,
            stack,
            threads,
            _lobby: lobby,
            relay,
            admission,
            connecting: HalfOpen::default(),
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

    /// How busy its forwarding threads are. They refuse newcomers that they have no time for.
    pub fn load(&self) -> Load {
        let (readings, now) = self.readings();
        self.0.admission.lock().load(&readings, now)
    }

    /// Serves one client of its [TURN relay](TransportBuilder::turn_relay) to the end. The stream
    /// should be TLS.
    ///
    /// The client has ten seconds to show the credentials of a peer's session, and is then refused
    /// only if `may_stay` says so. It can reach nothing but this transport's port.
    pub async fn serve_turn<S: AsyncRead + AsyncWrite + Send + Unpin>(
        &self,
        stream: S,
        may_stay: impl FnOnce() -> bool,
    ) -> io::Result<Option<Misdirected<S>>> {
        let relay =
            self.0.relay.as_ref().ok_or_else(|| io::Error::other("there is no TURN relay"))?;
        relay.serve(stream, may_stay).await
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.0.settings.limits
    }

    /// Refuses a newcomer at once, if the threads are known to have no time for it.
    pub(crate) fn check_load(&self, newcomer: Newcomer) -> Result<(), OfferError> {
        let (readings, now) = self.readings();
        match self.0.admission.lock().turns_away(newcomer, &readings, now) {
            true => Err(OfferError::Overloaded),
            false => Ok(()),
        }
    }

    /// Counts a peer as half-open, until this is dropped.
    pub(crate) fn begin_connecting(
        &self,
        newcomer: Newcomer,
    ) -> Result<HalfOpenPermit, OfferError> {
        self.check_load(newcomer)?;
        self.0.connecting.begin(newcomer.holder, self.limits().half_open)
    }

    /// The STUN and TURN servers, with fresh credentials for `member`.
    pub(crate) fn ice_servers_for(&self, member: &Member) -> Vec<IceServerGrant> {
        let now = SystemTime::now();
        let others = self.0.settings.ice_servers.iter().map(|it| it.grant(member.id(), now));
        others.chain(self.0.relay.as_ref().and_then(|it| it.grant(member.dismissed()))).collect()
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

    /// Waits for a thread that has time for `newcomer`. Safe to cancel.
    async fn admit(&self, newcomer: Newcomer) -> Result<usize, OfferError> {
        let began = tokio::time::Instant::now();
        loop {
            let (readings, now) = self.readings();
            let verdict = self.0.admission.lock().decide(newcomer, began.elapsed(), &readings, now);
            match verdict {
                Verdict::Admit(thread) => return Ok(thread),
                Verdict::Wait => tokio::time::sleep(ASK_EVERY).await,
                Verdict::Refuse => return Err(OfferError::Overloaded),
            }
        }
    }

    /// A thread that has ended counts as full.
    fn readings(&self) -> (Vec<Reading>, Instant) {
        let (threads, now) = (&self.0.threads, Instant::now());
        let mut readings = threads.readings(now);
        for (reading, _) in readings.iter_mut().zip(&threads.mailers).filter(|it| it.1.has_ended())
        {
            reading.busy = 1.0;
        }
        (readings, now)
    }
}

impl fmt::Debug for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transport").field(&self.local_addr()).finish()
    }
}
