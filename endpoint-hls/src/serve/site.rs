//! Which endpoint answers for a room.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use parking_lot::RwLock;
use tokio::sync::oneshot;
use tympan_engine::{AddError, BoxedEndpoint, Engine, Handle};
use tympan_rooms::Rooms;

use super::origin::AFTERLIFE;
use super::reply::HttpError;
use super::{CacheHits, Configured, Origin, SegmentCache};
use crate::messages::Request as Ask;
use crate::{Command, Hls, names};

/// The id of the endpoint that the router adds, which leaves `hls` free for the application.
const ON_DEMAND_ID: &str = "hls-on-demand";
/// Players of plain HLS ask every target duration, and this is several of those.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Site {
    rooms: Rooms,
    settings: Hls,
    /// By room, the endpoints that have been served and are running or lately ended.
    origins: RwLock<HashMap<String, Vec<Arc<Origin>>>>,
}

impl Site {
    pub(super) fn new(rooms: Rooms, mut settings: Hls) -> Arc<Self> {
        settings.storage = None;
        settings.idle_timeout.get_or_insert(IDLE_TIMEOUT);
        Arc::new(Self { rooms, settings, origins: RwLock::default() })
    }

    pub(super) async fn cache(
        self: &Arc<Self>,
        room: &str,
        name: &str,
    ) -> Result<Arc<SegmentCache>, HttpError> {
        let entry = names::is_multivariant(name);
        if !entry && let Some(cache) = self.known_cache(room, name, |_| true) {
            return Ok(cache);
        }
        let engine = self.rooms.get(room).map(|room| room.engine().clone());
        // A persistent stream can be watched from its beginning, until there is a new one.
        if !engine.as_ref().is_ok_and(|engine| engine.tracks().iter().any(|it| !it.is_derived()))
            && let Some(cache) = self.known_cache(room, name, |origin| origin.is_persistent)
        {
            return Ok(cache);
        }
        let origin = self.origin(room, &engine?, entry).await?;
        origin
            .and_then(|origin| origin.cache_with(name))
            .ok_or_else(|| HttpError::not_found(format!("room {room:?} has no {name:?}")))
    }

    pub(super) async fn cache_of(
        self: &Arc<Self>,
        room: &str,
        endpoint: &str,
        stream: Option<&str>,
    ) -> Result<Arc<SegmentCache>, HttpError> {
        let origin = self.origin(room, self.rooms.get(room)?.engine(), true).await?;
        origin.and_then(|origin| origin.cache_of(endpoint, stream)).ok_or_else(|| {
            HttpError::not_found(format!(
                "the HLS of room {room:?} has no such stream of {endpoint:?}"
            ))
        })
    }

    pub(super) fn count(&self, room: &str, hits: &CacheHits) {
        for (name, times) in &hits.0 {
            self.known_cache(room, name, |_| true).inspect(|cache| cache.count(name, *times));
        }
    }

    async fn origin(
        self: &Arc<Self>,
        room: &str,
        engine: &Engine,
        may_start: bool,
    ) -> Result<Option<Arc<Origin>>, HttpError> {
        let origin = match running_origin(engine).await {
            None if may_start => Some(start(engine, &self.settings).await?),
            found => found,
        };
        Ok(origin.inspect(|origin| self.remember(room, origin)))
    }

    fn known_cache(
        &self,
        room: &str,
        name: &str,
        of: fn(&Origin) -> bool,
    ) -> Option<Arc<SegmentCache>> {
        let origins = self.origins.read();
        let mut newest_first = origins.get(room)?.iter().rev().filter(|origin| of(origin));
        newest_first.find_map(|origin| origin.cache_with(name))
    }

    fn remember(self: &Arc<Self>, room: &str, origin: &Arc<Origin>) {
        let mut origins = self.origins.write();
        let known = origins.entry(room.into()).or_default();
        if known.iter().any(|other| Arc::ptr_eq(other, origin)) {
            return;
        }
        known.push(origin.clone());

        let (site, room, origin) = (Arc::downgrade(self), room.to_owned(), origin.clone());
        tokio::spawn(async move {
            origin.closed().await;
            tokio::time::sleep(AFTERLIFE).await;
            if let Some(site) = site.upgrade() {
                site.forget(&room, &origin);
            }
        });
    }

    fn forget(&self, room: &str, origin: &Arc<Origin>) {
        let mut origins = self.origins.write();
        let Some(known) = origins.get_mut(room) else { return };
        known.retain(|other| !Arc::ptr_eq(other, origin));
        if known.is_empty() {
            origins.remove(room);
        }
    }
}

pub(crate) async fn start_on_demand(engine: &Engine) {
    if running_origin(engine).await.is_none() {
        // An endpoint that fails says so itself.
        _ = start(engine, &Hls::new().idle_timeout(IDLE_TIMEOUT)).await;
    }
}

async fn start(engine: &Engine, default: &Hls) -> Result<Arc<Origin>, HttpError> {
    // A second try, for an endpoint that was just ending.
    for _ in 0..2 {
        let id = on_demand_id(engine);
        let settings = engine.shared::<Configured>().on_demand(default);
        let handle = match engine.add_endpoint(id.as_str(), settings) {
            Ok(handle) => Some(handle),
            Err(AddError::Duplicate(_)) => engine.endpoint(&id),
            Err(error) => return Err(HttpError::unavailable(error.to_string())),
        };
        let Some(handle) = handle else { continue };
        if let Some(origin) = origin_of(&handle).await {
            return Ok(origin);
        }
        let ended = tokio::time::timeout(Duration::from_secs(1), handle.ended()).await;
        if let Ok(tympan_engine::Outcome::Crashed(reason)) = ended {
            return Err(HttpError(StatusCode::INTERNAL_SERVER_ERROR, reason));
        }
    }
    Err(HttpError::unavailable("HLS is restarting"))
}

/// Peers choose their own ids, so one may have taken ours.
fn on_demand_id(engine: &Engine) -> String {
    let mut id = ON_DEMAND_ID.to_owned();
    let mut attempt = 1;
    while engine.endpoint::<BoxedEndpoint>(&id).is_some() && engine.endpoint::<Hls>(&id).is_none() {
        attempt += 1;
        id = format!("{ON_DEMAND_ID}-{attempt}");
    }
    id
}

/// The first of the application's own endpoints that is in memory, or else the router's.
async fn running_origin(engine: &Engine) -> Option<Arc<Origin>> {
    let mut endpoints = engine.endpoints();
    endpoints.retain(|endpoint| endpoint.kind() == "hls");
    endpoints.sort_by_key(|endpoint| endpoint.id().as_str().starts_with(ON_DEMAND_ID));
    for endpoint in endpoints {
        if let Some(handle) = engine.endpoint(endpoint.id())
            && let Some(origin) = origin_of(&handle).await
        {
            return Some(origin);
        }
    }
    None
}

async fn origin_of(handle: &Handle<Hls>) -> Option<Arc<Origin>> {
    let (reply, origin) = oneshot::channel();
    handle.send(Command(Ask::Origin(reply))).await.ok()?;
    origin.await.ok()
}
