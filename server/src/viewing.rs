//! What viewers' tokens open besides live media: a room's status, and its stored HLS.

use std::io::ErrorKind;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower_http::cors::CorsLayer;
use tympan::hls::playlist::with_uri_prefix;
use tympan::hls::storage::Object;
use tympan::hls::{Access, Viewer};
use tympan::rooms::{Rights, RoomError, Status, check_name};

use crate::access::refuse;
use crate::api::{ApiError, download};
use crate::services::Services;

const PREFLIGHT_LASTS: Duration = Duration::from_secs(86_400);
/// A token in the query leads to the last of these.
const STORED_HLS: [&str; 3] = [
    "/{room}/hls/stored/{id}/{name}",
    "/{room}/hls/token/{token}/stored/{id}/{name}",
    "/{room}/hls/stored/{id}/token/{token}/{name}",
];

/// `makes_rooms` says whether a room that is not open would appear when someone joins it.
pub(crate) fn status_route(services: Services, makes_rooms: bool) -> Router {
    let status = move |services, viewer| status(services, viewer, makes_rooms);
    Router::new().route("/{room}/status", get(status).layer(cors())).with_state(services)
}

pub(crate) fn stored_hls_routes(services: Services) -> Router {
    let add = |routes: Router<_>, path| routes.route(path, get(stored_hls).layer(cors()));
    STORED_HLS.into_iter().fold(Router::new(), add).with_state(services)
}

fn cors() -> CorsLayer {
    CorsLayer::permissive().allow_headers([AUTHORIZATION]).max_age(PREFLIGHT_LASTS)
}

#[derive(Serialize)]
struct StatusView {
    #[serde(flatten)]
    status: Status,
    /// Null for someone without a token, who may only watch a public room's HLS.
    rights: Value,
}

async fn status(
    State(services): State<Services>,
    viewer: Viewer,
    makes_rooms: bool,
) -> Result<Response, ApiError> {
    let (rights, subject) = match services.authorizer.as_ref().map(|it| it.status(&viewer)) {
        None => (Some(Rights::all()), None),
        Some(Ok(None)) => (None, None),
        Some(Ok(Some((token, rights)))) => (Some(rights), token.claims.sub),
        Some(Err(refusal)) => return Ok(refuse(refusal)),
    };
    let mut status = match services.rooms.get(viewer.room()) {
        Err(RoomError::NotFound(_)) if makes_rooms => Status::default(),
        room => room?.status(subject.as_deref()),
    };
    if !rights.as_ref().is_some_and(Rights::may_subscribe) {
        status.streams.retain(|stream| Some(stream.from.as_str()) == subject.as_deref());
    }
    let rights = json!(rights.map(|rights| json!({
        "publish": rights.may_publish(),
        "subscribe": rights.may_subscribe(),
        "message": rights.may_message(),
        "hidden": rights.is_hidden(),
        "muted": rights.muted(),
    })));
    Ok(([(CACHE_CONTROL, "no-store")], Json(StatusView { status, rights })).into_response())
}

#[derive(Deserialize)]
struct StoredFile {
    id: String,
    name: String,
}

async fn stored_hls(
    State(services): State<Services>,
    Path(StoredFile { id, name }): Path<StoredFile>,
    viewer: Viewer,
) -> Result<Response, ApiError> {
    let access = match &services.authorizer {
        Some(authorizer) => authorizer.stored_hls(&viewer).await,
        None => Ok(Access::Public),
    };
    let access = match access {
        Ok(access) => access,
        Err(refusal) => return Ok(refuse(refusal)),
    };
    let missing = || ApiError::new(StatusCode::NOT_FOUND, "no such HLS is stored");
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    // A file that is still being written begins with a dot.
    if check_name(viewer.room()).and(check_name(&id)).is_err()
        || name.starts_with('.')
        || !name.chars().all(is_plain)
    {
        return Err(missing());
    }
    let file = services.stored_hls_folder(viewer.room(), &id).join(&name);
    let is_playlist = name.ends_with(".m3u8");
    let kind = if is_playlist { Object::playlist("", "") } else { Object::media("", "") };
    let reply = match is_playlist {
        true => tokio::fs::read_to_string(file).await.map(|text| {
            let text =
                viewer.uri_prefix(access).iter().fold(text, |it, to| with_uri_prefix(&it, to));
            ([(CONTENT_TYPE, kind.content_type())], text).into_response()
        }),
        false => download::reply(&file, u64::MAX, kind.content_type(), viewer.headers()).await,
    };
    let reply = reply.map_err(|error| match error.kind() {
        ErrorKind::NotFound => missing(),
        _ => ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, error),
    })?;
    let mut reply = ([(CACHE_CONTROL, kind.cache_control())], reply).into_response();
    access.mark(&mut reply);
    Ok(reply)
}
