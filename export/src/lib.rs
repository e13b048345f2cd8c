//! Turns a Tympan recording into one MP4.
//!
//! An [`Export`] copies one participant's stream, or mixes several, as fast as the machine can.
//!
//! ```
//! use tympan_endpoint_recording::Recording;
//! use tympan_export::Export;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../integration/fixtures/recording-0.1");
//! # let scratch = tempfile::tempdir()?;
//! # let mp4 = scratch.path().join("take1.mp4");
//! let export = Export::new(Recording::open(folder).await?);
//! let length = export.duration();
//! let exported = export.write(mp4, |done| println!("{done:?} of {length:?}")).await?;
//! assert!(exported.warnings.is_empty());
//! # Ok(())
//! # }
//! ```
//!
//! A [`Download`] is the same for sending, and [`hls`] plays a time range in a browser. An
//! [`Mp4File`] is an endpoint that writes the tracks of any offline room.

mod download;
mod error;
mod export;
mod first_track;
mod fragments;
pub mod hls;
mod mp4;
mod playback;
mod recode;
mod replay;
mod room;
mod script;
mod subtitles;
mod warnings;

pub use download::Download;
pub use error::Error;
pub use export::{Export, Exported};
pub use mp4::{Command, Mp4File, Notice};
