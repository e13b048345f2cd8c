//! The sockets whose peers have not joined yet.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::oneshot;

/// Past the limit the oldest goes. Were it the newest, idle sockets could keep everyone out.
#[derive(Default)]
pub(super) struct Strangers(Mutex<VecDeque<oneshot::Sender<()>>>);

impl Strangers {
    /// One more counts until the receiver is dropped. It resolves if that one has to go.
    pub(super) fn admit(&self, limit: usize) -> oneshot::Receiver<()> {
        let (place, eviction) = oneshot::channel();
        let mut waiting = self.0.lock();
        waiting.retain(|place| !place.is_closed());
        waiting.push_back(place);
        if waiting.len() > limit {
            waiting.pop_front();
        }
        eviction
    }
}
