//! What can go wrong, by operation.

use crate::{EndpointId, Mismatch, TrackId, VariantId};

/// Why an endpoint failed. Any error converts into it with `?`, and text with `into()`.
pub type EndpointError = Box<dyn std::error::Error + Send + Sync>;

/// Why an endpoint was not added.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AddError {
    /// Another endpoint has the id.
    #[error("the room already has an endpoint {0:?}")]
    Duplicate(EndpointId),
    /// The id is empty, too long or holds a control character.
    #[error(
        "an endpoint's id must have 1 to {} bytes and no control character",
        EndpointId::MAX_LENGTH
    )]
    InvalidId,
    /// The room has been shut down.
    #[error("the room has been shut down")]
    ShutDown,
    /// The call came from outside a tokio runtime, so there is nowhere to run the endpoint.
    #[error("endpoints must be added from within a tokio runtime")]
    NoRuntime,
}

/// The endpoint is not in the room.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the room has no endpoint {0:?}")]
pub struct NoSuchEndpoint(pub(crate) EndpointId);

/// Why a track was not published.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PublishError {
    /// The track's description makes no sense.
    #[error("the track cannot be published: {0}")]
    Invalid(&'static str),
    /// The endpoint has been removed from the room.
    #[error("the endpoint has been removed from the room")]
    Removed,
}

/// Why a subscription was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubscribeError {
    /// The track has ended, which can happen at any moment, or is not meant for this endpoint.
    #[error("track {0} has gone")]
    Gone(TrackId),
    /// The track has no such variant.
    #[error("track {track} has no variant {}", variant.0)]
    #[non_exhaustive]
    NoSuchVariant {
        /// The track.
        track: TrackId,
        /// The variant that was asked for.
        variant: VariantId,
    },
    /// The subscriber does not take the track's format, and nothing in the room converts it.
    #[error(
        "track {track} cannot be read: {mismatch}, and no endpoint in the room converts it \
         (the `transcode` feature has one)"
    )]
    #[non_exhaustive]
    Unacceptable {
        /// The track.
        track: TrackId,
        /// What the subscriber does not take.
        mismatch: Mismatch,
    },
}

/// Why something was not written to a track.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// The track has ended, because its endpoint has left the room.
    #[error("the track has ended")]
    Ended,
    /// The payload is larger than the room allows.
    #[error("a payload of {size} bytes is over the limit of {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// Its bytes.
        size: usize,
        /// [`Packet::MAX_PAYLOAD`](crate::Packet::MAX_PAYLOAD), or more in an offline room.
        limit: usize,
    },
    /// The packet or format makes no sense.
    #[error("the track cannot carry this: {0}")]
    Invalid(&'static str),
    /// In an offline room, a reader is further behind than any buffer may grow.
    #[error("a reader is too far behind on this track, waiting for another one")]
    Overrun,
}

/// An error and its causes, on one line.
pub(crate) fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    let mut line = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        // Many errors already quote their cause.
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
