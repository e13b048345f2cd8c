//! WHEP viewers at other nodes than their room's, once that has no capacity for them.
//!
//! The room's node, the origin, [passes their offers on](overflow). An edge answers them in a room
//! of its own that mirrors the tracks, and over a [link](link) takes a [seat](seats) in the real
//! room for each viewer. So limits, moderation, counts, events and the API need know of no edge.

mod hooks;
mod link;
mod overflow;
mod seats;
mod wire;

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use anyhow::Context;
use axum::Router;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::routing::get;
use percent_encoding::percent_decode;
use tympan::relay::Relay;
use tympan::rooms::{Refusal, Rooms, RoomsBuilder};
use tympan::webrtc::Conference;

use self::hooks::EdgeHooks;
use self::link::Link;
pub(crate) use self::overflow::{Overflow, find_session};
use crate::access::{Secret, refuse};
use crate::http::RoomName;
use crate::services::Services;

/// On the port for other nodes, where the routes of WHEP lead to the mirrored rooms.
const WHEP_ROUTES: &str = "/node/edge";
const SEATS_ROUTE: &str = "/node/seats";

/// This node's part as an edge, and its relay as an origin.
#[derive(Clone)]
pub(crate) struct Edge {
    /// The mirrored rooms, apart from the node's own.
    pub(crate) rooms: Rooms,
    relay: Relay,
    /// The relay's port, if the system has chosen it. Otherwise it is that of the node's address.
    chosen_port: Option<u16>,
}

impl Edge {
    /// `settings` are those of `own`, the node's own rooms, whose limit of peers is for both.
    pub(crate) fn bind(
        node_listen: SocketAddr,
        secret: &Secret,
        (settings, own): (RoomsBuilder, &Rooms),
        services: Arc<OnceLock<Services>>,
    ) -> anyhow::Result<Self> {
        let secret = format!("the relay of the nodes whose secret is {}", secret.expose());
        let relay = Relay::bind(node_listen, secret)
            .with_context(|| format!("cannot take UDP {node_listen}, for media between nodes"))?;
        let chosen_port = (node_listen.port() == 0).then(|| relay.local_addr().port());
        let rooms = settings.hooks(EdgeHooks(services)).share_places_with(own).build();
        Ok(Self { rooms, relay, chosen_port })
    }

    /// Offers this node's rooms to edges, and gives the routes for the other nodes.
    pub(crate) fn serve(&self, services: &Services) -> Router {
        let own = services.rooms.clone();
        let find = move |room: &str| Some(own.get(room).ok()?.engine().clone());
        tokio::spawn(self.relay.clone().serve(find));
        // Viewers lose only a moment by moving, so they are not waited for.
        let (rooms, draining) = (self.rooms.clone(), services.draining.clone());
        tokio::spawn(async move {
            draining.cancelled().await;
            rooms.shutdown().await;
        });
        let whep = Conference::new(self.rooms.clone(), services.transport.clone()).whep_router();
        let seats = get(seats::open).with_state((services.rooms.clone(), self.chosen_port));
        Router::new()
            .nest(WHEP_ROUTES, whep.route_layer(from_fn_with_state(self.rooms.clone(), seat)))
            .route(&format!("{SEATS_ROUTE}/{{room}}"), seats)
    }
}

/// Holds back a viewer's answer, without which it cannot connect, until the origin has seated it.
async fn seat(
    State(rooms): State<Rooms>,
    RoomName(room): RoomName,
    request: Request,
    next: Next,
) -> Response {
    let reply = next.run(request).await;
    let id = reply.headers().get("tympan-peer").filter(|_| reply.status() == StatusCode::CREATED);
    let Some(id) = id.map(|id| percent_decode(id.as_bytes()).decode_utf8_lossy().into_owned())
    else {
        return reply;
    };
    let Ok(room) = rooms.get(&room) else {
        return refuse(Refusal::unavailable("the room has stopped"));
    };
    match Link::of(&room).seat(id).await {
        Ok(()) => reply,
        Err(refusal) => refuse(refusal),
    }
}
