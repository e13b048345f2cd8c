//! The WHIP and WHEP routes.

mod error;
mod resource;
mod socket;

use std::sync::Arc;

use axum::Router;
use axum::extract::rejection::StringRejection;
use axum::extract::{DefaultBodyLimit, OriginalUri, Path, Query, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::map_response;
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::routing::get;
use headers::authorization::Bearer;
use headers::{Authorization, HeaderMapExt};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use tympan_rooms::{Join, Peer, Rooms};

use self::error::HttpError;
pub use self::error::NoCapacity;
use self::resource::{Offered, Patched, Resources};
use crate::{Conference, OfferError, Transport, Whep, Whip};

const SDP: &str = "application/sdp";
const ICE_FRAGMENT: &str = "application/trickle-ice-sdpfrag";

/// The routes by which peers publish into `rooms` and watch them. They work under any prefix.
///
/// | Route | Does |
/// |---|---|
/// | `GET /{room}/ws` | Joins a call, by WebSocket |
/// | `POST /{room}/whip` | Publishes a stream |
/// | `POST /{room}/whep` | Watches one; with `?from=ID`, only one of that endpoint, and with `&stream=ID` only that |
/// | `PATCH` on the `Location` of either | Takes candidates, or restarts ICE |
/// | `DELETE` on it | Ends the session |
///
/// Pages of any origin may call them. Each `POST` passes the rooms' join hook, with its Bearer
/// token as the credentials; after that, the session's secret URL is the proof.
pub fn router(rooms: Rooms, transport: Transport) -> Router {
    Conference::new(rooms, transport).router()
}

impl Conference {
    /// The routes of [`router`], with these settings for calls.
    pub fn router(self) -> Router {
        self.whip_router().merge(self.whep_router()).merge(self.call_router())
    }

    /// Only the routes of WHIP, as for a layer of their own.
    pub fn whip_router(&self) -> Router {
        routes::<Whip>(self.rooms.clone(), self.transport.clone())
    }

    /// Only the routes of WHEP.
    pub fn whep_router(&self) -> Router {
        routes::<Whep>(self.rooms.clone(), self.transport.clone())
    }

    /// Only the route of calls.
    pub fn call_router(self) -> Router {
        Router::new().route("/{room}/ws", get(socket::upgrade).with_state(self))
    }
}

struct Service<E> {
    rooms: Rooms,
    transport: Transport,
    resources: Resources<E>,
}

impl<E> Service<E> {
    fn read(&self, body: Result<String, StringRejection>) -> Result<String, HttpError> {
        body.map_err(|rejection| match rejection.status() {
            StatusCode::PAYLOAD_TOO_LARGE => {
                OfferError::TooLarge(self.transport.limits().sdp_bytes).into()
            }
            status => HttpError::new(status, rejection.body_text()),
        })
    }
}

/// By name, since the prefix may have parameters of its own.
#[derive(Deserialize)]
struct Place {
    room: String,
    #[serde(default)]
    session: String,
}

fn routes<E: Offered>(rooms: Rooms, transport: Transport) -> Router {
    let endpoint = get(StatusCode::NO_CONTENT)
        .post(create::<E>)
        .options(preflight("GET, POST, OPTIONS", ("accept-post", SDP)));
    let session = get(show::<E>)
        .patch(patch::<E>)
        .delete(delete::<E>)
        .options(preflight("GET, PATCH, DELETE, OPTIONS", ("accept-patch", ICE_FRAGMENT)));
    Router::new()
        .route(&format!("/{{room}}/{}", E::NAME), endpoint)
        .route(&format!("/{{room}}/{}/{{session}}", E::NAME), session)
        .route_layer(DefaultBodyLimit::max(transport.limits().sdp_bytes))
        .route_layer(map_response(allow_any_origin))
        .with_state(Arc::new(Service::<E> { rooms, transport, resources: Resources::new() }))
}

async fn create<E: Offered>(
    State(service): State<Arc<Service<E>>>,
    Path(Place { room, .. }): Path<Place>,
    Query(query): Query<resource::Query>,
    OriginalUri(uri): OriginalUri,
    headers: HeaderMap,
    offer: Result<String, StringRejection>,
) -> Result<Response, HttpError> {
    let offer = service.read(offer)?;
    let mut join = Join::new(E::PURPOSE).peer(E::new_id()?).half_open();
    if let Some(bearer) = headers.typed_get::<Authorization<Bearer>>() {
        join = join.credentials(bearer.token());
    }
    let accept = |peer: &Peer| {
        require_type(&headers, SDP)?;
        Ok::<_, HttpError>(E::accept(&service.transport, &offer, &query, peer)?)
    };
    let (member, (endpoint, answer)) = service.rooms.join_with(&room, join, accept).await?;
    let ice_servers = service.transport.ice_servers_for(&member);
    // An id may be any text, so it is escaped as in a URL.
    let peer = utf8_percent_encode(member.id().as_str(), NON_ALPHANUMERIC).to_string();
    let (secret, tag) = service.resources.add(room, member, endpoint, &offer)?;
    let answer = answer.await?;
    let headers = [
        (header::CONTENT_TYPE, SDP.into()),
        // OBS needs a whole path, with no query.
        (header::LOCATION, format!("{}/{secret}", uri.path())),
        (header::ETAG, tag),
        (HeaderName::from_static("accept-patch"), ICE_FRAGMENT.into()),
        (HeaderName::from_static("tympan-peer"), peer),
    ];
    let links = ice_servers.iter().map(|server| (header::LINK, server.link()));
    Ok((StatusCode::CREATED, headers, AppendHeaders(links), answer).into_response())
}

async fn show<E: Offered>(
    State(service): State<Arc<Service<E>>>,
    Path(Place { room, session }): Path<Place>,
) -> Result<StatusCode, HttpError> {
    service.resources.find(&room, &session).map(|_| StatusCode::NO_CONTENT)
}

async fn patch<E: Offered>(
    State(service): State<Arc<Service<E>>>,
    Path(Place { room, session }): Path<Place>,
    headers: HeaderMap,
    fragment: Result<String, StringRejection>,
) -> Result<Response, HttpError> {
    let resource = service.resources.find(&room, &session)?;
    let fragment = service.read(fragment)?;
    require_type(&headers, ICE_FRAGMENT)?;
    let if_match = headers.get(header::IF_MATCH).ok_or_else(|| {
        HttpError::new(StatusCode::PRECONDITION_REQUIRED, "PATCH needs If-Match: the ETag, or *")
    })?;
    Ok(match resource.patch(if_match.to_str().unwrap_or_default(), &fragment).await? {
        Patched::Trickled => StatusCode::NO_CONTENT.into_response(),
        Patched::Restarted { tag, fragment } => {
            let headers = [(header::CONTENT_TYPE, ICE_FRAGMENT.into()), (header::ETAG, tag)];
            (headers, fragment).into_response()
        }
    })
}

async fn delete<E: Offered>(
    State(service): State<Arc<Service<E>>>,
    Path(Place { room, session }): Path<Place>,
) -> Result<StatusCode, HttpError> {
    service.resources.find(&room, &session)?.delete().await;
    Ok(StatusCode::OK)
}

fn require_type(headers: &HeaderMap, wanted: &str) -> Result<(), HttpError> {
    let given = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let given = given.and_then(|value| value.split(';').next()).unwrap_or_default();
    if given.trim().eq_ignore_ascii_case(wanted) {
        return Ok(());
    }
    Err(HttpError::new(
        StatusCode::UNSUPPORTED_MEDIA_TYPE,
        format!("Content-Type must be {wanted}"),
    ))
}

type Header = (&'static str, &'static str);

/// tower-http's layer would answer `OPTIONS` without the `Accept-Post` of RFC 9725 §4.2.
fn preflight(methods: &'static str, accepts: Header) -> (StatusCode, [Header; 4], ()) {
    let headers = [
        accepts,
        ("access-control-allow-methods", methods),
        ("access-control-allow-headers", "Authorization, Content-Type, If-Match"),
        ("access-control-max-age", "7200"),
    ];
    (StatusCode::NO_CONTENT, headers, ())
}

async fn allow_any_origin(mut response: Response) -> Response {
    let exposed = HeaderValue::from_static(
        "Location, ETag, Link, Accept-Post, Accept-Patch, Retry-After, Tympan-Peer, Tympan-Left",
    );
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
    response
}
