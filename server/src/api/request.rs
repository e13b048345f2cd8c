//! Extractors whose refusals are JSON.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::ApiError;

/// The names in the path.
pub(super) struct Names<T>(pub(super) T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Names<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        match Path::from_request_parts(parts, state).await {
            Ok(Path(names)) => Ok(Self(names)),
            Err(refusal) => Err(ApiError::new(refusal.status(), refusal.body_text())),
        }
    }
}

/// A JSON object, whatever the `Content-Type`, so that a plain `curl -d` works.
pub(super) struct Body<T>(pub(super) T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let bytes = (Bytes::from_request(request, state).await)
            .map_err(|refusal| ApiError::new(refusal.status(), refusal.body_text()))?;
        let object = serde_json::from_slice(&bytes).map_err(|error| {
            ApiError::new(
                StatusCode::BAD_REQUEST,
                format!("the body is not a JSON object: {error}"),
            )
        })?;
        fields(Value::Object(object)).map(Self)
    }
}

/// Reads a JSON value as a `T`, naming the field that does not fit.
pub(super) fn fields<T: DeserializeOwned>(value: Value) -> Result<T, ApiError> {
    serde_path_to_error::deserialize(value)
        .map_err(|error| ApiError::new(StatusCode::BAD_REQUEST, error))
}

pub(super) fn seconds(field: &str, value: Option<f64>) -> Result<Option<Duration>, ApiError> {
    let refusal = format!("{field}: it must be a number of seconds");
    let time = value.map(Duration::try_from_secs_f64).transpose();
    time.map_err(|_| ApiError::new(StatusCode::BAD_REQUEST, refusal))
}
