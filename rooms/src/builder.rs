use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tympan_engine::{BoxedEndpoint, Endpoint, EndpointId};

use crate::guard::Opener;
use crate::{Hooks, Rooms};

/// The settings of [`Rooms`].
#[derive(Clone)]
#[must_use]
pub struct RoomsBuilder {
    pub(crate) create_on_first_use: bool,
    pub(crate) max_rooms: usize,
    pub(crate) max_peers: usize,
    pub(crate) shared_places: Option<Arc<Semaphore>>,
    pub(crate) max_sessions_per_subject: usize,
    pub(crate) max_sessions_per_token: usize,
    pub(crate) idle_timeout: Duration,
    pub(crate) stop_timeout: Duration,
    pub(crate) hooks: Arc<dyn Opener>,
    pub(crate) hook_timeout: Duration,
    pub(crate) services: Vec<(EndpointId, MakeEndpoint)>,
}

type MakeEndpoint = Arc<dyn Fn() -> BoxedEndpoint + Send + Sync>;

impl Default for RoomsBuilder {
    fn default() -> Self {
        Self {
            create_on_first_use: true,
            max_rooms: 10_000,
            max_peers: 20_000,
            shared_places: None,
            max_sessions_per_subject: 16,
            max_sessions_per_token: 5_000,
            idle_timeout: Duration::from_secs(30),
            stop_timeout: Duration::from_secs(10),
            hooks: Arc::new(()),
            hook_timeout: Duration::from_secs(10),
            services: Vec::new(),
        }
    }
}

impl RoomsBuilder {
    /// Gives the application a say in every room.
    pub fn hooks(self, hooks: impl Hooks) -> Self {
        Self { hooks: Arc::new(hooks), ..self }
    }

    /// How long one call of a hook may take before it is cancelled; 10 s by default.
    pub fn hook_timeout(self, hook_timeout: Duration) -> Self {
        Self { hook_timeout, ..self }
    }

    /// Puts an endpoint from `make` into every room, before the creation hook runs. It serves the
    /// others, as a transcoder does, so it does not keep an idle room open.
    pub fn service<E: Endpoint>(
        mut self,
        id: impl Into<EndpointId>,
        make: impl Fn() -> E + Send + Sync + 'static,
    ) -> Self {
        self.services.push((id.into(), Arc::new(move || BoxedEndpoint::new(make()))));
        self
    }

    /// Whether [`Rooms::get_or_create`] and [`Rooms::join`] make rooms. By default they do.
    pub fn create_on_first_use(self, create_on_first_use: bool) -> Self {
        Self { create_on_first_use, ..self }
    }

    /// The most rooms that may exist at once; 10,000 by default.
    pub fn max_rooms(self, max_rooms: usize) -> Self {
        Self { max_rooms, ..self }
    }

    /// The most peers that may be in all rooms together; 20,000 by default.
    pub fn max_peers(self, max_peers: usize) -> Self {
        Self { max_peers, ..self }
    }

    /// Has the [limit of peers](Self::max_peers) of `other` hold for both sets of rooms together.
    pub fn share_places_with(self, other: &Rooms) -> Self {
        let places = other.places();
        Self { shared_places: Some(places.free.clone()), max_peers: places.limit, ..self }
    }

    /// The most peers in a room that may have one [subject](crate::Applicant::set_subject); 16 by
    /// default.
    pub fn max_sessions_per_subject(self, max_sessions_per_subject: usize) -> Self {
        Self { max_sessions_per_subject, ..self }
    }

    /// The most peers in a room that may share one set of credentials and have no subject; 5,000
    /// by default.
    pub fn max_sessions_per_token(self, max_sessions_per_token: usize) -> Self {
        Self { max_sessions_per_token, ..self }
    }

    /// How long a room that appeared on first use stays, with no peer or endpoint and nobody
    /// looking it up; 30 s by default, and at least a second.
    pub fn idle_timeout(self, idle_timeout: Duration) -> Self {
        Self { idle_timeout: idle_timeout.max(Duration::from_secs(1)), ..self }
    }

    /// How long the endpoints of a stopping room get to finish their files; 10 s by default.
    pub fn stop_timeout(self, stop_timeout: Duration) -> Self {
        Self { stop_timeout, ..self }
    }

    /// An empty set of rooms.
    pub fn build(self) -> Rooms {
        Rooms::with_settings(self)
    }
}

impl fmt::Debug for RoomsBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RoomsBuilder").field("max_rooms", &self.max_rooms).finish_non_exhaustive()
    }
}
