//! The server's say in its rooms.

use std::time::Duration;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tympan::rooms::{Applicant, Hooks, Refusal, Room};

use crate::access::{Doorkeeper, Listing};
use crate::api::NewRoom;
use crate::cluster::Registry;
use crate::events::Events;

/// How long HLS goes on serving the end of a room that has closed.
const AFTERLIFE: Duration = Duration::from_secs(60);

pub(crate) struct ServerHooks {
    /// `None` on an open server.
    pub(crate) doorkeeper: Option<Doorkeeper>,
    pub(crate) events: Events,
    pub(crate) registry: Option<Registry>,
    pub(crate) draining: CancellationToken,
    /// The rooms of the settings file.
    pub(crate) declared: Vec<String>,
}

impl Hooks for ServerHooks {
    type State = Mutex<Option<Listing>>;

    async fn on_knock(&self, room: &str, applicant: &mut Applicant) -> Result<(), Refusal> {
        let Some(Doorkeeper { keys, .. }) = &self.doorkeeper else { return Ok(()) };
        keys.verify(applicant.credentials())?.admit(room, applicant)
    }

    async fn on_create(&self, room: &Room) -> Result<Self::State, Refusal> {
        let settings = room.data::<NewRoom>();
        if self.draining.is_cancelled() {
            return Err(Refusal::unavailable("the server is draining, and opens no new room"));
        }
        // It would come without its endpoints, and without its limits.
        if settings.is_none() && self.declared.iter().any(|name| name == room.name()) {
            return Err(Refusal::unavailable(
                "the room is in the settings file, and is not open now",
            ));
        }
        if let Some(registry) = &self.registry {
            registry
                .claim(room.name())
                .await
                .map_err(|why| Refusal::unavailable(why.to_string()))?;
        }
        self.events.report_on(room);
        let is_public = settings.is_some_and(|settings| settings.public_hls);
        Ok(Mutex::new(
            self.doorkeeper.as_ref().and_then(|it| it.public.declare(room.name(), is_public)),
        ))
    }

    async fn on_join(
        &self,
        room: &Room,
        _: &Self::State,
        applicant: &mut Applicant,
    ) -> Result<(), Refusal> {
        if let Some(settings) = room.data::<NewRoom>() {
            applicant.set_rights(applicant.rights().clone().codecs(settings.codecs()));
        }
        // A token proves that this is the same person, whose old connection may not know it is dead.
        if self.doorkeeper.is_some() {
            applicant.replace_namesake();
        }
        Ok(())
    }

    async fn on_stop(&self, _: &Room, listing: &Self::State) {
        if let Some(listing) = listing.lock().take() {
            tokio::spawn(async {
                tokio::time::sleep(AFTERLIFE).await;
                drop(listing);
            });
        }
    }
}
