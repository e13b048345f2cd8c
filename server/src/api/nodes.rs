//! The servers of a cluster.

use axum::Json;
use axum::extract::State;

use crate::cluster::{Cluster, Node};
use crate::services::Services;

/// List the nodes
#[utoipa::path(
    get, path = "/nodes", operation_id = "listNodes", tag = "nodes",
    responses((status = OK, description = "As Redis last told; none without it", body = [Node]))
)]
pub(super) async fn list(State(services): State<Services>) -> Json<Vec<Node>> {
    Json(services.cluster.as_ref().map(Cluster::nodes).unwrap_or_default())
}
