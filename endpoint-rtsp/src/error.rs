//! What can go wrong with a camera.

/// Why a URL is not a camera's. It never quotes the URL.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the camera's URL cannot be used: {0}")]
pub struct InvalidUrl(pub(crate) &'static str);

/// Why a connection failed or ended. It holds neither credentials nor the URL.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct CameraError {
    fault: Fault,
    reason: String,
}

impl CameraError {
    pub(crate) fn new(fault: Fault, reason: impl Into<String>) -> Self {
        Self { fault, reason: reason.into() }
    }

    pub(crate) fn protocol(cause: impl std::fmt::Display) -> Self {
        Self::new(Fault::Protocol, format!("RTSP with the camera failed: {cause}"))
    }

    /// What sort of failure it is.
    pub fn fault(&self) -> Fault {
        self.fault
    }
}

/// The sorts of [`CameraError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// Nothing answers at the address.
    Unreachable,
    /// The camera refuses the user name or password, or wants them and there are none.
    Unauthorized,
    /// The camera has no stream at the URL's path.
    NotFound,
    /// The camera has no codec or transport that can be used.
    Unsupported,
    /// The camera closed the connection.
    Disconnected,
    /// The camera agreed to play, and its media stopped or never came.
    Silent,
    /// The camera refused for another reason, or sent what makes no sense.
    Protocol,
}

impl Fault {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Unreachable => "unreachable",
            Self::Unauthorized => "unauthorized",
            Self::NotFound => "not_found",
            Self::Unsupported => "unsupported",
            Self::Disconnected => "disconnected",
            Self::Silent => "silent",
            Self::Protocol => "protocol",
        }
    }
}
