//! Why a model was not loaded.

use std::io;

/// A model that could not be loaded, and why.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {fault}", model.as_ref().map_or("a model".into(), |name| format!("the model {name}")))]
pub struct LoadError {
    pub(super) model: Option<String>,
    pub(super) fault: Fault,
}

impl LoadError {
    /// The cause, which does not name the model's folder.
    pub fn fault(&self) -> &Fault {
        &self.fault
    }
}

/// What kept a model from being loaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// A label was asked for that the model does not have.
    #[error("it has no label {label:?}; its labels are: {}", known.join(", "))]
    #[non_exhaustive]
    UnknownLabel {
        /// The label.
        label: String,
        /// Those that it has, in alphabetical order.
        known: Vec<String>,
    },
    /// A name, score or size makes no sense.
    #[error("{0}")]
    Setting(String),
    /// The model is missing, damaged or not a detector of the DETR family.
    #[error("{0}")]
    Model(String),
    /// The hub could not be reached, or refused.
    #[error("{0}")]
    Hub(String),
    /// The download could not be kept.
    #[error("the cache cannot be written: {0}")]
    Cache(io::Error),
    /// ONNX Runtime is missing or too old. The text says how to get it.
    #[error("{0}")]
    Runtime(String),
}

impl From<tympan_models::Fault> for Fault {
    fn from(fault: tympan_models::Fault) -> Self {
        use tympan_models::Fault::{Cache, Hub, Model, Runtime, Setting};
        match fault {
            Setting(reason) => Self::Setting(reason),
            Model(reason) => Self::Model(reason),
            Hub(reason) => Self::Hub(reason),
            Cache(error) => Self::Cache(error),
            Runtime(reason) => Self::Runtime(reason),
        }
    }
}
