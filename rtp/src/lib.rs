//! RTP packets to frames and back, reordering and sender clocks for Tympan.
//!
//! A track carries packets in their codec's RTP payload format, as they arrived. This crate is how
//! an endpoint gets from there to what it works with:
//!
//! | To | Use | Without a track or a clock |
//! |---|---|---|
//! | Read whole frames | [`FrameReader`] | [`Assembler`] |
//! | Write whole frames | [`FrameWriter`] | [`Packetizer`] |
//! | Publish RTP from the network | [`Ingest`], with a [`SenderClock`] for each sender | |
//! | Publish frames from the network, as of RTMP or MPEG-TS | [`FrameIngest`], likewise | |
//!
//! It knows H.264, H.265, VP8, VP9, AV1, Opus, AAC and PCM. [`bitstream`] has the helpers that
//! containers need, and [`G711`] and [`G722`] turn telephone audio into PCM and back.
//!
//! ```
//! use std::time::Duration;
//! use tympan_engine::testing::{Synthetic, join};
//! use tympan_engine::{Engine, Event, Item};
//! use tympan_rtp::FrameReader;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let engine = Engine::new();
//! let mut room = join(&engine, "reader").await;
//! engine.add_endpoint("camera", Synthetic::new().video().lasting(Duration::from_millis(200)))?;
//!
//! while let Some(event) = room.next_event().await {
//!     let Event::TrackAdded(track) = event else { continue };
//!     let mut frames = FrameReader::new(room.subscribe(track.id())?);
//!     while let Some(item) = frames.next().await {
//!         if let Item::Media(frame) = item {
//!             println!("{} bytes, keyframe: {}", frame.data.len(), frame.keyframe);
//!         }
//!     }
//!     break;
//! }
//! # Ok(())
//! # }
//! ```

mod alarm;
mod assembler;
pub mod bitstream;
mod clock;
mod frame;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod g711;
mod g722;
mod ingest;
mod packetizer;
mod payload;
mod reader;
mod reorder_window;
#[cfg(feature = "srtp")]
pub mod srtp;
#[cfg(test)]
mod tests;
mod text;
mod tick;
mod writer;

pub use assembler::Assembler;
pub use clock::{SenderClock, ntp_time};
pub use frame::{Frame, FrameError};
pub use g711::G711;
pub use g722::G722;
pub use ingest::{FrameIngest, Ingest, Received, SentFrame};
pub use packetizer::Packetizer;
pub use payload::VpxDescriptor;
pub use payload::av1::fit_av1_to_layer;
pub use reader::FrameReader;
pub use reorder_window::ReorderWindow;
pub use text::{Cue, CueReader, CueSource};
pub use tick::tick_before;
pub use writer::FrameWriter;
