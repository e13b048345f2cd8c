//! What is failing, for an operator's alerts.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::health::{self, Problem};
use crate::services::Services;

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    /// Whether there are no problems.
    ok: bool,
    #[schema(inline)]
    problems: Vec<Problem>,
}

/// Show what is failing on this node
#[utoipa::path(
    get, path = "/health", operation_id = "showHealth", tag = "nodes",
    responses(
        (status = OK, description = "Nothing is", body = Health),
        (status = SERVICE_UNAVAILABLE, description = "Something is", body = Health),
    )
)]
pub(super) async fn show(State(services): State<Services>) -> (StatusCode, Json<Health>) {
    let problems = health::problems(&services);
    let status = if problems.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, Json(Health { ok: problems.is_empty(), problems }))
}
