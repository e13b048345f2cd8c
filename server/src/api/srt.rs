//! The options of a stream that is pulled by SRT.

use async_trait::async_trait;
use serde::Deserialize;
use tympan::srt::SrtSource;
use utoipa::ToSchema;

use super::ApiError;
use super::types::{Built, Described, Options};
use crate::services::Services;

/// Calls an SRT listener, and publishes what that sends.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SrtOptions {
    /// `srt://HOST:PORT`, which may have `streamid`, `passphrase`, `pbkeylen` and `latency`.
    url: String,
}

impl Described for SrtOptions {}

#[async_trait]
impl Options for SrtOptions {
    async fn build(self: Box<Self>, _: &Services, _: &str, _: &str) -> Result<Built, ApiError> {
        SrtSource::new(&self.url).map(Built::new).map_err(|error| ApiError::bad_field("url", error))
    }
}
