//! The sessions that were ended on purpose. A client that missed the news learns it when it tries
//! to go on, where it would otherwise join anew.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;
use tympan_rooms::Dismissal;

use crate::peer::protocol::Leaving;

/// Long enough for a laptop that was shut during the call.
pub(crate) const KEPT_FOR: Duration = Duration::from_secs(24 * 60 * 60);
pub(crate) const MOST_KEPT: usize = 16_384;

/// A session's room, and its secret.
pub(crate) type SessionKey = (String, String);

/// The oldest comes first.
#[derive(Default)]
pub(crate) struct Dismissals(VecDeque<(Instant, SessionKey, Dismissal)>);

impl Dismissals {
    /// After any other end a client may join anew, since the outage that kept it from hearing may
    /// well have been the cause.
    pub(crate) fn note(&mut self, session: SessionKey, why: Dismissal) {
        if Leaving::after(why).is_deliberate() {
            self.0.push_back((Instant::now(), session, why));
            self.forget_old();
        }
    }

    pub(crate) fn of(&mut self, session: &SessionKey) -> Option<Dismissal> {
        self.forget_old();
        self.0.iter().find(|(_, key, _)| key == session).map(|(.., why)| *why)
    }

    fn forget_old(&mut self) {
        let excess = self.0.len().saturating_sub(MOST_KEPT);
        let old = self.0.partition_point(|(at, ..)| at.elapsed() > KEPT_FOR);
        self.0.drain(..excess.max(old));
    }
}
