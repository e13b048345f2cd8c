//! The options of a file that is played.

use std::fmt::Display;
use std::path::Path;

use async_trait::async_trait;
use axum::http::StatusCode;
use serde::Deserialize;
use tympan::file::FileSource;
use utoipa::ToSchema;

use super::ApiError;
use super::types::{Built, Described, Options};
use crate::services::Services;

/// Plays a file into the room.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct FileOptions {
    /// Relative to the server's media folder.
    path: String,
    /// Plays it until it is removed.
    #[serde(default)]
    r#loop: bool,
    /// Which of its audio streams is played, counted from 0; by default, the file's own default.
    audio_stream: Option<usize>,
}

impl Described for FileOptions {}

#[async_trait]
impl Options for FileOptions {
    /// Errors name the file as the caller did, and not where it is on this machine.
    async fn build(
        self: Box<Self>,
        services: &Services,
        _: &str,
        _: &str,
    ) -> Result<Built, ApiError> {
        let refuse = |status, cause: &dyn Display| {
            ApiError::new(status, format!("cannot play {}: {cause}", self.path)).blaming("path")
        };
        let path = services
            .media
            .resolve(Path::new(&self.path))
            .await
            .map_err(|it| refuse(it.status(), &it))?;
        let source = FileSource::new(path).looped(self.r#loop);
        let source = self.audio_stream.into_iter().fold(source, FileSource::audio_stream);
        match source.check().await {
            Ok(_) => Ok(Built::new(source)),
            Err(error) => Err(refuse(StatusCode::UNPROCESSABLE_ENTITY, error.fault())),
        }
    }

    fn is_standing(&self) -> bool {
        self.r#loop
    }
}
