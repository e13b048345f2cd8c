//! The checks that requests pass before their routes.

use axum::extract::{Request, State};
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, AUTHORIZATION, CACHE_CONTROL};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tympan::rooms::{Purpose, Refusal};

use super::{Keys, PublicRooms, Secret, hls_token};
use crate::api::ApiError;
use crate::cluster::{Cluster, ask_holder};
use crate::http::RoomName;

pub(crate) async fn guard_api(secret: State<Secret>, request: Request, next: Next) -> Response {
    let reason = match bearer_token(&request) {
        Some(token) if secret.matches(token) => return next.run(request).await,
        Some(_) => "the Bearer token is not this server's API secret",
        None => "this needs the header `Authorization: Bearer <API secret>`",
    };
    ApiError::new(StatusCode::UNAUTHORIZED, reason).into_response()
}

#[derive(Clone)]
pub(crate) struct Doorkeeper {
    pub(crate) keys: Keys,
    pub(crate) public: PublicRooms,
}

/// Guards the routes below `/rooms/{room}/`. It sees their paths without `/rooms`.
pub(crate) async fn guard_room(
    State((keeper, cluster)): State<(Doorkeeper, Option<Cluster>)>,
    RoomName(room): RoomName,
    request: Request,
    next: Next,
) -> Response {
    let check = |token, purpose| keeper.keys.verify(token)?.allow(&room, purpose);
    let service = request.uri().path().split('/').nth(2).unwrap_or_default();
    let allowed = match service {
        // Browsers send no credentials with a preflight, or with a socket: a call's come in `join`.
        _ if request.method() == Method::OPTIONS => Ok(()),
        "ws" => Ok(()),
        "whip" => check(bearer_token(&request), Purpose::Publish),
        "whep" => check(bearer_token(&request), Purpose::Watch),
        "hls" if keeper.public.contains(&room) => Ok(()),
        "hls" => match (bearer_token(&request), query_token(&request)) {
            (None, Some(token)) => {
                if let Err(refusal) = check(Some(token), Purpose::Watch) {
                    return refuse(refusal);
                }
                let token = token.to_owned();
                return keep_from_shared_caches(hls_token::hand_on(&token, request, next).await);
            }
            (token, _) => match check(token, Purpose::Watch) {
                Ok(()) => return keep_from_shared_caches(next.run(request).await),
                refused => refused,
            },
        },
        _ => Err(Refusal::forbidden("no token opens this route")),
    };
    match (allowed, cluster) {
        (Ok(()), _) => next.run(request).await,
        // Only a room's own node knows whether it is public, and it guards the request in turn.
        (Err(refusal), Some(cluster)) if service == "hls" => {
            ask_holder(&cluster, &room, request).await.unwrap_or_else(|| refuse(refusal))
        }
        (Err(refusal), _) => refuse(refusal),
    }
}

pub(super) fn bearer_token(request: &Request) -> Option<&str> {
    let (scheme, token) = request.headers().get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("Bearer").then(|| token.trim())
}

pub(super) fn query_token(request: &Request) -> Option<&str> {
    request.uri().query()?.split('&').find_map(|pair| pair.strip_prefix("token="))
}

const UNCACHED_FOR_ANY_PAGE: [(axum::http::HeaderName, &str); 2] =
    [(ACCESS_CONTROL_ALLOW_ORIGIN, "*"), (CACHE_CONTROL, "no-store")];

fn refuse(refusal: Refusal) -> Response {
    (UNCACHED_FOR_ANY_PAGE, ApiError::from(refusal)).into_response()
}

fn keep_from_shared_caches(mut reply: Response) -> Response {
    let caching = reply.headers().get(CACHE_CONTROL).and_then(|value| value.to_str().ok());
    let rules = caching.into_iter().flat_map(|rules| rules.split(',')).map(str::trim);
    let rules: Vec<_> =
        ["private"].into_iter().chain(rules.filter(|rule| *rule != "public")).collect();
    if let Ok(private) = HeaderValue::try_from(rules.join(", ")) {
        reply.headers_mut().insert(CACHE_CONTROL, private);
    }
    reply
}
