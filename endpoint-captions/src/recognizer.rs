//! Speech to text.

use tympan_engine::EndpointError;

/// The rate of the samples that a [`Recognizer`] is given, in Hz.
pub const RATE: u32 = 16_000;

/// Turns one utterance into text, as a model or a cloud service does.
pub trait Recognizer: Send + Sync + 'static {
    /// The words in up to six seconds of mono speech at [`RATE`], with 1.0 as full scale; empty if
    /// there are none. It must not block. It is called for several speakers at once, and for each
    /// speaker's utterances one by one. An error loses only that utterance.
    fn recognize(
        &self,
        speech: Vec<f32>,
    ) -> impl Future<Output = Result<String, EndpointError>> + Send;

    /// The language of its text, as a tag such as `de`. HLS lists the captions under it.
    fn language(&self) -> Option<&str> {
        None
    }

    /// Whether it is quick enough to be given unfinished utterances, for partial cues.
    fn makes_partials(&self) -> bool {
        true
    }

    /// Whether it would begin at once. Only then is it given an unfinished utterance.
    fn is_idle(&self) -> bool {
        true
    }
}
