//! The checks that requests pass before their routes.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::CACHE_CONTROL;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt};
use tympan::hls::Viewer;
use tympan::rooms::{Purpose, Refusal};

use super::{Authorizer, Secret, Token};
use crate::api::ApiError;
use crate::http::RoomName;

pub(crate) async fn guard_api(secret: State<Secret>, request: Request, next: Next) -> Response {
    let reason = match bearer_token(&request) {
        Some(token) if secret.matches(&token) => return next.run(request).await,
        Some(_) => "the Bearer token is not this server's API secret",
        None => "this needs the header `Authorization: Bearer <API secret>`",
    };
    ApiError::new(StatusCode::UNAUTHORIZED, reason).into_response()
}

/// Asks WHIP and WHEP for a token before any node is asked, so that no room is placed without one.
pub(crate) async fn guard_token(
    State(authorizer): State<Authorizer>,
    RoomName(room): RoomName,
    mut request: Request,
    next: Next,
) -> Response {
    // Browsers send no credentials with a preflight.
    if request.method() != Method::OPTIONS {
        match authorizer.keys.verify(bearer_token(&request).as_deref(), &room) {
            Ok(token) => _ = request.extensions_mut().insert(Arc::new(token)),
            Err(refusal) => return refuse(refusal),
        }
    }
    next.run(request).await
}

/// Holds that token to its rights, on the node that answers: only that knows how the API has
/// changed them.
pub(crate) async fn guard_rights(
    State((authorizer, purpose)): State<(Authorizer, Purpose)>,
    RoomName(room): RoomName,
    request: Request,
    next: Next,
) -> Response {
    if let Some(token) = request.extensions().get::<Arc<Token>>().cloned() {
        if request.method() == Method::POST {
            authorizer.refresh(&room).await;
        }
        if let Err(refusal) = authorizer.judge(&room, &token, purpose) {
            return refuse(refusal);
        }
    }
    next.run(request).await
}

/// Asks for a viewer's token even in a public room, whose HLS may show less than the room has.
pub(crate) async fn guard_viewer(
    State(authorizer): State<Authorizer>,
    viewer: Viewer,
    request: Request,
    next: Next,
) -> Response {
    match authorizer.admit(&viewer, Purpose::Watch) {
        Err(refusal) if request.method() != Method::OPTIONS => refuse(refusal),
        _ => next.run(request).await,
    }
}

/// Asks the audio socket for a token before any node is asked, which may come in its query.
pub(crate) async fn guard_agent(
    State(authorizer): State<Authorizer>,
    agent: Viewer,
    request: Request,
    next: Next,
) -> Response {
    match authorizer.keys.verify(agent.credentials(), agent.room()) {
        Ok(_) => next.run(request).await,
        Err(refusal) => refuse(refusal),
    }
}

pub(super) fn bearer_token(request: &Request) -> Option<String> {
    request.headers().typed_get::<Authorization<Bearer>>().map(|it| it.token().into())
}

pub(crate) fn refuse(refusal: Refusal) -> Response {
    ([(CACHE_CONTROL, "no-store")], ApiError::from(refusal)).into_response()
}
