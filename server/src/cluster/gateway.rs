//! Which node answers a request.

use std::fmt::Display;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::{FromRequest, MatchedPath, OriginalUri, Path, Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, RequestExt, Router};
use futures::future::join_all;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tympan::rooms::check_name;

use super::Cluster;
use crate::api::{ApiError, JsonBody, Spans};
use crate::http::RoomName;
use crate::services::Services;
use crate::sessions;

pub(super) const LIST_TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_LIST: usize = 256 << 20;

/// Marks a request that came from another node, and so goes no further.
#[derive(Clone)]
pub(crate) struct Forwarded;

/// What nodes ask each other: for a room while Redis is away, and for recordings' names.
pub(crate) fn probe_routes(services: &Services) -> Router {
    let status = |has_it| if has_it { StatusCode::NO_CONTENT } else { StatusCode::NOT_FOUND };
    let (rooms, archive) = (services.rooms.clone(), services.archive.clone());
    let has_room = async move |RoomName(room)| status(rooms.contains(&room));
    let has_recording = async move |Path((room, id)): Path<(String, String)>| {
        status(archive.open(&format!("{room}/{id}")).await.is_ok())
    };
    let archive = services.archive.clone();
    let list =
        async move || archive.index().await.map(Json).map_err(|_| StatusCode::SERVICE_UNAVAILABLE);
    Router::new()
        .route("/node/recordings", get(list))
        .route("/node/rooms/{room}", get(has_room))
        .route("/node/recordings/{room}/{id}", get(has_recording))
}

/// For the routes that have a room in their path.
pub(crate) async fn route_to_room(
    State(cluster): State<Cluster>,
    mut request: Request,
    next: Next,
) -> Response {
    let may_create = request.method() == Method::POST || super::forward::is_websocket(&request);
    match request.extract_parts().await {
        Ok(RoomName(room)) if request.method() != Method::OPTIONS => {
            pass_on(&cluster, &room, may_create, request, next).await
        }
        _ => next.run(request).await,
    }
}

/// For stored HLS, which any node may have.
pub(crate) async fn route_to_holder(
    State(cluster): State<Cluster>,
    request: Request,
    next: Next,
) -> Response {
    if is_forwarded(&request) {
        next.run(request).await
    } else {
        search(&cluster, request, next).await
    }
}

/// For the API, whose lists and recordings are spread over all nodes.
pub(crate) async fn gather_api(
    State((cluster, services)): State<(Cluster, Services)>,
    request: Request,
    next: Next,
) -> Response {
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("", MatchedPath::as_str);
    match (request.method(), route) {
        _ if is_forwarded(&request) => next.run(request).await,
        (&Method::POST, "/api/rooms") => {
            create_room(&cluster, &services, request, next).await.into_response()
        }
        (&Method::GET, "/api/events") => super::events::merge(cluster, request, next).await,
        (&Method::GET, "/api/rooms/{room}/sessions") => {
            gather(&cluster, request, next, sessions::join).await
        }
        (_, "/api/rooms/{room}/tokens") => next.run(request).await,
        (
            &Method::GET,
            "/api/rooms" | "/api/recordings" | "/api/recordings/{room}" | "/api/status",
        ) => gather(&cluster, request, next, join_lists).await,
        (&Method::GET, "/api/recordings/{room}/spans.json") => {
            gather(&cluster, request, next, Spans::join).await
        }
        _ if route.starts_with("/api/recordings/") => search(&cluster, request, next).await,
        _ => route_to_room(State(cluster), request, next).await,
    }
}

async fn pass_on(
    cluster: &Cluster,
    room: &str,
    may_create: bool,
    request: Request,
    next: Next,
) -> Response {
    if is_forwarded(&request) || check_name(room).is_err() {
        return next.run(request).await;
    }
    let node = match cluster.home_of(room, may_create).await {
        Ok(Some(node)) => node,
        Ok(None) => return next.run(request).await,
        Err(why) => return unavailable(why),
    };
    let (head, body) = request.into_parts();
    send_to_room(cluster, &node, head, body).await
}

pub(super) async fn send_to_room(
    cluster: &Cluster,
    node: &str,
    head: Parts,
    body: Body,
) -> Response {
    let reply = send(cluster, node, head, body).await;
    reply.unwrap_or_else(|| unavailable("the room's node does not answer"))
}

async fn create_room(
    cluster: &Cluster,
    services: &Services,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    let (mut head, body) = request.into_parts();
    let JsonBody(body) =
        JsonBody::<Value>::from_request(Request::from_parts(head.clone(), body), services).await?;
    head.headers.remove(axum::http::header::CONTENT_LENGTH);
    let request = Request::from_parts(head, body.to_string().into());
    Ok(pass_on(cluster, body["id"].as_str().unwrap_or_default(), true, request, next).await)
}

/// A node that does not answer is left out.
async fn gather<T: DeserializeOwned + Serialize>(
    cluster: &Cluster,
    request: Request,
    next: Next,
    join: fn(Vec<T>) -> T,
) -> Response {
    let (head, _) = request.into_parts();
    let ask = async |node: String| {
        let list =
            async { read_json(send(cluster, &node, head.clone(), Body::empty()).await?).await };
        tokio::time::timeout(LIST_TIMEOUT, list).await.ok().flatten()
    };
    let others = join_all(cluster.others().into_iter().map(ask));
    let (own, others) =
        tokio::join!(next.run(Request::from_parts(head.clone(), Body::empty())), others);
    if !own.status().is_success() {
        return own;
    }
    Json(join(others.into_iter().chain([read_json(own).await]).flatten().collect())).into_response()
}

fn join_lists(lists: Vec<Vec<Value>>) -> Vec<Value> {
    let mut all: Vec<_> = lists.into_iter().flatten().collect();
    all.sort_by_cached_key(|item| {
        ["room", "id", "address"].map(|key| item[key].as_str().map(str::to_owned))
    });
    all
}

pub(super) async fn read_json<T: DeserializeOwned>(reply: Response) -> Option<T> {
    serde_json::from_slice(&to_bytes(reply.into_body(), LARGEST_LIST).await.ok()?).ok()
}

/// A recording, like stored HLS, stays on the node that made it, after its room has gone.
async fn search(cluster: &Cluster, request: Request, next: Next) -> Response {
    let (head, _) = request.into_parts();
    let own = next.run(Request::from_parts(head.clone(), Body::empty())).await;
    if own.status() != StatusCode::NOT_FOUND {
        return own;
    }
    let mut absence = own;
    for node in cluster.others() {
        match send(cluster, &node, head.clone(), Body::empty()).await {
            Some(reply) if reply.status() == StatusCode::NOT_FOUND => {}
            Some(reply) => return reply,
            None => absence = unavailable("a node that may have the recording does not answer"),
        }
    }
    absence
}

pub(super) async fn send(
    cluster: &Cluster,
    node: &str,
    head: Parts,
    body: Body,
) -> Option<Response> {
    let OriginalUri(uri) = head.extensions.get().cloned()?;
    let target = uri.path_and_query()?.as_str();
    let reply = cluster.forwarder().send(node, target, Request::from_parts(head, body)).await;
    reply.inspect_err(|error| tracing::debug!(node, "a node does not answer: {error:#}")).ok()
}

pub(super) fn is_forwarded(request: &Request) -> bool {
    request.extensions().get::<Forwarded>().is_some()
}

pub(super) fn unavailable(why: impl Display) -> Response {
    ApiError::new(StatusCode::SERVICE_UNAVAILABLE, why).into_response()
}
