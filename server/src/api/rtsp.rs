//! The options of a camera.

use std::time::Duration;

use async_trait::async_trait;
use serde::Deserialize;
use serde_json::Value;
use tympan::rtsp::{RtspSource, Transport};
use utoipa::ToSchema;

use super::ApiError;
use super::request::seconds;
use super::types::{Built, Described, Options};
use crate::services::Services;

/// Publishes a camera.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RtspOptions {
    url: String,
    username: Option<String>,
    // Serde's own refusal would quote one that is given as a number.
    #[schema(value_type = Option<String>)]
    password: Option<Value>,
    #[schema(inline)]
    transport: Option<TransportName>,
    audio: Option<bool>,
    /// For `rtsps`: the SHA-256 fingerprint that the camera's certificate must have.
    fingerprint: Option<String>,
    /// Connects only while someone reads it.
    #[serde(default)]
    on_demand: bool,
    /// The seconds of silence after which it reconnects.
    timeout: Option<f64>,
    /// The seconds for which it goes on trying; by default, for ever.
    give_up_after: Option<f64>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum TransportName {
    Tcp,
    Udp,
}

impl Described for RtspOptions {}

#[async_trait]
impl Options for RtspOptions {
    /// The camera is not asked yet: it may well be down now and come up later.
    async fn build(self: Box<Self>, _: &Services, _: &str, _: &str) -> Result<Built, ApiError> {
        let source =
            RtspSource::new(&self.url).map_err(|error| ApiError::bad_field("url", error))?;
        let mut source = source.audio(self.audio.unwrap_or(true)).on_demand(self.on_demand);
        source = match (self.username, self.password) {
            (Some(username), Some(Value::String(password))) => {
                source.credentials(username, password)
            }
            (Some(_), Some(_)) => {
                return Err(ApiError::bad_field("password", "it must be a string"));
            }
            (Some(_), None) => {
                return Err(ApiError::bad_field("username", "it needs a `password`"));
            }
            (None, Some(_)) => {
                return Err(ApiError::bad_field("password", "it needs a `username`"));
            }
            (None, None) => source,
        };
        if let Some(fingerprint) = &self.fingerprint {
            source = source
                .fingerprint(fingerprint)
                .map_err(|it| ApiError::bad_field("fingerprint", it))?;
        }
        if let Some(TransportName::Udp) = self.transport {
            source = source.transport(Transport::Udp);
        }
        match seconds("timeout", self.timeout)? {
            Some(Duration::ZERO) => {
                return Err(ApiError::bad_field("timeout", "it must be over 0"));
            }
            Some(timeout) => source = source.timeout(timeout),
            None => {}
        }
        let patience = seconds("give_up_after", self.give_up_after)?;
        Ok(Built::new(patience.into_iter().fold(source, RtspSource::give_up_after)))
    }
}
