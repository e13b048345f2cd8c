use std::time::Duration;

use serde_json::Value;
use tympan_engine::{EndpointId, Track, TrackId};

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
    #[non_exhaustive]
    Joined {
        /// Its id.
        peer: EndpointId,
        /// Its metadata.
        metadata: Value,
    },
    /// A peer has new metadata.
    #[non_exhaustive]
    Updated {
        /// Its id.
        peer: EndpointId,
        /// All of its metadata.
        metadata: Value,
    },
    /// A peer has left.
    #[non_exhaustive]
    Left {
        /// Its id.
        peer: EndpointId,
    },
    /// A track has been published, or was there already. A peer that misses this is not sent the
    /// track, and hears no more of it.
    #[non_exhaustive]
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
    #[non_exhaustive]
    TrackUpdated {
        /// Its publisher.
        peer: EndpointId,
        /// Its id.
        track: TrackId,
        /// All of its metadata.
        metadata: Value,
    },
    /// A track has ended.
    #[non_exhaustive]
    TrackRemoved {
        /// Its publisher.
        peer: EndpointId,
        /// Its id.
        track: TrackId,
    },
    /// Someone has begun or ceased to speak.
    #[non_exhaustive]
    Speaking {
        /// Who, which may be the recipient.
        peer: EndpointId,
        /// Whether they speak now.
        speaking: bool,
    },
    /// Someone else has the floor.
    #[non_exhaustive]
    ActiveSpeaker {
        /// Who; `None` when the one who had it has gone.
        peer: Option<EndpointId>,
    },
    /// A cue of a text track, such as a caption.
    #[non_exhaustive]
    Cue {
        /// Whose speech it is a caption of, or else who publishes the track.
        peer: EndpointId,
        /// The name to show with it.
        speaker: Option<String>,
        /// Plain text.
        text: String,
        /// How long it lasts.
        duration: Duration,
        /// Whether that peer's next cue replaces it.
        is_partial: bool,
    },
}

impl Body {
    /// A [`TrackAdded`](Self::TrackAdded) for `track`, as it is now.
    pub fn track_added(track: &Track) -> Self {
        let (peer, stream) = (track.origin().clone(), track.stream().into());
        Self::TrackAdded { peer, track: track.id(), stream, metadata: (*track.metadata()).clone() }
    }

    /// A [`TrackUpdated`](Self::TrackUpdated).
    pub fn track_updated(track: &Track, metadata: Value) -> Self {
        Self::TrackUpdated { peer: track.origin().clone(), track: track.id(), metadata }
    }

    /// A [`TrackRemoved`](Self::TrackRemoved).
    pub fn track_removed(track: &Track) -> Self {
        Self::TrackRemoved { peer: track.origin().clone(), track: track.id() }
    }

    /// A [`Speaking`](Self::Speaking).
    pub fn speaking(peer: EndpointId, speaking: bool) -> Self {
        Self::Speaking { peer, speaking }
    }

    /// An [`ActiveSpeaker`](Self::ActiveSpeaker).
    pub fn active_speaker(peer: Option<EndpointId>) -> Self {
        Self::ActiveSpeaker { peer }
    }

    /// A [`Cue`](Self::Cue).
    pub fn cue(
        peer: EndpointId,
        speaker: Option<String>,
        text: String,
        duration: Duration,
        is_partial: bool,
    ) -> Self {
        Self::Cue { peer, speaker, text, duration, is_partial }
    }

    /// Whether it says who has come or gone. Nothing supersedes such news.
    pub(crate) fn is_presence(&self) -> bool {
        matches!(self, Self::Joined { .. } | Self::Left { .. })
    }

    /// Whether this leaves nothing for an `earlier` notice to say.
    pub(crate) fn supersedes(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Updated { peer: one, .. }, Self::Updated { peer: other, .. })
            | (Self::Cue { peer: one, .. }, Self::Cue { peer: other, .. })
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
