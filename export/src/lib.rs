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
//! It writes through an [`Mp4File`], an endpoint that takes the tracks of any offline room.

mod error;
mod export;
mod mp4;
mod recode;
mod replay;
mod script;

pub use error::Error;
pub use export::{Export, Exported};
pub use mp4::{Command, Mp4File, Notice};
