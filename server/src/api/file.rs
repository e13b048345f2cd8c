//! The options of a file that is played.

use std::fmt::Display;
use std::path::Path;

use async_trait::async_trait;
use axum::http::StatusCode;
use serde::Deserialize;
use tympan::file::FileSource;
use utoipa::ToSchema;

use super::types::{Built, Described, Options};
use super::{Api, ApiError};

/// Plays a file into the room.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct FileOptions {
    /// Relative to the server's media folder.
    path: String,
    /// Plays it until it is removed.
    #[serde(default)]
    r#loop: bool,
}

impl Described for FileOptions {}

#[async_trait]
impl Options for FileOptions {
    /// Errors name the file as the caller did, and not where it is on this machine.
    async fn build(self: Box<Self>, api: &Api, _: &str, _: &str) -> Result<Built, ApiError> {
        let refuse = |status, cause: &dyn Display| {
            ApiError::new(status, format!("cannot play {}: {cause}", self.path)).blaming("path")
        };
        let path = api
            .media
            .resolve(Path::new(&self.path))
            .await
            .map_err(|it| refuse(it.status(), &it))?;
        let source = FileSource::new(path).looped(self.r#loop);
        match source.check().await {
            Ok(_) => Ok(Built::new(source)),
            Err(error) => Err(refuse(StatusCode::UNPROCESSABLE_ENTITY, error.fault())),
        }
    }

    fn is_standing(&self) -> bool {
        self.r#loop
    }
}
