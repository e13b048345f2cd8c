//! Making access tokens, for a back end that would rather not sign them.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use tympan::rooms::{RoomError, check_name};
use utoipa::ToSchema;

use super::ApiError;
use super::request::{Body, Names};
use crate::access::Grant;
use crate::services::Services;

#[derive(Serialize, ToSchema)]
pub(super) struct NewToken {
    token: String,
}

/// Make an access token
#[utoipa::path(
    post, path = "/rooms/{room}/tokens", operation_id = "createToken", tag = "peers",
    request_body = Grant,
    responses((status = CREATED, description = "The room need not be open", body = NewToken))
)]
pub(super) async fn create(
    State(services): State<Services>,
    Names(room): Names<String>,
    Body(grant): Body<Grant>,
) -> Result<(StatusCode, Json<NewToken>), ApiError> {
    check_name(&room).map_err(RoomError::InvalidName)?;
    let open = || ApiError::new(StatusCode::FORBIDDEN, "a server with --open asks for no token");
    let keys = &services.authorizer.as_ref().ok_or_else(open)?.keys;
    let claims = grant.claims(room).map_err(|reason| ApiError::bad_field("peer", reason))?;
    let token = keys.sign(&claims);
    let token = token.map_err(|error| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok((StatusCode::CREATED, Json(NewToken { token })))
}
