//! What the endpoint tells of itself.

use std::time::Duration;

use serde_json::{Value, json};

use crate::CameraError;

/// How an [`RtspSource`](crate::RtspSource) stands. Each change is a notice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It is connecting, or waits for the first keyframe.
    Connecting,
    /// Media arrives, and has had a keyframe.
    Playing,
    /// It connects on demand, and nobody reads.
    Idle,
    /// A connection failed or ended, and another is to follow.
    #[non_exhaustive]
    Waiting {
        /// What went wrong.
        error: CameraError,
        /// The time until the next attempt.
        delay: Duration,
    },
}

impl State {
    /// Other endpoints can read this, so it does not say where the camera is.
    pub(crate) fn metadata(&self, trouble: Option<&CameraError>) -> Value {
        let state = match self {
            Self::Connecting => "connecting",
            Self::Playing => "playing",
            Self::Idle => "idle",
            Self::Waiting { .. } => "waiting",
        };
        match trouble {
            Some(error) => {
                json!({ "state": state, "fault": error.fault().name(), "reason": error.to_string() })
            }
            None => json!({ "state": state }),
        }
    }
}
