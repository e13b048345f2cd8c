//! What can go wrong.

/// Why audio could not be converted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A format or setting that this build cannot handle.
    #[error("unsupported audio: {0}")]
    Unsupported(String),
    /// A frame could not be decoded. It counts as lost, and the stream can go on.
    #[error("undecodable audio frame: {0}")]
    Frame(String),
    /// The encoder failed.
    #[error("the audio encoder failed: {0}")]
    Encoder(String),
}
