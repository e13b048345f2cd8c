use std::fmt::{self, Display};

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tympan::AddError;
use tympan::rooms::{JoinError, NoSuchPeer, Refusal, RoomError};
use utoipa::ToSchema;

use super::spans::Span;
use crate::features::Missing;

/// A refusal.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct ApiError {
    #[serde(skip)]
    status: StatusCode,
    /// The reason, in words.
    error: String,
    /// The field of the body or the query that is at fault, if one is, such as `mix.width`.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    /// For a time range that holds nothing, the nearest span that does.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(inline)]
    pub(super) nearest: Option<Box<Span>>,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, reason: impl Display) -> Self {
        Self { status, error: reason.to_string(), field: None, nearest: None }
    }

    pub(super) fn bad_field(field: &str, reason: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, format!("{field}: {reason}")).blaming(field)
    }

    pub(super) fn blaming(self, field: &str) -> Self {
        Self { field: Some(field.into()), ..self }
    }

    /// The same, for a body that is the field `outer` of another.
    pub(super) fn within(self, outer: &str) -> Self {
        let field =
            self.field.as_ref().map_or_else(|| outer.into(), |inner| format!("{outer}.{inner}"));
        Self { error: format!("{outer}: {}", self.error), ..self }.blaming(&field)
    }

    pub(crate) fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    /// Whether the fault is the server's, and may pass.
    pub(super) fn is_server_error(&self) -> bool {
        self.status.is_server_error()
    }

    fn with_status(status: u16, reason: impl Display) -> Self {
        Self::new(StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), reason)
    }
}

impl Display for ApiError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.error)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, "Bearer")]),
            StatusCode::SERVICE_UNAVAILABLE => Some([(RETRY_AFTER, "1")]),
            _ => None,
        };
        (self.status, advice, Json(self)).into_response()
    }
}

impl From<Missing> for ApiError {
    fn from(error: Missing) -> Self {
        Self::new(StatusCode::NOT_IMPLEMENTED, error)
    }
}

impl From<RoomError> for ApiError {
    fn from(error: RoomError) -> Self {
        Self::with_status(error.http_status(), error)
    }
}

impl From<JoinError> for ApiError {
    fn from(error: JoinError) -> Self {
        match error {
            JoinError::Duplicate(id) => AddError::Duplicate(id).into(),
            _ => Self::with_status(error.http_status(), error),
        }
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        Self::with_status(refusal.http_status(), refusal)
    }
}

impl From<NoSuchPeer> for ApiError {
    fn from(error: NoSuchPeer) -> Self {
        Self::new(StatusCode::NOT_FOUND, error)
    }
}

impl From<AddError> for ApiError {
    fn from(error: AddError) -> Self {
        match error {
            AddError::Duplicate(_) => Self::new(StatusCode::CONFLICT, error).blaming("id"),
            AddError::ShutDown => Self::new(StatusCode::CONFLICT, error),
            AddError::InvalidId => Self::bad_field("id", error),
            _ => Self::new(StatusCode::INTERNAL_SERVER_ERROR, error),
        }
    }
}
