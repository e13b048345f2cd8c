//! One SIP port, and all the calls that share it.

mod builder;

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::{Mutex, mpsc, watch};
use tokio_util::sync::DropGuard;

pub use self::builder::GatewayBuilder;
use crate::address::Dialled;
use crate::media::PortRange;
use crate::stack::{OnInvite, Settings, Sockets, Stack};
use crate::{Call, Error, IncomingCall, Registration, incoming, registration};

/// How many incoming calls may wait for the application. Further ones find it busy.
const WAITING_CALLS: usize = 64;

/// One SIP port, through which any number of rooms place and take calls. Clones share it.
///
/// The port is given up when the last clone has been dropped and the last call has ended.
#[derive(Clone)]
pub struct Gateway(Arc<Inner>);

struct Inner {
    stack: Arc<Stack>,
    incoming: Mutex<mpsc::Receiver<IncomingCall>>,
    registration: watch::Receiver<Registration>,
    _running: Arc<DropGuard>,
}

impl Gateway {
    /// The settings to make one from.
    pub fn builder() -> GatewayBuilder {
        GatewayBuilder::default()
    }

    async fn start(settings: Settings, media_ports: PortRange, sockets: Sockets) -> Self {
        let (offer, incoming) = mpsc::channel(WAITING_CALLS);
        let ring: OnInvite =
            Box::new(move |stack, invite, hop| incoming::ring(&offer, stack, invite, hop));
        let (stack, _running) = Stack::start(settings, media_ports, sockets, ring).await;
        let registration = registration::start(&stack);
        Self(Arc::new(Inner { stack, incoming: Mutex::new(incoming), registration, _running }))
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.0.stack.wire.local
    }

    /// The address that it listens on for TLS, if it does.
    pub fn tls_addr(&self) -> Option<SocketAddr> {
        self.0.stack.wire.tls
    }

    /// A call to `target`, which is placed when it is added to a room.
    ///
    /// A [number](crate::normalise_number), or an address at the account's domain, goes through
    /// the account. Any other `user@host` is called directly, with no credentials. It may have
    /// `sip:` or `sips:`, a `:port`, and `;transport=tcp` or `tls`.
    pub fn dial(&self, target: &str) -> Result<Call, Error> {
        let stack = &self.0.stack;
        let uri = match Dialled::parse(target)? {
            Dialled::Address(uri) => uri,
            Dialled::Number(number) => stack.account().ok_or(Error::NoAccount)?.address_of(&number),
        };
        Ok(Call::outgoing(stack.take_line()?, stack.media_ports.take()?, uri))
    }

    /// The next call from an [allowed](GatewayBuilder::allow) source; `None` once the gateway has
    /// been shut down. Safe to cancel.
    pub async fn next_call(&self) -> Option<IncomingCall> {
        let mut incoming = self.0.incoming.lock().await;
        loop {
            let call = self.0.stack.closing.run_until_cancelled(incoming.recv()).await??;
            if call.is_ringing() {
                return Some(call);
            }
        }
    }

    /// How the account stands with its provider.
    pub fn registration(&self) -> Registration {
        self.0.registration.borrow().clone()
    }

    /// Waits for the present attempt to register to end, if there is one, and says how things stand.
    pub async fn registered(&self) -> Registration {
        _ = self.0.registration.clone().wait_for(|now| *now != Registration::Pending).await;
        self.registration()
    }

    /// Refuses further calls and withdraws the registration, which takes at most two seconds.
    /// Calls that are in a room go on until they end or are removed.
    pub async fn shutdown(&self) {
        self.0.stack.closing.cancel();
        let mut incoming = self.0.incoming.lock().await;
        incoming.close();
        while incoming.try_recv().is_ok() {}
        _ = self.0.registration.clone().wait_for(|now| *now == Registration::Off).await;
    }
}

impl fmt::Debug for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Gateway").field(&self.local_addr()).finish()
    }
}
