//! Joins the two halves of a peer's leaving: the engine's event, which has its place among the
//! others, and the leave hook, which knows how the stay went.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use crate::sessions::Session;

/// The hook follows the event within moments.
const PATIENCE: Duration = Duration::from_secs(2);
/// A peer that never got an endpoint has no event.
const STALE_AFTER: Duration = Duration::from_secs(10);

/// Clones are the same.
#[derive(Clone, Default)]
pub(crate) struct Departures(watch::Sender<VecDeque<(Instant, Arc<Session>)>>);

impl Departures {
    pub(crate) fn note(&self, session: Arc<Session>) {
        self.0.send_modify(|all| {
            while all.pop_front_if(|(noted, _)| noted.elapsed() > STALE_AFTER).is_some() {}
            all.push_back((Instant::now(), session));
        });
    }

    pub(super) async fn take(&self, peer: &str) -> Option<Arc<Session>> {
        let place = |all: &VecDeque<(_, Arc<Session>)>| all.iter().position(|it| it.1.peer == peer);
        timeout(PATIENCE, self.0.subscribe().wait_for(|all| place(all).is_some()))
            .await
            .ok()?
            .ok()?;
        let mut taken = None;
        self.0.send_modify(|all| taken = place(all).and_then(|index| all.remove(index)));
        taken.map(|(_, session)| session)
    }
}
