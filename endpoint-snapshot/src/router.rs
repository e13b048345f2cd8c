//! The route.

use axum::Router;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde::Deserialize;
use tower_http::cors::CorsLayer;
use tympan_engine::Bytes;
use tympan_rooms::Rooms;

use crate::{Error, Snapshot};

/// Serves `GET /{room}/snapshot.jpg`, with the queries `stream` and `width`. It can be nested under
/// any prefix, and a request never makes a room. It asks for no credentials.
pub fn router(rooms: Rooms) -> Router {
    let route = get(serve).layer(CorsLayer::permissive().allow_headers([AUTHORIZATION]));
    Router::new().route("/{room}/snapshot.jpg", route).with_state(rooms)
}

/// Others are passed over, since pages add their own to get past caches.
#[derive(Deserialize)]
struct Options {
    stream: Option<String>,
    width: Option<String>,
}

async fn serve(
    State(rooms): State<Rooms>,
    Path(room): Path<String>,
    options: Result<Query<Options>, QueryRejection>,
) -> Response {
    let headers = [(CACHE_CONTROL, "no-store")];
    match take(&rooms, &room, options).await {
        Ok(jpeg) => (headers, [(CONTENT_TYPE, "image/jpeg")], jpeg).into_response(),
        Err((status, reason)) => {
            let advice =
                (status == StatusCode::SERVICE_UNAVAILABLE).then_some([(RETRY_AFTER, "1")]);
            (status, headers, advice, reason + "\n").into_response()
        }
    }
}

async fn take(
    rooms: &Rooms,
    room: &str,
    options: Result<Query<Options>, QueryRejection>,
) -> Result<Bytes, (StatusCode, String)> {
    let Query(Options { stream, width }) = options.map_err(|it| (it.status(), it.body_text()))?;
    let room = rooms.get(room).map_err(|error| {
        (
            StatusCode::from_u16(error.http_status()).unwrap_or(StatusCode::NOT_FOUND),
            error.to_string(),
        )
    })?;
    let snapshot = stream.into_iter().fold(Snapshot::new(), Snapshot::stream);
    // What is no number is refused as one that is out of range.
    let snapshot = width.iter().map(|it| it.parse().unwrap_or(0)).fold(snapshot, Snapshot::width);
    snapshot.take(room.engine()).await.map_err(|error| {
        let status = match error {
            Error::Width => StatusCode::BAD_REQUEST,
            Error::NoVideo => StatusCode::NOT_FOUND,
            Error::Muted | Error::NoPicture => StatusCode::SERVICE_UNAVAILABLE,
            Error::Failed(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, error.to_string())
    })
}
