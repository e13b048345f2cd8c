//! The room page. Its files are built from `client/room` by `make client`.

use std::hash::{DefaultHasher, Hasher};

use axum::Router;
use axum::extract::Path;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, IF_NONE_MATCH,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{MethodRouter, get};
use tympan::rooms::{RoomError, check_name};

const PAGE: &str = include_str!("../assets/room.html");
const SCRIPT: &str = "text/javascript; charset=utf-8";
const POLICY: &str = "default-src 'self'; img-src data:; media-src 'self' blob:";

pub(crate) fn router() -> Router {
    Router::new()
        .route("/", get(Redirect::temporary("rooms/demo")))
        .route("/rooms/{room}", get(page))
        .route("/assets/room.css", asset("text/css", include_bytes!("../assets/room.css")))
        .route("/assets/room.js", asset(SCRIPT, include_bytes!("../assets/room.js")))
        .route("/assets/chunk.js", asset(SCRIPT, include_bytes!("../assets/chunk.js")))
        .route("/assets/hls.js", asset(SCRIPT, include_bytes!("../assets/hls.js")))
}

/// The same for every room, so it neither creates one nor tells which exist.
async fn page(Path(room): Path<String>) -> Response {
    match check_name(&room).map_err(RoomError::InvalidName) {
        Ok(()) => ([(CONTENT_SECURITY_POLICY, POLICY)], Html(PAGE)).into_response(),
        Err(error) => (StatusCode::BAD_REQUEST, error.to_string()).into_response(),
    }
}

/// Browsers keep a copy and ask whether it is current, so an upgrade takes effect at once.
fn asset(content_type: &'static str, body: &'static [u8]) -> MethodRouter {
    let mut hasher = DefaultHasher::new();
    hasher.write(body);
    let etag = format!("\"{:x}\"", hasher.finish());
    get(async move |request: HeaderMap| {
        let headers = [(CONTENT_TYPE, content_type), (CACHE_CONTROL, "no-cache"), (ETAG, &etag)];
        if request.get(IF_NONE_MATCH).is_some_and(|known| *known == *etag) {
            (StatusCode::NOT_MODIFIED, headers).into_response()
        } else {
            (headers, body).into_response()
        }
    })
}
