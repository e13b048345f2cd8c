//! Which sessions can be resumed, and which must stay ended.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::TrySendError;
use tokio::time::Instant;

use super::channel::Resumption;
use super::departure::Departure;
use super::protocol::Leaving;

/// Long enough for a laptop that was shut during the call.
const REMOVALS_KEPT_FOR: Duration = Duration::from_secs(24 * 60 * 60);
const MAX_REMOVALS: usize = 16_384;
const RESUMPTION_BACKLOG: usize = 4;

/// A session's room, and its secret token.
type Key = (String, String);

#[derive(Clone, Default)]
pub(super) struct Registry(Arc<Mutex<Sessions>>);

#[derive(Default)]
struct Sessions {
    live: HashMap<Key, mpsc::Sender<Resumption>>,
    /// A removed peer that was told `expired` would join anew. The oldest comes first.
    removed: VecDeque<(Instant, Key)>,
}

impl Registry {
    pub(super) fn issue(&self, key: Key) -> (Ticket, mpsc::Receiver<Resumption>) {
        let (resume, resumptions) = mpsc::channel(RESUMPTION_BACKLOG);
        self.0.lock().live.insert(key.clone(), resume);
        (Ticket { registry: self.clone(), key }, resumptions)
    }

    /// Gives the socket to its session, or else tells it why not.
    pub(super) fn resume(&self, key: &Key, resumption: Resumption) {
        let mut sessions = self.0.lock();
        let Resumption { socket, .. } = match sessions.live.get(key) {
            None => resumption,
            Some(session) => match session.try_send(resumption) {
                Ok(()) => return,
                Err(TrySendError::Closed(resumption)) => resumption,
                Err(TrySendError::Full(Resumption { socket, .. })) => {
                    return socket.dismiss(Leaving::Unavailable, "the session is busy");
                }
            },
        };
        sessions.forget_old_removals();
        if sessions.removed.iter().any(|(_, removed)| removed == key) {
            let Departure(code, why) = Departure::removed();
            socket.dismiss(code, &why);
        } else {
            socket.dismiss(Leaving::Expired, "there is no such session, or it has ended");
        }
    }
}

impl Sessions {
    fn forget_old_removals(&mut self) {
        let excess = self.removed.len().saturating_sub(MAX_REMOVALS);
        let old = self.removed.partition_point(|(at, _)| at.elapsed() > REMOVALS_KEPT_FOR);
        self.removed.drain(..excess.max(old));
    }
}

/// Keeps a session resumable until it is dropped.
pub(super) struct Ticket {
    registry: Registry,
    key: Key,
}

impl Ticket {
    pub(super) fn room(&self) -> &str {
        &self.key.0
    }

    /// Whoever resumes from now on learns of a removal. After any other end it may join anew, since
    /// the outage that kept it from hearing may well have been the cause.
    pub(super) fn end(self, code: Leaving) {
        if code == Leaving::Removed {
            let mut sessions = self.registry.0.lock();
            sessions.removed.push_back((Instant::now(), self.key.clone()));
            sessions.forget_old_removals();
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.registry.0.lock().live.remove(&self.key);
    }
}

#[cfg(test)]
mod tests {
    use super::super::channel::Socket;
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn removals_are_kept_for_a_bounded_time_and_count() {
        let registry = Registry::default();
        let key = |number: usize| ("room".to_owned(), number.to_string());
        let is_kept = async |number| {
            let (socket, mut signalling) = Socket::new();
            registry.resume(&key(number), Resumption { socket, received: 0 });
            signalling.next().await.unwrap().contains(r#""code":"removed""#)
        };
        (0..=MAX_REMOVALS).for_each(|number| registry.issue(key(number)).0.end(Leaving::Removed));
        assert!(!is_kept(0).await && is_kept(1).await);
        tokio::time::sleep(REMOVALS_KEPT_FOR + Duration::from_secs(1)).await;
        assert!(!is_kept(MAX_REMOVALS).await);
    }
}
