//! Extractors whose refusals are JSON.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tympan::rooms::check_name;

use super::ApiError;
use crate::services::Services;
use crate::settings::nearest;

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
pub(crate) struct Body<T>(pub(crate) T);

impl<T: DeserializeOwned> FromRequest<Services> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, services: &Services) -> Result<Self, ApiError> {
        let bytes =
            Bytes::from_request(request, services).await.map_err(|refusal| {
                match refusal.status() {
                    status @ StatusCode::PAYLOAD_TOO_LARGE => ApiError::new(
                        status,
                        format!("the request is over the limit of {} bytes", services.largest_body),
                    ),
                    status => ApiError::new(status, refusal.body_text()),
                }
            })?;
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
    serde_path_to_error::deserialize(value).map_err(|error| {
        // Serde tells these names only in its text.
        let text = error.inner().to_string();
        if let Some(field) = text.strip_prefix("missing field ") {
            return ApiError::new(StatusCode::BAD_REQUEST, &error).blaming(field.trim_matches('`'));
        }
        let hint = text.strip_prefix("unknown ").and_then(|text| {
            let (unknown, known) = text.rsplit_once("`, expected ")?;
            Some(hint(unknown.split_once('`')?.1, known.split('`').skip(1).step_by(2)))
        });
        ApiError::bad_field(&error.path().to_string(), text + &hint.unwrap_or_default())
    })
}

/// The end of a sentence about an unknown name, if a known one is like it.
pub(super) fn hint<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let nearest = nearest(unknown, known);
    nearest.map(|name| format!("; the nearest is `{name}`")).unwrap_or_default()
}

pub(super) fn seconds(field: &str, value: Option<f64>) -> Result<Option<Duration>, ApiError> {
    let time = value.map(Duration::try_from_secs_f64).transpose();
    time.map_err(|_| ApiError::bad_field(field, "it must be a number of seconds"))
}

/// Ids become parts of URLs and the names of folders.
pub(super) fn check_id(id: &str) -> Result<(), ApiError> {
    check_name(id).map_err(|error| ApiError::bad_field("id", error))
}
