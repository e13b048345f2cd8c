//! Why a peer is out.

use serde::{Deserialize, Serialize};

/// How a peer's stay has ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Exit {
    /// It has hung up.
    #[default]
    Left,
    /// It has gone silent without a goodbye, as when a tab is closed or a network is lost.
    TimedOut,
    /// Its connection has failed.
    Failed,
    /// The room has let go of it.
    Dismissed(Dismissal),
}

/// Why a [`Member`](crate::Member) is out. The text is for the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Dismissal {
    /// The application has removed it, or taken the right that it came for.
    #[error("the peer was removed")]
    Removed,
    /// The room has been stopped.
    #[error("the room has closed")]
    RoomClosed,
    /// The same person has [joined again](crate::Applicant::replace_namesake).
    #[error("the same person has joined from somewhere else")]
    Replaced,
    /// The room is full, and another peer had more claim to its place.
    #[error("the room is full, and another needs the place")]
    Displaced,
    /// It did not take its messages.
    #[error("the peer is too far behind with its messages")]
    FellBehind,
    /// The room was [evacuated](crate::Rooms::evacuate).
    #[error("the room has moved to another server")]
    Evacuated,
    /// All rooms have been [shut down](crate::Rooms::shutdown). The server may soon be back.
    #[error("the server is shutting down")]
    ShutDown,
}
