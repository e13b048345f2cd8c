use tympan_engine::EndpointId;

use crate::InvalidName;

/// A hook's no. The client is told the reason.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Refusal {
    reason: String,
    http_status: u16,
}

impl Refusal {
    /// The credentials are missing or wrong: 401 in HTTP.
    pub fn unauthorized(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), http_status: 401 }
    }

    /// It is not allowed, whoever asks or for the one who does: 403 in HTTP.
    pub fn forbidden(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), http_status: 403 }
    }

    /// It cannot be done just now, and is worth another try: 503 in HTTP.
    pub fn unavailable(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), http_status: 503 }
    }

    /// The HTTP status that goes with it.
    pub fn http_status(&self) -> u16 {
        self.http_status
    }
}

/// Why a room cannot be found or made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RoomError {
    /// No room can have this name.
    #[error("invalid room name: {0}")]
    InvalidName(InvalidName),
    /// No room has this name.
    #[error("there is no room {0:?}")]
    NotFound(String),
    /// A room has this name already.
    #[error("room {0:?} already exists")]
    Duplicate(String),
    /// There are as many rooms as the limit allows.
    #[error("the limit of {0} rooms is reached")]
    TooMany(usize),
    /// [`Rooms::shutdown`](crate::Rooms::shutdown) has been called.
    #[error("the server is shutting down")]
    ShutDown,
    /// The creation hook said no.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The creation hook panicked or timed out.
    #[error("the application failed while opening the room")]
    HookFailed,
}

impl RoomError {
    /// The HTTP status that goes with this error.
    pub fn http_status(&self) -> u16 {
        match self {
            Self::InvalidName(_) => 400,
            Self::NotFound(_) => 404,
            Self::Duplicate(_) => 409,
            Self::TooMany(_) | Self::ShutDown => 503,
            Self::Refused(refusal) => refusal.http_status,
            Self::HookFailed => 500,
        }
    }
}

/// Why a peer was not let in.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// The room cannot be found or made.
    #[error(transparent)]
    Room(#[from] RoomError),
    /// The join hook said no, or withheld the right that the peer came for.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The join hook panicked or timed out.
    #[error("the application failed while deciding on the join")]
    HookFailed,
    /// A peer or an endpoint in the room has the id.
    #[error("the id {0:?} is already in use in this room")]
    Duplicate(EndpointId),
    /// The id is empty, too long or holds a control character.
    #[error("a peer's id must have 1 to {} bytes and no control character", EndpointId::MAX_LENGTH)]
    InvalidId,
    /// The room has as many peers as its limit allows.
    #[error("the room's limit of {0} peers is reached")]
    Full(usize),
    /// All rooms together have as many peers as the limit allows.
    #[error("the server's limit of {0} peers is reached")]
    TooMany(usize),
    /// The room stopped while the peer was joining.
    #[error("the room has stopped")]
    Stopped,
    /// Its subject, or its token, has as many sessions in the room as the limit allows.
    #[error("the limit of {0} sessions for one token or person is reached")]
    TooManySessions(usize),
}

impl JoinError {
    /// The HTTP status that goes with this error.
    pub fn http_status(&self) -> u16 {
        match self {
            Self::Room(error) => error.http_status(),
            Self::Refused(refusal) => refusal.http_status,
            Self::InvalidId => 400,
            Self::Duplicate(_) => 409,
            Self::HookFailed => 500,
            Self::Full(_) | Self::TooMany(_) | Self::TooManySessions(_) | Self::Stopped => 503,
        }
    }
}

/// Why a message did not reach all that it was for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// An addressee is not in the call, so nobody got the message.
    #[error("there is no peer {0:?} in the call")]
    NoSuchPeer(EndpointId),
    /// The sender has been removed, or came only to publish or watch.
    #[error("the sender is not in the call")]
    NotInCall,
    /// These peers have too many messages waiting, and missed this one. The others got it.
    #[error("too many messages are waiting for {0:?}")]
    Backlog(Vec<EndpointId>),
    /// The sender lacks the [right](crate::Rights::message).
    #[error("you may not send messages in this room")]
    Forbidden,
}

/// The peer is not in the room.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the room has no peer {0:?}")]
pub struct NoSuchPeer(pub(crate) EndpointId);
