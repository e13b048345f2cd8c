//! The listener's connections, by their callers' addresses.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::link::Inbox;
use crate::protocol::random;

/// One address may have several, since libsrt shares a port among its sockets.
#[derive(Clone, Default)]
pub(super) struct Directory(Arc<Mutex<HashMap<SocketAddr, Vec<Entry>>>>);

struct Entry {
    id: u32,
    theirs: u32,
    inbox: Arc<Inbox>,
}

/// Keeps a connection listed.
pub(super) struct Lease(Directory, SocketAddr, u32);

impl Directory {
    /// Lists a connection under a new socket id, which nobody else can guess.
    pub(super) fn add(&self, remote: SocketAddr, theirs: u32) -> (u32, Arc<Inbox>, Lease) {
        let (id, inbox) = (random() >> 2 | 1, Arc::<Inbox>::default());
        self.0.lock().entry(remote).or_default().push(Entry { id, theirs, inbox: inbox.clone() });
        (id, inbox, Lease(self.clone(), remote, id))
    }

    /// `is_it` gets our socket id and the caller's.
    pub(super) fn with_inbox(
        &self,
        remote: SocketAddr,
        is_it: impl Fn(u32, u32) -> bool,
        action: impl FnOnce(&Inbox),
    ) -> Option<()> {
        self.0
            .lock()
            .get(&remote)?
            .iter()
            .find(|it| is_it(it.id, it.theirs))
            .map(|it| action(&it.inbox))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Self(Directory(all), remote, id) = self;
        let mut all = all.lock();
        let others =
            all.remove(remote).map(|mut own| Vec::from_iter(own.extract_if(.., |it| it.id != *id)));
        all.extend(others.filter(|it| !it.is_empty()).map(|it| (*remote, it)));
    }
}
