//! What an endpoint that makes its own connection tells of itself.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tympan_engine::{Context, EndpointError, json};
use tympan_net::Backoff;

const FIRST_DELAY: Duration = Duration::from_millis(500);
const LONGEST_DELAY: Duration = Duration::from_secs(15);

/// Why a URL cannot be used. It never quotes the URL, which may hold a key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the URL cannot be used: {0}")]
pub struct InvalidUrl(pub &'static str);

/// How a connection stands. It is also the endpoint's metadata, as `state` and `reason`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// There is no stream to send, and so no connection.
    Idle,
    /// It is connecting.
    Connecting,
    /// Media flows.
    Live,
    /// A connection failed or ended, and another is to follow.
    #[non_exhaustive]
    Waiting {
        /// What went wrong, without any key or passphrase.
        reason: String,
        /// The time until the next attempt.
        delay: Duration,
    },
}

/// What such an endpoint tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// It is now in this state.
    State(State),
}

/// What the application tells such an endpoint, which takes no command in this version.
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {}

/// Reports an endpoint's [`State`], and spaces its attempts.
#[derive(Debug)]
pub struct Reconnection {
    /// For the log alone, since other endpoints can read the metadata.
    host: String,
    backoff: Backoff,
    live_since: Option<Instant>,
    /// The latest failure, until media flows again.
    trouble: Option<String>,
}

impl Reconnection {
    /// For connections to `host`.
    pub fn new(host: String) -> Self {
        Self {
            host,
            backoff: Backoff::new(FIRST_DELAY, LONGEST_DELAY),
            live_since: None,
            trouble: None,
        }
    }

    /// Tells the room and the application of a new state.
    pub fn enter(&mut self, room: &Context, state: State) {
        self.live_since.take().inspect(|since| self.backoff.note_lasted(since.elapsed()));
        let name = match state {
            State::Idle => "idle",
            State::Connecting => "connecting",
            State::Live => "live",
            State::Waiting { .. } => "waiting",
        };
        self.trouble.take_if(|_| matches!(state, State::Idle | State::Live));
        if state == State::Live {
            self.live_since = Some(Instant::now());
            tracing::info!(endpoint = %room.id(), host = self.host, "live");
        }
        room.set_metadata(match &self.trouble {
            Some(reason) => json!({ "state": name, "reason": reason }),
            None => json!({ "state": name }),
        });
        room.notify(Notice::State(state));
    }

    /// Reports a failure, and waits for the next attempt; `None` if the endpoint has been removed.
    pub async fn wait(&mut self, room: &mut Context, error: EndpointError) -> Option<()> {
        let reason = error.to_string();
        if self.trouble.replace(reason.clone()).as_ref() != Some(&reason) {
            tracing::warn!(endpoint = %room.id(), host = self.host, "{reason}");
        }
        self.live_since.take().inspect(|since| self.backoff.note_lasted(since.elapsed()));
        let delay = self.backoff.next_delay();
        self.enter(room, State::Waiting { reason, delay });
        room.unless_stopped(sleep(delay)).await
    }
}
