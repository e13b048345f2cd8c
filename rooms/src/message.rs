use serde_json::Value;
use tympan_engine::EndpointId;

/// What a peer in a call is told.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Message {
    /// The peer that sent it; `None` for the application, and for the room's own notices.
    pub from: Option<EndpointId>,
    /// What it says.
    pub body: Body,
}

/// What a [`Message`] says.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Body {
    /// Whatever a peer or the application sent.
    Data(Value),
    /// A peer has joined, or was there already.
    Joined {
        /// Its id.
        peer: EndpointId,
        /// Its metadata.
        metadata: Value,
    },
    /// A peer has new metadata.
    Updated {
        /// Its id.
        peer: EndpointId,
        /// All of its metadata.
        metadata: Value,
    },
    /// A peer has left.
    Left {
        /// Its id.
        peer: EndpointId,
    },
}

/// Whom a message is for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recipients {
    /// Everyone in the call but the sender.
    Others,
    /// These peers, each once.
    Peers(Vec<EndpointId>),
}

impl Recipients {
    /// These peers.
    pub fn peers(ids: impl IntoIterator<Item: Into<EndpointId>>) -> Self {
        Self::Peers(ids.into_iter().map(Into::into).collect())
    }
}
