//! The room's messages, for an endpoint that is no peer and for the application.

use std::sync::{Arc, OnceLock};

use serde_json::Value;
use tokio::sync::{broadcast, mpsc};
use tympan_engine::{Context, EndpointId};

use crate::mailbox::SENDER_SHARE;
use crate::room::WeakRoom;
use crate::{Recipients, SendError};

/// How an endpoint finds the room that its engine belongs to.
#[derive(Default)]
pub(crate) struct Home(pub(crate) OnceLock<WeakRoom>);

/// A message as it was sent, before any forward hook.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sent {
    /// Who sent it; `None` for the application.
    pub from: Option<EndpointId>,
    /// Whom it is for.
    pub to: Recipients,
    /// What it says.
    pub data: Value,
}

/// Sends and receives the room's messages under an endpoint's own id.
///
/// The endpoint is the application's code, so it needs no rights and takes no place among the peers.
/// It gets what is sent to everyone or to its id. Senders are told of a backlog once 256 wait.
#[derive(Debug)]
pub struct Messenger {
    id: EndpointId,
    room: WeakRoom,
    inbox: mpsc::Receiver<Arc<Sent>>,
}

impl Messenger {
    /// It takes the place of the endpoint's earlier one. It fails in an engine that is not a
    /// [`Room`](crate::Room)'s.
    pub fn new(endpoint: &Context) -> Result<Self, SendError> {
        let room = endpoint.shared::<Home>().0.get().cloned().unwrap_or_default();
        let (id, (sender, inbox)) = (endpoint.id().clone(), mpsc::channel(SENDER_SHARE));
        room.upgrade().ok_or(SendError::NotInCall)?.roster().add_messenger(id.clone(), sender);
        Ok(Self { id, room, inbox })
    }

    /// Sends `data` without waiting for anyone. Peers see the endpoint's id as its sender.
    pub fn send(&self, to: Recipients, data: Value) -> Result<(), SendError> {
        let room = self.room.upgrade().ok_or(SendError::NotInCall)?;
        room.roster().deliver(Some(&self.id), to, data)
    }

    /// The next message; `None` once the room has stopped. Safe to cancel.
    pub async fn next(&mut self) -> Option<Arc<Sent>> {
        self.inbox.recv().await
    }
}

/// Every message of a room, whomever it is for.
#[derive(Debug)]
pub struct Messages(pub(crate) broadcast::Receiver<Arc<Sent>>);

impl Messages {
    /// The next message, or how many a slow reader has missed; `None` once the room has stopped.
    /// Safe to cancel.
    pub async fn next(&mut self) -> Option<Result<Arc<Sent>, u64>> {
        match self.0.recv().await {
            Ok(sent) => Some(Ok(sent)),
            Err(broadcast::error::RecvError::Lagged(count)) => Some(Err(count)),
            Err(broadcast::error::RecvError::Closed) => None,
        }
    }
}
