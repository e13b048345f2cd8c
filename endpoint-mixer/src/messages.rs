//! What a mixer is told, and what it tells.

use std::fmt;
use std::ops::Range;

use tympan_engine::{RoomTime, TrackId};

use crate::{Layout, Look};

/// What the application tells a [`Mixer`](crate::Mixer).
pub struct Command(pub(crate) Request);

pub(crate) enum Request {
    Layout(Box<dyn Layout>),
    Look(Look),
    Muted(TrackId, Range<RoomTime>),
    Finish,
}

impl Command {
    /// Arranges the pictures in this way from the next frame on.
    pub fn layout(layout: impl Layout) -> Self {
        Self(Request::Layout(Box::new(layout)))
    }

    /// Gives the mix this look from the next frame on.
    pub fn look(look: Look) -> Self {
        Self(Request::Look(look))
    }

    /// Does what [`Mixer::muted`](crate::Mixer::muted) does, for a track that is published later.
    pub fn muted(track: TrackId, during: Range<RoomTime>) -> Self {
        Self(Request::Muted(track, during))
    }

    /// Ends the mix and the endpoint.
    pub fn finish() -> Self {
        Self(Request::Finish)
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Request::Layout(_) => "Command::layout",
            Request::Look(_) => "Command::look",
            Request::Muted(..) => "Command::muted",
            Request::Finish => "Command::finish",
        })
    }
}

/// What a [`Mixer`](crate::Mixer) tells the application. Each is logged too.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// It cannot keep up, and drops video frames. Audio goes on, in sync with the others.
    Overloaded,
    /// It has dropped no frame for some seconds.
    #[non_exhaustive]
    Recovered {
        /// How many frames it dropped since it said that it was overloaded.
        dropped: u64,
    },
    /// A track is not in the mix. One that could not be decoded is tried again now and then.
    #[non_exhaustive]
    LeftOut {
        /// The track.
        track: TrackId,
        /// One line that names it and the cause.
        reason: String,
    },
    /// A track of an offline room has ended, and some of its frames could not be decoded.
    #[non_exhaustive]
    Damaged {
        /// The track.
        track: TrackId,
        /// One line that names it and says how many.
        reason: String,
    },
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Overloaded => f.write_str("the mixer cannot keep up, and drops video frames"),
            Self::Recovered { dropped } => {
                write!(f, "the mixer keeps up again, after dropping {dropped} frames")
            }
            Self::LeftOut { reason, .. } | Self::Damaged { reason, .. } => f.write_str(reason),
        }
    }
}
