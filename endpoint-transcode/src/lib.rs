//! Converts the tracks of a Tympan room for readers that cannot take them.
//!
//! With a [`Transcoder`] in the room, a subscription that does not accept a track's format gets a
//! transcoded track of it in Opus, H.264 or VP8. A transcoded track is encoded once for all its
//! readers, and only while it has one. Everyone else reads the original.
//!
//! ```
//! use tympan_endpoint_transcode::Transcoder;
//! use tympan_engine::testing::{Probe, Synthetic};
//! use tympan_engine::{Accept, Codec, Engine, Item, Subscription};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let engine = Engine::new();
//! engine.add_endpoint("transcoder", Transcoder::new())?;
//! engine.add_endpoint("microphone", Synthetic::new().audio())?; // PCM
//!
//! let listener = Probe::new().subscription(Subscription::new().accept(Accept::codecs([Codec::Opus])));
//! engine.add_endpoint("listener", listener.clone())?;
//! let heard = listener.wait_for(|reading| reading.frames() > 0).await;
//! assert!(matches!(&heard.items[0], Item::Format(format) if format.codec == Codec::Opus));
//! # Ok(())
//! # }
//! ```

mod audio;
mod source;
mod transcoder;
mod transcoding;
mod video;

pub use transcoder::{Command, Notice, Transcoder};
pub use tympan_media::VideoSettings;
