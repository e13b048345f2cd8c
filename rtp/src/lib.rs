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
//!
//! It knows H.264, H.265, VP8, VP9, AV1, Opus, AAC and PCM. [`bitstream`] has the helpers that
//! containers need, and [`G711`] turns telephone sound into PCM and back.
//!
//! ```
//! use tympan_engine::{Item, TrackReader, TrackWriter};
//! use tympan_rtp::{FrameError, FrameReader, FrameWriter};
//!
//! /// Copies the keyframes of one track to another.
//! async fn slide_show(from: TrackReader, to: TrackWriter) -> Result<(), FrameError> {
//!     let (mut frames, mut slides) = (FrameReader::new(from), FrameWriter::new(to));
//!     while let Some(item) = frames.next().await {
//!         match item {
//!             Item::Format(format) => slides.set_format((*format).clone())?,
//!             Item::Media(frame) if frame.keyframe => slides.send(&frame).await?,
//!             _ => {}
//!         }
//!     }
//!     Ok(())
//! }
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
mod ingest;
mod packetizer;
mod payload;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use assembler::Assembler;
pub use clock::SenderClock;
pub use frame::{Frame, FrameError};
pub use g711::G711;
pub use ingest::{Ingest, Received};
pub use packetizer::Packetizer;
pub use reader::FrameReader;
pub use writer::FrameWriter;
