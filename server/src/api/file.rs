//! The options of a file that is played.

use std::fmt::Display;
use std::path::Path;

use axum::http::StatusCode;
use serde::Deserialize;
use tympan::file::FileSource;
use utoipa::ToSchema;

use super::ApiError;
use crate::media_folder::MediaFolder;

/// Plays a file into the room.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct FileOptions {
    /// Relative to the server's media folder.
    path: String,
    /// Plays it until it is removed.
    #[serde(default)]
    pub(super) r#loop: bool,
}

impl FileOptions {
    /// Errors name the file as the caller did, and not where it is on this machine.
    pub(super) async fn open(self, media: &MediaFolder) -> Result<FileSource, ApiError> {
        let refuse = |status, cause: &dyn Display| {
            ApiError::new(status, format!("cannot play {}: {cause}", self.path)).blaming("path")
        };
        let path =
            media.resolve(Path::new(&self.path)).await.map_err(|it| refuse(it.status(), &it))?;
        let source = FileSource::new(path).looped(self.r#loop);
        match source.check().await {
            Ok(_) => Ok(source),
            Err(error) => Err(refuse(StatusCode::UNPROCESSABLE_ENTITY, error.fault())),
        }
    }
}
