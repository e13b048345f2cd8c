use serde_json::Value;
use tympan_engine::{EndpointId, TrackId};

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
    /// A track has been published, or was there already. A peer that misses this is not sent the
    /// track, and hears no more of it.
    TrackAdded {
        /// Its publisher, which may be any endpoint.
        peer: EndpointId,
        /// Its id.
        track: TrackId,
        /// Its stream's name.
        stream: String,
        /// Its metadata.
        metadata: Value,
    },
    /// A track has new metadata.
    TrackUpdated {
        /// Its publisher.
        peer: EndpointId,
        /// Its id.
        track: TrackId,
        /// All of its metadata.
        metadata: Value,
    },
    /// A track has ended.
    TrackRemoved {
        /// Its publisher.
        peer: EndpointId,
        /// Its id.
        track: TrackId,
    },
    /// Someone has begun or ceased to speak.
    Speaking {
        /// Who, which may be the recipient.
        peer: EndpointId,
        /// Whether they speak now.
        speaking: bool,
    },
    /// Someone else has the floor.
    ActiveSpeaker {
        /// Who; `None` when the one who had it has gone.
        peer: Option<EndpointId>,
    },
}

impl Body {
    /// Whether this leaves nothing for an `earlier` notice to say.
    pub(crate) fn supersedes(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Updated { peer: one, .. }, Self::Updated { peer: other, .. })
            | (Self::Speaking { peer: one, .. }, Self::Speaking { peer: other, .. }) => {
                one == other
            }
            (Self::TrackUpdated { track: one, .. }, Self::TrackUpdated { track: other, .. }) => {
                one == other
            }
            (Self::ActiveSpeaker { .. }, Self::ActiveSpeaker { .. }) => true,
            _ => false,
        }
    }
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
