//! A socket between its first message and its room, for servers that pass some on to others.

use std::fmt;
use std::sync::Arc;

use axum::http::Extensions;
use futures::future::BoxFuture;
use tokio::sync::mpsc;
use tympan_rooms::{JoinError, Refusal};

use super::channel::Socket;
use super::handshake::{Greeting, code_of};

pub(super) type Interceptor =
    Arc<dyn Fn(Arrival) -> BoxFuture<'static, Option<Arrival>> + Send + Sync>;

/// A peer that has asked to join or to resume, as [`Conference::intercept`](super::Conference::intercept)
/// sees it.
pub struct Arrival {
    pub(super) room: String,
    pub(super) extensions: Extensions,
    pub(super) greeting: Greeting,
    /// The greeting as it came.
    pub(super) text: String,
    pub(super) socket: Socket,
}

impl Arrival {
    /// The room that it asks for.
    pub fn room(&self) -> &str {
        &self.room
    }

    /// The credentials of its `join`.
    pub fn credentials(&self) -> Option<&str> {
        match &self.greeting {
            Greeting::Join { credentials, .. } => credentials.as_deref(),
            Greeting::Resume { .. } => None,
        }
    }

    /// Whether it resumes a session. Only the server that has the session can judge its proof.
    pub fn is_resuming(&self) -> bool {
        matches!(self.greeting, Greeting::Resume { .. })
    }

    /// Those of the request that opened its WebSocket.
    pub fn extensions(&self) -> &Extensions {
        &self.extensions
    }

    /// Turns it away as a hook would.
    pub fn refuse(self, refusal: Refusal) {
        let refusal = JoinError::from(refusal);
        self.socket.dismiss(code_of(&refusal), &refusal.to_string());
    }

    /// Gives its first message, its later ones, and the way to answer it. Dropping that sender
    /// closes its socket.
    pub fn take_over(self) -> (String, mpsc::Receiver<String>, mpsc::Sender<String>) {
        (self.text, self.socket.incoming, self.socket.outgoing)
    }
}

impl fmt::Debug for Arrival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arrival").field("room", &self.room).finish_non_exhaustive()
    }
}
