//! Speech to text on the CPU.

mod builder;
mod moonshine;
mod network;
mod whisper;

use std::fmt;
use std::sync::Arc;

use tokio::sync::Mutex;
use tympan_engine::EndpointError;
use tympan_media::unblock;

pub use self::builder::TranscriberBuilder;
use self::network::Network;
use crate::Recognizer;

/// A [`Recognizer`] that runs a Moonshine or Whisper model on one core. All that have the same model
/// share it, and take turns at it.
#[derive(Clone)]
pub struct Transcriber {
    network: Arc<Mutex<Network>>,
    language: String,
    /// What tells Whisper the language; `None` for Moonshine.
    token: Option<u32>,
}

impl Transcriber {
    /// Chooses and loads a model.
    pub fn builder() -> TranscriberBuilder {
        TranscriberBuilder::new()
    }
}

impl Recognizer for Transcriber {
    async fn recognize(&self, speech: Vec<f32>) -> Result<String, EndpointError> {
        let (mut network, token) = (self.network.clone().lock_owned().await, self.token);
        unblock(move || network.transcribe(speech, token)).await
    }

    fn language(&self) -> Option<&str> {
        Some(&self.language)
    }

    /// Whisper takes as long for a word as for half a minute, which would hold up the final cues.
    fn makes_partials(&self) -> bool {
        self.token.is_none()
    }

    fn is_idle(&self) -> bool {
        self.network.try_lock().is_ok()
    }
}

impl fmt::Debug for Transcriber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transcriber").finish_non_exhaustive()
    }
}
