//! The room page, the player and the console. Their files are built from `client` by `make client`.

use std::hash::{DefaultHasher, Hasher};

use axum::Router;
use axum::extract::Path;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG,
    IF_NONE_MATCH,
};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{MethodRouter, get};
use tympan::rooms::{RoomError, check_name};

const ROOM: &str = include_str!("../assets/room.html");
const PLAYER: &str = include_str!("../assets/frame.html");
const CONSOLE: &str = include_str!("../assets/console.html");
const SCRIPT: &str = "text/javascript; charset=utf-8";
const POLICY: &str = "default-src 'self'; img-src data:; media-src 'self' blob:";
/// It holds the API secret, so no other page may frame it, and no form may be sent as a URL.
const CONSOLE_POLICY: &str = "default-src 'self'; img-src data: blob:; media-src 'self' blob:; \
                              frame-ancestors 'none'; form-action 'none'; base-uri 'none'";

pub(crate) fn router() -> Router {
    Router::new()
        .route("/", get(Redirect::temporary("rooms/demo")))
        .route("/rooms/{room}", get(async |room| page(room, ROOM)))
        .route("/rooms/{room}/player", get(async |room| page(room, PLAYER)))
        .route("/rooms/{room}/", get(without_slash))
        .route("/rooms/{room}/player/", get(without_slash))
        .route("/console", get(([(CONTENT_SECURITY_POLICY, CONSOLE_POLICY)], Html(CONSOLE))))
        .route("/console/", get(without_slash))
        .route("/assets/console.css", asset("text/css", include_bytes!("../assets/console.css")))
        .route("/assets/console.js", asset(SCRIPT, include_bytes!("../assets/console.js")))
        .route("/assets/room.css", asset("text/css", include_bytes!("../assets/room.css")))
        .route("/assets/room.js", asset(SCRIPT, include_bytes!("../assets/room.js")))
        .route("/assets/frame.css", asset("text/css", include_bytes!("../assets/frame.css")))
        .route("/assets/frame.js", asset(SCRIPT, include_bytes!("../assets/frame.js")))
        .route("/assets/player.js", asset(SCRIPT, include_bytes!("../assets/player.js")))
        .route("/assets/hls.js", asset(SCRIPT, include_bytes!("../assets/hls.js")))
}

/// The same for every room, so it neither creates one nor tells which exist.
fn page(Path(room): Path<String>, html: &'static str) -> Response {
    match check_name(&room).map_err(RoomError::InvalidName) {
        Ok(()) => ([(CONTENT_SECURITY_POLICY, POLICY)], Html(html)).into_response(),
        Err(error) => (StatusCode::BAD_REQUEST, error.to_string()).into_response(),
    }
}

/// The address is relative, so that it holds wherever a proxy has put the page.
async fn without_slash(uri: Uri) -> Redirect {
    let name = uri.path().rsplit('/').nth(1).unwrap_or_default();
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    Redirect::permanent(&format!("../{name}{query}"))
}

/// Browsers keep a copy and ask whether it is current, so an upgrade takes effect at once.
fn asset(content_type: &'static str, body: &'static [u8]) -> MethodRouter {
    let mut hasher = DefaultHasher::new();
    hasher.write(body);
    let etag = format!("\"{:x}\"", hasher.finish());
    get(async move |request: HeaderMap| {
        let headers = [
            (CONTENT_TYPE, content_type),
            (CACHE_CONTROL, "no-cache"),
            (ETAG, &etag),
            // Other sites load the player as a module.
            (ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        ];
        if request.get(IF_NONE_MATCH).is_some_and(|known| *known == *etag) {
            (StatusCode::NOT_MODIFIED, headers).into_response()
        } else {
            (headers, body).into_response()
        }
    })
}
