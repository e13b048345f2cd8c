//! What endpoints and the application hear about a room.

use std::any::{Any, type_name};
use std::sync::Arc;

use serde_json::Value;
use tokio::sync::broadcast;

use crate::{EndpointId, EndpointInfo, Track, TrackWriter};

/// What an endpoint hears: first of everything that is already in the room, then of each change
/// in order. It hears nothing about itself or its own tracks.
///
/// An endpoint that lets over a thousand events pile up is spared those that no longer matter:
/// things that came and went, and metadata that has changed again.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// An endpoint is in the room.
    EndpointAdded(EndpointInfo),
    /// An endpoint's metadata changed.
    EndpointMetadataChanged(EndpointInfo),
    /// An endpoint left. Its tracks have been removed before.
    EndpointRemoved(EndpointId),
    /// A track can be subscribed to. An offline room keeps all of it for this endpoint until it
    /// asks for the next event.
    TrackAdded(Track),
    /// The same for a track that is made from others. Endpoints that read everything pass over
    /// these, so that nothing loops or doubles.
    DerivedTrackAdded(Track),
    /// A track's metadata changed to this.
    TrackMetadataChanged(Track, Arc<Value>),
    /// A track ended. Its readers still get what was written.
    TrackRemoved(Track),
    /// The application sent a command.
    Command(Command),
    /// A subscriber needs one of this endpoint's [conversions](crate::Endpoint::conversions).
    #[non_exhaustive]
    ConversionWanted {
        /// The track to convert.
        source: Track,
        /// Where the result goes, in the format that was offered. All who need it read this one
        /// transcoded track, and its [feedback](TrackWriter::feedback) says whether anyone still
        /// does.
        twin: TrackWriter,
        /// The writers of its further variants, if the conversion has a
        /// [ladder](crate::Conversion::ladder).
        ladder: Vec<TrackWriter>,
    },
}

/// A command from the application, of the endpoint's [`Command`](crate::Interactive::Command)
/// type.
#[derive(Debug)]
pub struct Command {
    value: Box<dyn Any + Send>,
    type_name: &'static str,
}

impl Command {
    pub(crate) fn new<T: Send + 'static>(command: T) -> Self {
        Self { value: Box::new(command), type_name: type_name::<T>() }
    }

    /// The command, if it is a `T`. An endpoint has one type of command, so any other `T` is a
    /// mistake, and is logged as an error.
    pub fn downcast<T: 'static>(self) -> Result<T, Self> {
        let Self { value, type_name: sent } = self;
        value.downcast().map(|command| *command).map_err(|value| {
            tracing::error!(
                "an endpoint is sent a `{sent}`, and takes it for a `{}`",
                type_name::<T>()
            );
            Self { value, type_name: sent }
        })
    }
}

/// Something that an endpoint told the application.
#[derive(Clone, Debug)]
pub struct Notice {
    value: Arc<dyn Any + Send + Sync>,
    pub(crate) type_name: &'static str,
}

impl Notice {
    pub(crate) fn new<T: Send + Sync + 'static>(notice: T) -> Self {
        Self { value: Arc::new(notice), type_name: type_name::<T>() }
    }

    /// What it told, if that is a `T`.
    pub fn downcast_ref<T: 'static>(&self) -> Option<&T> {
        self.value.downcast_ref()
    }
}

/// What the application hears about a room.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum EngineEvent {
    /// An endpoint was added.
    EndpointAdded(EndpointInfo),
    /// An endpoint's metadata changed.
    EndpointMetadataChanged(EndpointInfo),
    /// An endpoint returned without an error.
    EndpointFinished(EndpointId),
    /// An endpoint returned an error, panicked, or did not stop in time.
    #[non_exhaustive]
    EndpointCrashed {
        /// The endpoint.
        id: EndpointId,
        /// The error with its causes, or the panic's message.
        reason: String,
    },
    /// An endpoint left, and its id is free. This follows the finish or crash of one that ended by
    /// itself, and precedes that of one that was told to stop.
    EndpointRemoved(EndpointId),
    /// A track was published, derived tracks and transcoded tracks included.
    TrackAdded(Track),
    /// A track's metadata changed to this.
    TrackMetadataChanged(Track, Arc<Value>),
    /// A track ended.
    TrackRemoved(Track),
    /// An endpoint has something to tell.
    Notice(EndpointId, Notice),
    /// An endpoint goes on without some of its media.
    #[non_exhaustive]
    LeftOut {
        /// The endpoint.
        id: EndpointId,
        /// One line that says what is left out, and why.
        reason: String,
    },
    /// The application fell over a thousand events behind, and this many were dropped.
    /// [`Engine::endpoints`](crate::Engine::endpoints) and
    /// [`Engine::tracks`](crate::Engine::tracks) tell how things stand.
    Missed(u64),
}

/// The application's stream of [`EngineEvent`]s.
#[derive(Debug)]
pub struct Events(pub(crate) broadcast::Receiver<Box<EngineEvent>>);

impl Events {
    /// The next event; `None` once the room has shut down. Safe to cancel.
    pub async fn next(&mut self) -> Option<EngineEvent> {
        match self.0.recv().await {
            Ok(event) => Some(*event),
            Err(broadcast::error::RecvError::Lagged(count)) => Some(EngineEvent::Missed(count)),
            Err(broadcast::error::RecvError::Closed) => None,
        }
    }
}
