//! What the application and the endpoint tell each other.

use std::sync::Arc;

use tokio::sync::oneshot;

use crate::serve::Origin;

/// What an application can ask of a running [`Hls`](crate::Hls) endpoint.
#[derive(Debug)]
pub struct Command(pub(crate) Request);

#[derive(Debug)]
pub(crate) enum Request {
    Show(String),
    Finish,
    /// The router asks what to serve. An endpoint that writes to storage does not answer.
    Origin(oneshot::Sender<Arc<Origin>>),
}

impl Command {
    /// Makes `index.m3u8` show this stream whenever the room has it. Players go on without a new
    /// URL.
    pub fn show(stream: impl Into<String>) -> Self {
        Self(Request::Show(stream.into()))
    }

    /// Finishes the playlists and ends the endpoint. Unlike removing the endpoint, this sets no
    /// deadline for what is still to be stored.
    pub fn finish() -> Self {
        Self(Request::Finish)
    }
}

/// What an [`Hls`](crate::Hls) endpoint tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A multivariant playlist can now be played.
    #[non_exhaustive]
    Playable {
        /// `index.m3u8`, or a [`stream_playlist`](crate::stream_playlist).
        playlist: String,
    },
    /// A playlist that was playable is finished, and all of it is stored.
    #[non_exhaustive]
    Ended {
        /// `index.m3u8`, or a [`stream_playlist`](crate::stream_playlist).
        playlist: String,
    },
    /// A track, or some of it, is left out. The rest of its stream goes on.
    #[non_exhaustive]
    LeftOut {
        /// Which track, and why.
        reason: String,
    },
    /// The store has begun to fail. The endpoint keeps trying.
    #[non_exhaustive]
    StorageFailing {
        /// Which store, and its first error.
        reason: String,
    },
    /// The store works again.
    StorageRecovered,
}
