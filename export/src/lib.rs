//! Turns a Tympan recording into one MP4.
//!
//! An [`Export`] copies one participant's stream, or mixes several, as fast as the machine can.
//!
//! ```no_run
//! use tympan_endpoint_recording::Recording;
//! use tympan_export::Export;
//!
//! # async fn export() -> Result<(), Box<dyn std::error::Error>> {
//! let export = Export::new(Recording::open("take1").await?);
//! let length = export.duration();
//! export.write("take1.mp4", |done| println!("{done:?} of {length:?}")).await?;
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
