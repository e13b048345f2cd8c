//! The folder that file endpoints and the pictures of mixers are confined to.

use std::io;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, ensure};
use axum::http::StatusCode;
#[cfg(feature = "captions")]
use tympan::captions::Model;
#[cfg(all(feature = "vision", not(feature = "captions")))]
use tympan::vision::Model;

/// The `--media` folder, with its links resolved, if there is one.
#[derive(Clone)]
pub(crate) struct MediaFolder(Option<PathBuf>);

#[derive(Debug, thiserror::Error)]
pub(crate) enum PathError {
    #[error("the server was started without --media")]
    NoFolder,
    #[error("the path must be relative to the media folder, and stay inside it")]
    Outside,
    #[error(transparent)]
    Unreachable(#[from] io::Error),
}

impl PathError {
    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::NoFolder | Self::Outside => StatusCode::FORBIDDEN,
            Self::Unreachable(_) => StatusCode::UNPROCESSABLE_ENTITY,
        }
    }
}

impl MediaFolder {
    pub(crate) fn open(folder: Option<&Path>) -> anyhow::Result<Self> {
        let Some(folder) = folder else { return Ok(Self(None)) };
        let problem = || format!("cannot use {} as the media folder", folder.display());
        let root = folder.canonicalize().with_context(problem)?;
        ensure!(root.is_dir(), "{}: it is not a folder", problem());
        Ok(Self(Some(root)))
    }

    /// The real path of a file in the folder. Links may point anywhere inside it.
    pub(crate) async fn resolve(&self, path: &Path) -> Result<PathBuf, PathError> {
        let root = self.0.as_ref().ok_or(PathError::NoFolder)?;
        // Refused before looking, so that the answer does not tell what exists outside.
        if !path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
            return Err(PathError::Outside);
        }
        let real = tokio::fs::canonicalize(root.join(path)).await?;
        if real.starts_with(root) { Ok(real) } else { Err(PathError::Outside) }
    }
}

#[cfg(any(feature = "captions", feature = "vision"))]
impl MediaFolder {
    /// The model of this name: a folder in this one, or else one on the hub.
    pub(crate) async fn model(&self, name: &str) -> Result<Model, PathError> {
        match self.resolve(name.as_ref()).await {
            Ok(folder) => Ok(Model::Folder(folder)),
            Err(PathError::Outside) => Err(PathError::Outside),
            Err(refusal) => Model::on_hub(name).ok_or(refusal),
        }
    }
}
