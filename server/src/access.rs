//! Who may call the API, publish and watch.

use axum::extract::{Request, State};
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::api::ApiError;
use crate::secret::Secret;

pub(crate) async fn guard_api(secret: State<Secret>, request: Request, next: Next) -> Response {
    let missing = "the API needs the header `Authorization: Bearer <API secret>`";
    match refusal(&secret, &request, missing) {
        Some(refusal) => refusal,
        None => next.run(request).await,
    }
}

/// Guards WHIP, WHEP and HLS on a server that is not open.
pub(crate) async fn guard_streams(secret: State<Secret>, request: Request, next: Next) -> Response {
    let missing = "publishing and watching need the API secret as a Bearer token, \
        or a server that was started with --open";
    // Browsers send no credentials with a preflight.
    match refusal(&secret, &request, missing).filter(|_| request.method() != Method::OPTIONS) {
        // Without this, a page on another origin could not read the reason.
        Some(refusal) => ([(ACCESS_CONTROL_ALLOW_ORIGIN, "*")], refusal).into_response(),
        None => next.run(request).await,
    }
}

fn refusal(secret: &Secret, request: &Request, missing: &str) -> Option<Response> {
    let reason = match bearer_token(request) {
        Some(token) if secret.matches(token) => return None,
        Some(_) => "the Bearer token is not this server's API secret",
        None => missing,
    };
    let error = ApiError::new(StatusCode::UNAUTHORIZED, reason);
    Some(([(WWW_AUTHENTICATE, "Bearer")], error).into_response())
}

fn bearer_token(request: &Request) -> Option<&str> {
    let (scheme, token) = request.headers().get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("Bearer").then(|| token.trim())
}
