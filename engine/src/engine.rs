//! The application's view of a room.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use crate::room::Room;
use crate::{
    AddError, BoxedEndpoint, Clock, Endpoint, EndpointId, EndpointInfo, Events, Handle,
    NoSuchEndpoint, Role, Tap, Track,
};

/// How long a removed endpoint has to finish its files.
const GRACE: Duration = Duration::from_secs(5);

/// One room. Clones are cheap and refer to the same room.
///
/// Dropping the last clone removes all endpoints; [`shutdown`](Self::shutdown) also waits for them.
#[derive(Clone)]
pub struct Engine(Arc<Owner>);

struct Owner(Arc<Room>);

impl Drop for Owner {
    fn drop(&mut self) {
        if !self.0.is_closed() {
            self.0.close(GRACE);
        }
    }
}

impl Engine {
    /// A live room, in which nobody waits for a slow reader.
    pub fn new() -> Self {
        Self(Arc::new(Owner(Room::new(false))))
    }

    /// A room for converting files. Once [started](Self::start) it runs as fast as its slowest
    /// reader, and loses nothing.
    pub fn offline() -> Self {
        Self(Arc::new(Owner(Room::new(true))))
    }

    fn room(&self) -> &Arc<Room> {
        &self.0.0
    }

    /// Lets the media of an offline room flow, once its endpoints have been added. A live room
    /// needs no start.
    pub fn start(&self) {
        self.room().start();
    }

    /// The room's clock.
    pub fn clock(&self) -> &Clock {
        &self.room().clock
    }

    /// Adds an endpoint and runs it on the current tokio runtime.
    pub fn add_endpoint<E: Endpoint>(
        &self,
        id: impl Into<EndpointId>,
        endpoint: E,
    ) -> Result<Handle<E>, AddError> {
        self.room().add(id.into(), BoxedEndpoint::new(endpoint))
    }

    /// Removes an endpoint and its tracks at once, which frees its id. It has five seconds to
    /// finish; [`Handle::ended`] waits for that.
    pub fn remove_endpoint(&self, id: impl AsRef<str>) -> Result<(), NoSuchEndpoint> {
        self.room().remove(id.as_ref(), GRACE)
    }

    /// A handle to the endpoint `id`, if there is one and it is an `E`. Every endpoint counts as
    /// a [`BoxedEndpoint`].
    pub fn endpoint<E: Endpoint>(&self, id: impl AsRef<str>) -> Option<Handle<E>> {
        self.room().handle(id.as_ref())
    }

    /// Replaces an endpoint's metadata.
    pub fn set_metadata(&self, id: impl AsRef<str>, metadata: Value) -> Result<(), NoSuchEndpoint> {
        self.room().set_endpoint_metadata(self.room().seat_of(id.as_ref())?, metadata);
        Ok(())
    }

    /// The endpoints, in the order they were added.
    pub fn endpoints(&self) -> Vec<EndpointInfo> {
        self.room().endpoints()
    }

    /// How many of its endpoints have this role.
    pub fn count(&self, role: Role) -> usize {
        self.room().count(role)
    }

    /// The tracks, oldest first, with derived ones and those for a named audience.
    pub fn tracks(&self) -> Vec<Track> {
        self.room().tracks()
    }

    /// The tracks that someone of this name would be told of, who is not in the room: those for
    /// everyone, and those whose audience names them.
    pub fn tracks_visible_to(&self, name: Option<&str>) -> Vec<Track> {
        self.room().tracks_visible_to(name)
    }

    /// The right to read a track that is for everyone, for a glance that is not worth an endpoint.
    /// `None` if the track has an audience.
    pub fn tap(&self, track: &Track) -> Option<Tap> {
        (!track.has_audience()).then(|| Tap { track: track.clone(), clock: self.clock().clone() })
    }

    /// The room's one value of this type, made when it is first asked for. It is for what has to
    /// outlast the endpoint that wrote it.
    pub fn shared<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        self.room().shared()
    }

    /// What happens in the room from now on.
    pub fn events(&self) -> Events {
        self.room().events()
    }

    /// Whether [`shutdown`](Self::shutdown) has begun.
    pub fn is_shut_down(&self) -> bool {
        self.room().is_closed()
    }

    /// Removes all endpoints and waits for them to finish. Those still running after `deadline`
    /// are dropped. The room admits no more.
    pub async fn shutdown(&self, deadline: Duration) {
        self.room().close(deadline);
        self.room().closed().await;
    }
}

impl Default for Engine {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").field("endpoints", &self.endpoints()).finish_non_exhaustive()
    }
}
