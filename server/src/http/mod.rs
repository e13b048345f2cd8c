//! HTTP connections, and what happens to a request before it is routed.

mod certificate;
mod connections;
mod listener;
mod prefix;
mod tls;
mod turn;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};

pub(crate) use self::certificate::Certificate;
pub(crate) use self::connections::ConnectionLimits;
pub(crate) use self::listener::HttpListener;
pub(crate) use self::prefix::PathPrefix;
pub(crate) use self::tls::{Tls, TlsSettings};
pub(crate) use self::turn::Turn;
use crate::api::ApiError;

/// The `{room}` of a route, decoded as its handler will decode it.
pub(crate) struct RoomName(pub(crate) String);

impl<S: Send + Sync> FromRequestParts<S> for RoomName {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let names = RawPathParams::from_request_parts(parts, state).await;
        let names =
            names.map_err(|refusal| ApiError::new(refusal.status(), refusal.body_text()))?;
        let room = names.iter().find_map(|(key, name)| (key == "room").then(|| Self(name.into())));
        room.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "this route names no room"))
    }
}

/// `path`, with the query of `uri`.
pub(crate) fn replace_path(uri: &Uri, path: &str) -> Option<Uri> {
    uri.query().map_or_else(|| path.parse(), |query| format!("{path}?{query}").parse()).ok()
}
