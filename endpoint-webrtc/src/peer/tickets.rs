//! Which sessions can be resumed, and which must stay ended.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::TrySendError;
use tympan_rooms::Dismissal;

use super::channel::Resumption;
use super::departure::Departure;
use super::protocol::Leaving;
use crate::peer::dismissals::{Dismissals, SessionKey};

const RESUMPTION_BACKLOG: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Registry(Arc<Mutex<Sessions>>);

#[derive(Default)]
struct Sessions {
    live: HashMap<SessionKey, mpsc::Sender<Resumption>>,
    dismissed: Dismissals,
}

impl Registry {
    pub(super) fn issue(&self, key: SessionKey) -> (Ticket, mpsc::Receiver<Resumption>) {
        let (resume, resumptions) = mpsc::channel(RESUMPTION_BACKLOG);
        self.0.lock().live.insert(key.clone(), resume);
        (Ticket { registry: self.clone(), key }, resumptions)
    }

    /// Gives the socket to its session, or else tells it why not.
    pub(super) fn resume(&self, key: &SessionKey, resumption: Resumption) {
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
        let unknown =
            || Departure(Leaving::Expired, "there is no such session, or it has ended".into());
        let Departure(code, why) = sessions.dismissed.of(key).map_or_else(unknown, Departure::from);
        socket.dismiss(code, &why);
    }
}

/// Keeps a session resumable until it is dropped.
pub(super) struct Ticket {
    registry: Registry,
    key: SessionKey,
}

impl Ticket {
    /// Has whoever resumes from now on told why the session was ended.
    pub(super) fn end(self, dismissal: Option<Dismissal>) {
        if let Some(why) = dismissal {
            self.registry.0.lock().dismissed.note(self.key.clone(), why);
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
    use std::time::Duration;

    use super::super::channel::Socket;
    use super::*;
    use crate::peer::dismissals::{KEPT_FOR, MOST_KEPT};

    #[tokio::test(start_paused = true)]
    async fn removals_are_kept_for_a_bounded_time_and_count() {
        let registry = Registry::default();
        let key = |number: usize| ("room".to_owned(), number.to_string());
        let is_kept = async |number| {
            let (socket, mut signalling) = Socket::new();
            registry.resume(&key(number), Resumption { socket, received: 0 });
            signalling.next().await.unwrap().contains(r#""code":"removed""#)
        };
        (0..=MOST_KEPT)
            .for_each(|number| registry.issue(key(number)).0.end(Some(Dismissal::Removed)));
        assert!(!is_kept(0).await && is_kept(1).await);
        tokio::time::sleep(KEPT_FOR + Duration::from_secs(1)).await;
        assert!(!is_kept(MOST_KEPT).await);
    }
}
