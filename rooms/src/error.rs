use crate::InvalidName;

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
    Exists(String),
    /// There are as many rooms as the limit allows.
    #[error("the limit of {0} rooms is reached")]
    TooMany(usize),
    /// [`Rooms::shutdown`](crate::Rooms::shutdown) has been called.
    #[error("the server is shutting down")]
    ShuttingDown,
}

impl RoomError {
    /// The HTTP status that goes with this error.
    pub fn http_status(&self) -> u16 {
        match self {
            Self::InvalidName(_) => 400,
            Self::NotFound(_) => 404,
            Self::Exists(_) => 409,
            Self::TooMany(_) | Self::ShuttingDown => 503,
        }
    }
}
