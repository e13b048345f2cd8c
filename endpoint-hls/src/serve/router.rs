//! The routes, and which endpoint answers for a room.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, Query, Request, State};
use axum::http::header::{AGE, AUTHORIZATION, DATE};
use axum::http::{HeaderName, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use parking_lot::RwLock;
use serde::Deserialize;
use tokio::sync::oneshot;
use tower_http::cors::CorsLayer;
use tympan_engine::{AddError, BoxedEndpoint, Engine, Handle};
use tympan_rooms::Rooms;

use super::origin::AFTERLIFE;
use super::reply::HttpError;
use super::{Configured, Origin, SegmentCache};
use crate::messages::Request as Ask;
use crate::{Command, Hls, names};

/// The id of the endpoint that the router adds, which leaves `hls` free for the application.
const ON_DEMAND_ID: &str = "hls-on-demand";
/// Players of plain HLS ask every target duration, and this is several of those.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// Serves `GET /{room}/hls/index.m3u8`, the streams' own playlists, and all that they name. It can
/// be nested under any prefix.
///
/// Where the application has added an [`Hls::new`] endpoint to a room, that is served. Otherwise
/// the first request adds one, `hls-on-demand`, which ends when nobody has asked for 30 s. In
/// a room that has had an endpoint of the application's, it has that one's settings. A request
/// never makes a room.
pub fn router(rooms: Rooms) -> Router {
    router_with(rooms, Hls::new())
}

/// Like [`router`], with these settings for the endpoints that it adds. They are kept in memory
/// whatever storage the settings name.
pub fn router_with(rooms: Rooms, mut settings: Hls) -> Router {
    settings.storage = None;
    settings.idle_timeout.get_or_insert(IDLE_TIMEOUT);
    let site = Site { rooms, settings, origins: RwLock::default() };
    // A wildcard does not cover `Authorization`. Players correct their idea of the live edge by the
    // age that a CDN reports. The reply is the same for every origin, so caches need no `Vary`.
    let cors = CorsLayer::permissive()
        .allow_headers([AUTHORIZATION, HeaderName::from_static("*")])
        .expose_headers([AGE, DATE])
        .max_age(Duration::from_secs(86_400))
        .vary([]);
    Router::new().route("/{room}/hls/{*name}", get(serve).layer(cors)).with_state(Arc::new(site))
}

struct Site {
    rooms: Rooms,
    settings: Hls,
    /// By room, the endpoints that have been served and are running or lately ended.
    origins: RwLock<HashMap<String, Vec<Arc<Origin>>>>,
}

/// One stream, named as for WHEP.
#[derive(Deserialize)]
struct Named {
    from: Option<String>,
    stream: Option<String>,
}

async fn serve(
    State(site): State<Arc<Site>>,
    Path((room, name)): Path<(String, String)>,
    request: Request,
) -> Response {
    let (request, _) = request.into_parts();
    let query = request.uri.query().unwrap_or_default();
    let reply = async {
        let named = (name == names::INDEX).then(|| Query::<Named>::try_from_uri(&request.uri));
        let named = named.transpose().map_err(|error| HttpError::bad_request(error.body_text()))?;
        match named.and_then(|Query(named)| Some((named.from?, named.stream))) {
            Some((from, stream)) => {
                let cache = site.cache_of(&room, &from, stream.as_deref()).await?;
                cache.serve(&cache.index_name, query, &request.headers).await
            }
            None => site.cache(&room, &name).await?.serve(&name, query, &request.headers).await,
        }
    };
    reply.await.into_response()
}

impl Site {
    async fn cache(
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

    async fn cache_of(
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
