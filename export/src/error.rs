//! What can go wrong.

use std::io;
use std::path::PathBuf;

/// Why no MP4 was written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The output would replace a file that it is made from.
    #[error("{} is an input, and would be overwritten", .0.display())]
    OverwritesInput(PathBuf),
    /// The output cannot be written.
    #[error("cannot write {}: {source}", path.display())]
    #[non_exhaustive]
    Write {
        /// The output.
        path: PathBuf,
        /// The system's answer, or what an MP4 cannot hold.
        source: io::Error,
    },
    /// The recording has no track of an endpoint that was asked for.
    #[error("it has nothing of {id:?}, only of {recorded:?}")]
    #[non_exhaustive]
    NoSuchEndpoint {
        /// The endpoint.
        id: String,
        /// Those that it has tracks of.
        recorded: Vec<String>,
    },
    /// There is neither a picture nor audio to write.
    #[error("it holds no media")]
    Empty,
    /// A step on the way failed, for this reason.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn failed(reason: impl ToString) -> Self {
        Self::Failed(reason.to_string())
    }
}
