//! Moonshine, a small model of English speech whose cost follows an utterance's length.

mod builder;
mod network;
mod vocabulary;

use std::fmt;
use std::sync::Arc;

use tokio::sync::Mutex;
use tympan_engine::EndpointError;
use tympan_media::unblock;

pub use self::builder::MoonshineBuilder;
use self::network::Network;
use crate::Recognizer;

/// A [`Recognizer`] of English that runs on one core. Clones share the model and take turns at it.
#[derive(Clone)]
pub struct Moonshine(Arc<Mutex<Network>>);

impl Moonshine {
    /// The model that is used unless another is named.
    pub const DEFAULT_MODEL: &str = "onnx-community/moonshine-tiny-ONNX";

    /// Chooses and loads a model.
    pub fn builder() -> MoonshineBuilder {
        MoonshineBuilder::new()
    }
}

impl Recognizer for Moonshine {
    async fn recognize(&self, speech: Vec<f32>) -> Result<String, EndpointError> {
        let mut network = self.0.clone().lock_owned().await;
        Ok(unblock(move || network.transcribe(speech).map_err(|error| error.to_string())).await?)
    }

    fn is_idle(&self) -> bool {
        self.0.try_lock().is_ok()
    }
}

impl fmt::Debug for Moonshine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Moonshine").finish_non_exhaustive()
    }
}
