//! The sockets whose peers have not joined yet.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::oneshot;

/// Past the limit the oldest goes. Were it the newest, idle sockets could keep everyone out.
pub(super) struct PendingSockets {
    pub(super) limit: usize,
    waiting: Mutex<VecDeque<oneshot::Sender<()>>>,
}

impl PendingSockets {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, waiting: Mutex::default() }
    }

    /// One more counts until the receiver is dropped. It resolves if that one has to go.
    pub(super) fn admit(&self) -> oneshot::Receiver<()> {
        let (place, eviction) = oneshot::channel();
        let mut waiting = self.waiting.lock();
        waiting.retain(|place| !place.is_closed());
        waiting.push_back(place);
        if waiting.len() > self.limit {
            waiting.pop_front();
        }
        eviction
    }
}
