//! The messages that wait for one peer, and their way to it through the forward hook.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::mpsc::error::SendTimeoutError;
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::timeout;
use tympan_engine::EndpointId;

use crate::guard::RoomHooks;
use crate::{Body, Message, Peer};

/// How many messages of one sender may wait, so that a flood keeps nobody else's out.
pub(crate) const SENDER_SHARE: usize = 256;
/// How many may wait in all. Notices have as much room again.
pub(crate) const CAPACITY: usize = 4_096;
/// How long a peer may leave its messages untaken.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
/// In a call of more peers than this, news of who comes and goes is gathered into batches. Each
/// arrival would otherwise cost a wake-up and a write for everyone present.
const CROWD: usize = 50;
/// The time between batches grows with the call, to a quarter of a second at 1,000 peers.
const GATHER_PER_PEER: Duration = Duration::from_micros(250);
const LONGEST_GATHERING: Duration = Duration::from_millis(500);
pub(crate) const LARGEST_BATCH: usize = 256;

#[derive(Default)]
pub(crate) struct Mailbox {
    waiting: Mutex<VecDeque<Arc<Message>>>,
    arrival: Notify,
    /// Of anything but presence, which cuts a gathering short.
    urgent_arrival: Notify,
    /// The announced peers, as of the latest notice.
    crowd: AtomicUsize,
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
        self.urgent_arrival.notify_one();
        true
    }

    /// Notices are never refused, since the peer would have a wrong idea of who is there. Says
    /// whether the peer keeps up; a newcomer to a `crowd` begins with that many notices.
    pub(crate) fn notify(&self, notice: Arc<Message>, crowd: usize) -> bool {
        let (mut waiting, is_urgent) = (self.waiting.lock(), !notice.body.is_presence());
        if is_urgent && waiting.len() >= SENDER_SHARE {
            waiting.retain(|old| !notice.body.supersedes(&old.body));
        }
        waiting.push_back(notice);
        self.crowd.store(crowd, Ordering::Relaxed);
        self.arrival.notify_one();
        if is_urgent {
            self.urgent_arrival.notify_one();
        }
        let keeps_up = waiting.len() <= 2 * CAPACITY + crowd;
        self.fell_behind.fetch_or(!keeps_up, Ordering::SeqCst);
        keeps_up
    }

    pub(crate) fn fell_behind(&self) -> bool {
        self.fell_behind.load(Ordering::SeqCst)
    }

    /// Passes messages on in order, until the peer no longer takes them.
    pub(crate) async fn deliver(
        &self,
        hooks: &dyn RoomHooks,
        peer: watch::Receiver<Arc<Peer>>,
        to: mpsc::Sender<Vec<Message>>,
    ) -> Option<()> {
        let (mut dropped, mut batch) = (DroppedPeers::default(), Vec::new());
        loop {
            let Some(message) = self.waiting.lock().pop_front() else {
                self.hand_over(&mut batch, &to).await?;
                self.gather().await;
                continue;
            };
            if dropped.is_about_one(&message.body) {
                continue;
            }
            let newcomer = match &message.body {
                Body::Joined { peer, .. } => Some(peer.clone()),
                _ => None,
            };
            let recipient = peer.borrow().clone();
            let mut forwarding = hooks.forward(&recipient, Arc::unwrap_or_clone(message));
            let forwarded = match (&mut forwarding).now_or_never() {
                Some(forwarded) => forwarded,
                // What has passed does not wait for a slow hook.
                None => {
                    let (handed, forwarded) =
                        tokio::join!(self.hand_over(&mut batch, &to), forwarding);
                    handed.map(|()| forwarded)?
                }
            };
            let Some(message) = forwarded else {
                dropped.0.extend(newcomer);
                continue;
            };
            let ends_batch = !message.body.is_presence() || batch.len() + 1 == LARGEST_BATCH;
            batch.push(message);
            if ends_batch {
                self.hand_over(&mut batch, &to).await?;
            }
        }
    }

    async fn hand_over(
        &self,
        batch: &mut Vec<Message>,
        to: &mpsc::Sender<Vec<Message>>,
    ) -> Option<()> {
        if !batch.is_empty() {
            let sent = to.send_timeout(std::mem::take(batch), PATIENCE).await;
            let timed_out = matches!(sent, Err(SendTimeoutError::Timeout(_)));
            self.fell_behind.fetch_or(timed_out, Ordering::SeqCst);
            sent.ok()?;
        }
        Some(())
    }

    /// Waits until there may be something to pass on.
    async fn gather(&self) {
        self.arrival.notified().await;
        let crowd = self.crowd.load(Ordering::Relaxed);
        if crowd > CROWD {
            let time = GATHER_PER_PEER.mul_f64(crowd as f64).min(LONGEST_GATHERING);
            _ = timeout(time, self.urgent_arrival.notified()).await;
        }
    }
}

/// The others in the call whose joining the hook has dropped.
#[derive(Default)]
struct DroppedPeers(HashSet<EndpointId>);

impl DroppedPeers {
    /// One that leaves is forgotten.
    fn is_about_one(&mut self, body: &Body) -> bool {
        match body {
            Body::Updated { peer, .. } | Body::TrackAdded { peer, .. } | Body::Cue { peer, .. } => {
                self.0.contains(peer)
            }
            Body::Left { peer } => self.0.remove(peer),
            _ => false,
        }
    }
}
