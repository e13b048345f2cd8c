//! The servers of a cluster.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use crate::cluster::{Cluster, Node};
use crate::health::{self, Problem};
use crate::services::Services;

/// How one server is doing.
#[derive(Serialize, ToSchema)]
pub(super) struct NodeStatus {
    /// Where the other nodes reach it; null if it is alone.
    address: Option<String>,
    version: &'static str,
    /// The share of time that its forwarding threads work, from 0 to 1.
    busy: f64,
    /// Whether it refuses newcomers for its load.
    overloaded: bool,
    draining: bool,
    rooms: usize,
    peers: usize,
    /// Whether it asks for no tokens.
    open: bool,
    /// Its ports for encoders and players, by `rtmp`, `rtmps`, `srt` and `rtsp`.
    ports: BTreeMap<String, u16>,
    #[schema(inline)]
    problems: Vec<Problem>,
}

/// Show each node's load, and what is failing on it
#[utoipa::path(
    get, path = "/status", operation_id = "showStatus", tag = "nodes",
    responses((status = OK, description = "Of all nodes that answer, or of this one alone", body = [NodeStatus]))
)]
pub(super) async fn status(State(services): State<Services>) -> Json<[NodeStatus; 1]> {
    let (load, rooms) = (services.transport.load(), services.rooms.list());
    Json([NodeStatus {
        address: services.cluster.as_ref().map(|cluster| cluster.me().into()),
        version: env!("CARGO_PKG_VERSION"),
        busy: load.busy,
        overloaded: load.is_overloaded,
        draining: services.draining.is_cancelled(),
        rooms: rooms.len(),
        peers: rooms.iter().map(|room| room.peers().len()).sum(),
        open: services.authorizer.is_none(),
        ports: services.listeners.ports().collect(),
        problems: health::problems(&services),
    }])
}

/// List the nodes
#[utoipa::path(
    get, path = "/nodes", operation_id = "listNodes", tag = "nodes",
    responses((status = OK, description = "As Redis last told; none without it", body = [Node]))
)]
pub(super) async fn list(State(services): State<Services>) -> Json<Vec<Node>> {
    Json(services.cluster.as_ref().map(Cluster::nodes).unwrap_or_default())
}
