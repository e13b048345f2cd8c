//! The checks that requests pass before their routes.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::CACHE_CONTROL;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt};
use tympan::rooms::{Purpose, Refusal, Rights};

use super::{Keys, PublicRooms, Secret, Token, hls_token};
use crate::api::ApiError;
use crate::cluster::{Cluster, ask_holder};
use crate::http::RoomName;
use crate::store::Store;
use crate::viewing::is_for_stored_hls;

pub(crate) async fn guard_api(secret: State<Secret>, request: Request, next: Next) -> Response {
    let reason = match bearer_token(&request) {
        Some(token) if secret.matches(&token) => return next.run(request).await,
        Some(_) => "the Bearer token is not this server's API secret",
        None => "this needs the header `Authorization: Bearer <API secret>`",
    };
    ApiError::new(StatusCode::UNAUTHORIZED, reason).into_response()
}

#[derive(Clone)]
pub(crate) struct Authorizer {
    pub(crate) keys: Keys,
    pub(crate) public: PublicRooms,
}

/// A valid token, and what its request comes for.
#[derive(Clone)]
struct Pass(Arc<Token>, Purpose);

/// What a request's token allows now.
#[derive(Clone)]
pub(crate) struct Granted {
    pub(crate) rights: Rights,
    pub(crate) subject: Option<String>,
}

/// Asks for a token of the room's on the routes below `/rooms/{room}/`, before any node is asked.
/// It sees their paths without `/rooms`.
pub(crate) async fn guard_room(
    State((keeper, cluster)): State<(Authorizer, Option<Cluster>)>,
    RoomName(room): RoomName,
    mut request: Request,
    next: Next,
) -> Response {
    let check =
        |token, purpose| keeper.keys.verify(token, &room).map(|it| Some(Pass(it.into(), purpose)));
    let service = request.uri().path().split('/').nth(2).unwrap_or_default();
    let bearer = bearer_token(&request);
    let (is_hls, token) = (service == "hls", bearer.as_deref());
    let in_query = query_token(&request).filter(|_| is_hls && token.is_none());
    let (is_public, may_be_public) =
        (|| keeper.public.contains(&room), is_hls || service == "status");
    let allowed = match service {
        // Browsers send no credentials with a preflight, or with a socket: a call's come in `join`.
        _ if request.method() == Method::OPTIONS => Ok(None),
        "ws" => Ok(None),
        "whip" => check(token, Purpose::Publish),
        "whep" => check(token, Purpose::Watch),
        "status" => {
            check(token, Purpose::Call).or_else(|no| if is_public() { Ok(None) } else { Err(no) })
        }
        // What is stored may show more than the public HLS does.
        "hls" if is_public() && !is_for_stored_hls(&request) => Ok(None),
        "hls" => check(token.or(in_query), Purpose::Watch),
        // A public room's HLS may show less than the room has, so this takes a token there too.
        "snapshot.jpg" => check(token.or(query_token(&request)), Purpose::Watch),
        _ => Err(Refusal::forbidden("no token opens this route")),
    };
    let in_query = in_query.map(str::to_owned);
    match (allowed, cluster) {
        (Ok(None), _) => next.run(request).await,
        (Ok(Some(pass)), _) => {
            request.extensions_mut().insert(pass);
            match in_query {
                Some(token) => {
                    keep_from_shared_caches(hls_token::hand_on(&token, request, next).await)
                }
                None if is_hls => keep_from_shared_caches(next.run(request).await),
                None => next.run(request).await,
            }
        }
        // Only a room's own node knows whether it is public, and it guards the request in turn.
        (Err(refusal), Some(cluster)) if may_be_public => {
            ask_holder(&cluster, &room, request).await.unwrap_or_else(|| refuse(refusal))
        }
        (Err(refusal), _) => refuse(refusal),
    }
}

/// Holds that token to its rights, on the node that answers: only that knows how the API has
/// changed them.
pub(crate) async fn guard_rights(
    State(store): State<Store>,
    RoomName(room): RoomName,
    mut request: Request,
    next: Next,
) -> Response {
    if let Some(Pass(token, purpose)) = request.extensions().get().cloned() {
        // These may be for a room that is not open.
        if request.method() == Method::POST || is_for_stored_hls(&request) {
            // Without Redis the room cannot open, and the caller is told that.
            _ = store.refresh(&room).await;
        }
        match store.read(&room, |record| record.moderation.judge(&token, purpose)) {
            Ok(rights) => request
                .extensions_mut()
                .insert(Granted { rights, subject: token.claims.sub.clone() }),
            Err(refusal) => return refuse(refusal),
        };
    }
    next.run(request).await
}

pub(super) fn bearer_token(request: &Request) -> Option<String> {
    request.headers().typed_get::<Authorization<Bearer>>().map(|it| it.token().into())
}

pub(super) fn query_token(request: &Request) -> Option<&str> {
    request.uri().query()?.split('&').find_map(|pair| pair.strip_prefix("token="))
}

fn refuse(refusal: Refusal) -> Response {
    ([(CACHE_CONTROL, "no-store")], ApiError::from(refusal)).into_response()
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
