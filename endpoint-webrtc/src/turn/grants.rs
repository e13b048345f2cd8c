//! The relay's credentials, each of which lasts as long as its peer's session.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use openssl::hash::{MessageDigest, hash};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};

use super::{REALM, Relay};
use crate::secret::random_hex;
use crate::transport::IceServerGrant;

/// A browser allocates for each of its interfaces, and again at each ICE restart.
const MOST_ALLOCATIONS: usize = 16;
/// So that a session's goodbye still gets through.
const LINGER: Duration = Duration::from_secs(1);

/// By user name.
pub(super) type Grants = Mutex<HashMap<String, Grant>>;

#[derive(Clone)]
pub(super) struct Grant {
    pub(super) key: Arc<[u8]>,
    pub(super) allocations: Arc<Semaphore>,
    /// Closed at its end.
    pub(super) lasts: watch::Receiver<()>,
}

impl Relay {
    /// Credentials that hold until `session` resolves.
    pub(crate) fn grant(&self, session: impl Future + Send + 'static) -> Option<IceServerGrant> {
        let (username, password) =
            (format!("{}-{}", self.0.name, random_hex(8).ok()?), random_hex(16).ok()?);
        // RFC 8489 §9.2.2.
        let key = hash(MessageDigest::md5(), format!("{username}:{REALM}:{password}").as_bytes());
        let ((alive, lasts), allocations) = (watch::channel(()), Semaphore::new(MOST_ALLOCATIONS));
        let grant = Grant { key: key.ok()?[..].into(), allocations: allocations.into(), lasts };
        self.0.grants.lock().insert(username.clone(), grant);
        let (relay, name) = (self.clone(), username.clone());
        tokio::spawn(async move {
            session.await;
            relay.0.grants.lock().remove(&name);
            tokio::time::sleep(LINGER).await;
            drop(alive);
        });
        Some(IceServerGrant::new(self.0.url.clone(), username, password))
    }
}
