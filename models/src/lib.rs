//! What Tympan's endpoints need to run a model: its download from the hub, and ONNX Runtime.

mod hub;
mod model;
mod runtime;

pub use hub::{Download, Progress};
pub use model::Model;
pub use runtime::{Runtime, Session};

/// What kept a model from being loaded.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// A name or a setting makes no sense.
    #[error("{0}")]
    Setting(String),
    /// The model is missing, damaged or of another kind.
    #[error("{0}")]
    Model(String),
    /// The hub could not be reached, or refused.
    #[error("{0}")]
    Hub(String),
    /// The download could not be kept.
    #[error("the cache cannot be written: {0}")]
    Cache(std::io::Error),
    /// ONNX Runtime is missing or too old. The text says how to get it.
    #[error("{0}")]
    Runtime(String),
}
