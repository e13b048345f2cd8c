//! The routes.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, Query, State};
use axum::http::header::{AGE, AUTHORIZATION, DATE};
use axum::http::{HeaderName, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use futures::{FutureExt, TryFutureExt};
use serde::Deserialize;
use tower_http::cors::CorsLayer;
use tympan_rooms::{Refusal, Rooms};

use super::CacheHits;
use super::access::{Access, Authorize, Viewer, by_knocking};
use super::reply::{HttpError, MediaRequest};
use super::site::Site;
use crate::{Hls, names};

/// Serves `GET /{room}/hls/index.m3u8`, the streams' own playlists, and all that they name. It can
/// be nested under any prefix.
///
/// Where the application has added an [`Hls::new`] endpoint to a room, that is served. Otherwise
/// the first request adds one, `hls-on-demand`, which ends when nobody has asked for 30 s. In
/// a room that has had an endpoint of the application's, it has that one's settings. A request
/// never makes a room.
///
/// Each viewer must pass the rooms' [knock hook](tympan_rooms::Hooks::on_knock), whose consent
/// lasts five seconds. Its credentials are those of `/{room}/hls/token/{token}/index.m3u8`, a Bearer
/// token, or `?token=`. [`Routes`] takes another hook.
pub fn router(rooms: Rooms) -> Router {
    Routes::new(rooms).router()
}

/// Like [`router`], with these settings for the endpoints that it adds.
pub fn router_with(rooms: Rooms, settings: Hls) -> Router {
    Routes::new(rooms).settings(settings).router()
}

/// The settings of a [`router`].
#[must_use]
pub struct Routes {
    rooms: Rooms,
    settings: Hls,
    authorize: Authorize,
}

impl Routes {
    /// As [`router`] has them.
    pub fn new(rooms: Rooms) -> Self {
        Self { authorize: by_knocking(rooms.clone()), rooms, settings: Hls::new() }
    }

    /// Sets those of the endpoints that it adds, which are kept in memory whatever storage they name.
    pub fn settings(self, settings: Hls) -> Self {
        Self { settings, ..self }
    }

    /// Has `hook` judge every request, in place of the rooms' knock hook.
    pub fn authorize<F>(self, hook: impl Fn(Viewer) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Access, Refusal>> + Send + 'static,
    {
        Self { authorize: Box::new(move |viewer| hook(viewer).err_into().boxed()), ..self }
    }

    /// The router.
    pub fn router(self) -> Router {
        // A wildcard does not cover `Authorization`. Players correct their idea of the live edge by
        // the age that a CDN reports. The reply is the same for every origin, so caches need no `Vary`.
        let cors = CorsLayer::permissive()
            .allow_headers([AUTHORIZATION, HeaderName::from_static("*")])
            .expose_headers([AGE, DATE])
            .max_age(Duration::from_secs(86_400))
            .vary([]);
        let route = get(serve).layer(cors);
        Router::new()
            .route("/{room}/hls/{*name}", route.clone())
            .route("/{room}/hls/token/{token}/{*name}", route)
            .with_state((Site::new(self.rooms, self.settings), Arc::new(self.authorize)))
    }
}

impl fmt::Debug for Routes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Routes").field("settings", &self.settings).finish_non_exhaustive()
    }
}

#[derive(Deserialize)]
struct File {
    name: String,
}

/// One stream, named as for WHEP.
#[derive(Deserialize)]
struct Named {
    from: Option<String>,
    stream: Option<String>,
}

async fn serve(
    State((site, authorize)): State<(Arc<Site>, Arc<Authorize>)>,
    Path(File { name }): Path<File>,
    viewer: Viewer,
    hits: Option<Extension<CacheHits>>,
    uri: Uri,
) -> Result<Response, HttpError> {
    hits.inspect(|Extension(hits)| site.count(viewer.room(), hits));
    let access = authorize(viewer.clone()).await?;
    let (room, query) = (viewer.room(), uri.query().unwrap_or_default());
    let request = MediaRequest::new(viewer.headers(), viewer.uri_prefix(access));
    let reply = async {
        let named = (name == names::INDEX).then(|| Query::<Named>::try_from_uri(&uri));
        let named = named.transpose().map_err(|error| HttpError::bad_request(error.body_text()))?;
        match named.and_then(|Query(named)| Some((named.from?, named.stream))) {
            Some((from, stream)) => {
                let cache = site.cache_of(room, &from, stream.as_deref()).await?;
                cache.serve(&cache.index_name, query, &request).await
            }
            None => site.cache(room, &name).await?.serve(&name, query, &request).await,
        }
    };
    let mut reply = reply.await.into_response();
    access.mark(&mut reply);
    Ok(reply)
}
