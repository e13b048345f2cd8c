//! The messages that wait for one peer, and their way to it through the forward hook.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc::error::SendTimeoutError;
use tokio::sync::{Notify, mpsc, watch};

use crate::guard::RoomHooks;
use crate::{Body, Message, Peer};

/// How many messages of one sender may wait, so that a flood keeps nobody else's out.
pub(crate) const SENDER_SHARE: usize = 256;
/// How many may wait in all. Notices have as much room again.
pub(crate) const CAPACITY: usize = 4_096;
/// How long a peer may leave its messages untaken.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Mailbox {
    waiting: Mutex<VecDeque<Arc<Message>>>,
    arrival: Notify,
    fell_behind: AtomicBool,
}

impl Mailbox {
    /// Says whether there was room.
    pub(crate) fn offer(&self, message: &Arc<Message>) -> bool {
        let mut waiting = self.waiting.lock();
        let is_senders =
            |each: &&Arc<Message>| each.from == message.from && matches!(each.body, Body::Data(_));
        if waiting.len() >= CAPACITY || waiting.iter().filter(is_senders).count() >= SENDER_SHARE {
            return false;
        }
        waiting.push_back(message.clone());
        self.arrival.notify_one();
        true
    }

    /// Notices are never refused, since the peer would have a wrong idea of who is there.
    pub(crate) fn notify(&self, notice: Arc<Message>) {
        let mut waiting = self.waiting.lock();
        if waiting.len() >= SENDER_SHARE {
            waiting.retain(|old| !notice.body.supersedes(&old.body));
        }
        waiting.push_back(notice);
        self.arrival.notify_one();
    }

    /// Whether its peer must go. In a room of `peers`, a newcomer begins with that many notices.
    pub(crate) fn overflows(&self, peers: usize) -> bool {
        let overflows = self.waiting.lock().len() > 2 * CAPACITY + peers;
        self.fell_behind.fetch_or(overflows, Ordering::SeqCst);
        overflows
    }

    pub(crate) fn fell_behind(&self) -> bool {
        self.fell_behind.load(Ordering::SeqCst)
    }

    async fn take(&self) -> Message {
        loop {
            if let Some(message) = self.waiting.lock().pop_front() {
                return Arc::unwrap_or_clone(message);
            }
            self.arrival.notified().await;
        }
    }

    /// Passes messages on in order, until the peer no longer takes them.
    pub(crate) async fn deliver(
        &self,
        hooks: &dyn RoomHooks,
        peer: watch::Receiver<Arc<Peer>>,
        to: mpsc::Sender<Message>,
    ) {
        // The others in the call whose joining the hook has dropped.
        let mut hidden = HashSet::new();
        loop {
            let message = self.take().await;
            let newcomer = match &message.body {
                Body::Joined { peer, .. } => Some(peer.clone()),
                Body::Updated { peer, .. } | Body::TrackAdded { peer, .. }
                    if hidden.contains(peer) =>
                {
                    continue;
                }
                Body::Left { peer } if hidden.remove(peer) => continue,
                _ => None,
            };
            let recipient = peer.borrow().clone();
            let Some(message) = hooks.forward(&recipient, message).await else {
                hidden.extend(newcomer);
                continue;
            };
            if let Err(error) = to.send_timeout(message, PATIENCE).await {
                let timed_out = matches!(error, SendTimeoutError::Timeout(_));
                self.fell_behind.fetch_or(timed_out, Ordering::SeqCst);
                return;
            }
        }
    }
}
