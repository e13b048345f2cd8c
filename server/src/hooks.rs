//! The server's say in its rooms.

use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use tokio_util::sync::CancellationToken;
use tympan::rooms::{Applicant, Hooks, Peer, Purpose, Refusal, Room};

use crate::access::Authorizer;
use crate::api::NewRoom;
use crate::cluster::Registry;
use crate::events::Departures;
use crate::metrics::Metrics;
use crate::services::Services;
use crate::sessions::Session;
use crate::store::Run;

pub(crate) struct ServerHooks {
    /// It holds the rooms that hold these hooks, so it comes later.
    pub(crate) services: Arc<OnceLock<Services>>,
    pub(crate) registry: Option<Registry>,
    pub(crate) draining: CancellationToken,
    pub(crate) metrics: Metrics,
}

#[derive(Default)]
pub(crate) struct RoomState {
    run: Option<Arc<Run>>,
    departures: Departures,
}

impl ServerHooks {
    fn services(&self) -> Result<&Services, Refusal> {
        self.services.get().ok_or_else(|| Refusal::unavailable("the server is starting"))
    }

    /// Phones have no token: the gateway admits them by their source, or the API has dialled them.
    fn authorizer_of(&self, applicant: &Applicant) -> Result<Option<&Authorizer>, Refusal> {
        Ok(self.services()?.authorizer.as_ref().filter(|_| applicant.purpose() != Purpose::Phone))
    }
}

fn unavailable(why: impl std::fmt::Display) -> Refusal {
    Refusal::unavailable(format!("{why:#}"))
}

impl Hooks for ServerHooks {
    type State = RoomState;

    async fn on_knock(&self, room: &str, applicant: &mut Applicant) -> Result<(), Refusal> {
        let Some(authorizer) = self.authorizer_of(applicant)? else { return Ok(()) };
        let token = authorizer.keys.verify(applicant.credentials(), room)?;
        authorizer.refresh(room).await;
        authorizer.judge(room, &token, applicant.purpose()).map(drop)
    }

    async fn on_create(&self, room: &Room) -> Result<Self::State, Refusal> {
        let (services, name, given) = (self.services()?, room.name(), room.data::<NewRoom>());
        if self.draining.is_cancelled() {
            return Err(Refusal::unavailable("the server is draining, and opens no new room"));
        }
        let declared = services.declared.find(name);
        // It would come without its endpoints, and without its limits.
        if given.is_none() && declared.is_some() {
            return Err(Refusal::unavailable(
                "the room is in the settings file, and is not open now",
            ));
        }
        if let Some(registry) = &self.registry {
            registry.claim(name).await.map_err(unavailable)?;
        }
        services.store.refresh(name).await.map_err(unavailable)?;
        let run = services.store.begin_run(name, given.cloned());
        if given.is_some() {
            // What the settings file says counts anew at each start.
            let stored = given.filter(|_| declared.is_none()).cloned();
            services
                .store
                .change(name, |it| (it.settings, it.created_with) = (stored.clone(), stored));
        }
        let departures = services.events.report_on(room);
        services.apply_settings(room, &run);
        services.follow_hls_settings(room, &run);
        declared.inspect(|declared| declared.configure_hls(services, room));
        services.restore_endpoints(room, &run).await;
        Ok(RoomState { run: Some(run), departures })
    }

    async fn on_join(
        &self,
        room: &Room,
        RoomState { run, .. }: &RoomState,
        applicant: &mut Applicant,
    ) -> Result<(), Refusal> {
        if let Some(authorizer) = self.authorizer_of(applicant)? {
            // Judged again, since the room may have opened with its record meanwhile.
            let token = authorizer.keys.verify(applicant.credentials(), room.name())?;
            let rights = authorizer.judge(room.name(), &token, applicant.purpose())?;
            let id_at_edge = applicant.peer().filter(|_| applicant.is_at_edge()).cloned();
            token.claims.admit(rights, applicant);
            id_at_edge.into_iter().for_each(|id| applicant.set_peer(id));
            // A token proves that this is the same person, whose old connection may not know it is dead.
            applicant.replace_namesake();
        }
        if let Some(settings) = run.as_ref().and_then(|run| run.settings.lock().clone()) {
            applicant.set_rights(applicant.rights().clone().codecs(settings.codecs()));
        }
        Ok(())
    }

    fn on_connect(&self, _: &Room, _: &RoomState, peer: &Peer) {
        peer.join_time().inspect(|time| self.metrics.observe_join_time(*time));
    }

    fn on_measure(&self, _: &Room, _: &RoomState, peer: &Peer) {
        self.metrics.observe_quality(peer.quality());
    }

    async fn on_leave(&self, room: &Room, RoomState { run, departures }: &RoomState, peer: &Peer) {
        run.iter().for_each(|run| run.was_used.store(true, Ordering::Relaxed));
        let session = Arc::new(Session::of(room.name(), peer));
        let Session { room, peer, reason, duration, .. } = &*session;
        tracing::info!(room, peer, reason, duration, "peer left");
        _ = self.services().map(|services| services.sessions.add(session.clone()));
        departures.note(session);
    }

    async fn on_stop(&self, room: &Room, RoomState { run, .. }: &RoomState) {
        if let (Ok(services), Some(run)) = (self.services(), run) {
            services.end_run(room.name(), run).await;
        }
    }
}
