//! Who may call the API, join a room and watch.

use axum::extract::{Request, State};
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, AUTHORIZATION, WWW_AUTHENTICATE};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tympan::rooms::{Applicant, Hooks, Refusal, Room};

use crate::api::ApiError;
use crate::secret::Secret;

const NOT_OPEN: &str = "calling, publishing and watching need the API secret as a token, \
    or a server that was started with --open";

/// Lets only those who know the API secret into rooms: to call, publish or watch.
pub(crate) struct SecretHolders(pub(crate) Secret);

impl Hooks for SecretHolders {
    type State = ();

    async fn on_join(&self, _: &Room, (): &(), applicant: &mut Applicant) -> Result<(), Refusal> {
        match applicant.credentials() {
            Some(token) if self.0.matches(token) => Ok(()),
            Some(_) => Err(Refusal::unauthorized("the token is not this server's API secret")),
            None => Err(Refusal::unauthorized(NOT_OPEN)),
        }
    }
}

pub(crate) async fn guard_api(secret: State<Secret>, request: Request, next: Next) -> Response {
    let missing = "the API needs the header `Authorization: Bearer <API secret>`";
    match refusal(&secret, &request, missing) {
        Some(refusal) => refusal,
        None => next.run(request).await,
    }
}

/// Guards HLS, whose players join no room, on a server that is not open.
pub(crate) async fn guard_hls(secret: State<Secret>, request: Request, next: Next) -> Response {
    // Browsers send no credentials with a preflight.
    match refusal(&secret, &request, NOT_OPEN).filter(|_| request.method() != Method::OPTIONS) {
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
