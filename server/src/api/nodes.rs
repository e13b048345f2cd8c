//! The servers of a cluster.

use axum::Json;
use axum::extract::State;

use super::Api;
use crate::cluster::{Cluster, Node};

/// List the nodes
#[utoipa::path(
    get, path = "/nodes", operation_id = "listNodes", tag = "nodes",
    responses((status = OK, description = "As Redis last told; none without it", body = [Node]))
)]
pub(super) async fn list(State(api): State<Api>) -> Json<Vec<Node>> {
    Json(api.cluster.as_ref().map(Cluster::nodes).unwrap_or_default())
}
