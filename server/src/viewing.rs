//! What viewers' tokens open besides live media: a room's status, and its stored HLS.

use std::time::Duration;

use axum::extract::{MatchedPath, Path, Request, State};
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::Serialize;
use serde_json::{Value, json};
use tower_http::cors::CorsLayer;
use tympan::hls::storage::Object;
use tympan::rooms::{Rights, RoomError, Status, check_name};

use crate::access::Granted;
use crate::api::{Api, ApiError, download};

const PREFLIGHT_LASTS: Duration = Duration::from_secs(86_400);
const STORED_HLS: &str = "/{room}/hls/stored/{id}/{name}";

pub(crate) fn is_for_stored_hls(request: &Request) -> bool {
    request.extensions().get::<MatchedPath>().is_some_and(|it| it.as_str().ends_with(STORED_HLS))
}

/// `makes_rooms` says whether a room that is not open would appear when someone joins it.
pub(crate) fn router(api: Api, makes_rooms: bool) -> Router {
    let status = move |api, room, granted| status(api, room, granted, makes_rooms);
    Router::new()
        .route("/{room}/status", get(status))
        .route(STORED_HLS, get(stored_hls))
        .route_layer(
            CorsLayer::permissive().allow_headers([AUTHORIZATION]).max_age(PREFLIGHT_LASTS),
        )
        .with_state(api)
}

#[derive(Serialize)]
struct StatusView {
    #[serde(flatten)]
    status: Status,
    /// Null for someone without a token, who may only watch a public room's HLS.
    rights: Value,
}

async fn status(
    State(api): State<Api>,
    Path(room): Path<String>,
    granted: Option<Extension<Granted>>,
    makes_rooms: bool,
) -> Result<Response, ApiError> {
    let (rights, subject) = match granted {
        Some(Extension(Granted { rights, subject })) => (Some(rights), subject),
        None => (api.authorizer.is_none().then(Rights::all), None),
    };
    let mut status = match api.rooms.get(&room) {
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

async fn stored_hls(
    State(api): State<Api>,
    Path((room, id, name)): Path<(String, String, String)>,
    request: HeaderMap,
) -> Result<Response, ApiError> {
    let missing = || ApiError::new(StatusCode::NOT_FOUND, "no such HLS is stored");
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    // A file that is still being written begins with a dot.
    if check_name(&room).and(check_name(&id)).is_err()
        || name.starts_with('.')
        || !name.chars().all(is_plain)
    {
        return Err(missing());
    }
    // A playlist is always sent whole, since a token may have to be put into it.
    let (kind, request) = match name.ends_with(".m3u8") {
        true => (Object::playlist("", ""), HeaderMap::new()),
        false => (Object::media("", ""), request),
    };
    let file = api.stored_hls_folder(&room, &id).join(name);
    match download::reply(&file, u64::MAX, kind.content_type(), &request).await {
        Ok(reply) => Ok(([(CACHE_CONTROL, kind.cache_control())], reply).into_response()),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Err(missing()),
        Err(error) => Err(ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, error)),
    }
}
