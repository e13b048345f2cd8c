//! Which node answers a WHEP offer, and how its session is found again.

use axum::RequestExt;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{OriginalUri, Path, Request, State};
use axum::http::header::LOCATION;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use tympan::rooms::check_name;
use tympan::webrtc::{NoCapacity, Transport};

use super::WHEP_ROUTES;
use crate::api::ApiError;
use crate::cluster::{Cluster, relay_name};
use crate::http::RoomName;

/// From this busy share on, an origin keeps what it has left for publishers, calls and edges.
const CROWDED: f64 = 0.55;
/// How many edges are asked, one after another.
const MOST_TRIES: usize = 3;

/// Stands before the routes of WHEP at the room's node.
#[derive(Clone)]
pub(crate) struct Overflow {
    pub(crate) cluster: Cluster,
    pub(crate) transport: Transport,
    pub(crate) largest_offer: usize,
}

impl Overflow {
    pub(crate) async fn place(
        State(this): State<Self>,
        RoomName(room): RoomName,
        request: Request,
        next: Next,
    ) -> Response {
        if request.method() != Method::POST || check_name(&room).is_err() {
            return next.run(request).await;
        }
        let (head, body) = request.into_parts();
        let Ok(offer) = to_bytes(body, this.largest_offer).await else {
            let reason = format!("the offer must come whole, in {} bytes", this.largest_offer);
            return ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, reason).into_response();
        };
        let (load, at_an_edge) = (this.transport.load(), || this.ask_edges(&room, &head, &offer));
        let is_crowded = load.is_overloaded || load.busy >= CROWDED;
        if is_crowded && let Some(reply) = at_an_edge().await {
            return reply;
        }
        let own = next.run(Request::from_parts(head.clone(), offer.clone().into())).await;
        if is_crowded || own.extensions().get::<NoCapacity>().is_none() {
            return own;
        }
        at_an_edge().await.unwrap_or(own)
    }

    async fn ask_edges(&self, room: &str, head: &Parts, offer: &Bytes) -> Option<Response> {
        let OriginalUri(public) = head.extensions.get().cloned()?;
        let target = format!("{WHEP_ROUTES}/{room}/whep?{}", head.uri.query().unwrap_or_default());
        for node in self.cluster.least_loaded_others().into_iter().take(MOST_TRIES) {
            self.cluster.expect_viewer_at(&node);
            let request = Request::from_parts(head.clone(), Body::from(offer.clone()));
            let Ok(mut reply) = self.cluster.send(&node, &target, request).await else { continue };
            // A node of a release without edges answers 404.
            if reply.status() == StatusCode::NOT_FOUND || reply.status().is_server_error() {
                continue;
            }
            if let Some(location) = reply.headers_mut().get_mut(LOCATION) {
                let secret = location.to_str().ok()?.rsplit('/').next()?;
                let url = format!("{}/{}.{secret}", public.path(), relay_name(&node));
                *location = url.try_into().ok()?;
            }
            return Some(reply);
        }
        None
    }
}

/// Passes a request for a session at an edge straight to that, even while its room has no node.
pub(crate) async fn find_session(
    State(cluster): State<Cluster>,
    mut request: Request,
    next: Next,
) -> Response {
    let names = request.extract_parts::<Path<(String, String)>>().await.ok();
    let found = names.and_then(|Path((room, session))| {
        let (edge, secret) = session.split_once('.')?;
        let is_plain = check_name(&room).is_ok() && secret.chars().all(|c| c.is_ascii_hexdigit());
        let node = cluster.addresses().into_iter().find(|node| relay_name(node) == edge)?;
        is_plain.then(|| (node, format!("{WHEP_ROUTES}/{room}/whep/{secret}")))
    });
    let Some((node, target)) = found.filter(|_| request.method() != Method::OPTIONS) else {
        return next.run(request).await;
    };
    cluster.send(&node, &target, request).await.unwrap_or_else(|_| {
        let reason = "the session's node does not answer";
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, reason).into_response()
    })
}
