//! What can go wrong.

use std::io;
use std::path::{Path, PathBuf};

/// Why a recording cannot be made, read or deleted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The folder already holds a recording, which is left as it is.
    #[error("{} already holds a recording", .0.display())]
    Exists(PathBuf),
    /// The folder holds no recording.
    #[error("{} is not a recording: it has no report.json", .0.display())]
    NotFound(PathBuf),
    /// The recording is still being written or uploaded.
    #[error("{} is still being written or uploaded", .0.display())]
    Busy(PathBuf),
    /// The name is not one that an [`Archive`](crate::Archive) takes.
    #[error("{0:?} is not a recording's name: up to 4 steps of letters, digits, '-' and '_'")]
    InvalidName(String),
    /// The report is damaged, or of a later version.
    #[error("cannot understand {}: {reason}", path.display())]
    #[non_exhaustive]
    Report {
        /// The report's file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The file system refused.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried, such as `write`.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's answer.
        source: io::Error,
    },
}

impl Error {
    /// The cause without the path, for a text that leaves this machine.
    pub(crate) fn brief(&self) -> String {
        match self {
            Self::Io { action, source, .. } => format!("cannot {action}: {source}"),
            other => other.to_string(),
        }
    }
}

/// Names what was tried in an I/O error.
pub(crate) fn failed_to(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Error {
    move |source| Error::Io { action, path: path.to_owned(), source }
}
