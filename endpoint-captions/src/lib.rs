//! Live captions for a Tympan room.
//!
//! The [`Captions`] endpoint finds the utterances in each audio track, has a [`Recognizer`] turn them
//! into text, and publishes that as a text track. [`Transcriber`] is a recogniser that runs on the CPU.
//!
//! ```no_run
//! use tympan_endpoint_captions::{Captions, Transcriber};
//!
//! # async fn add(engine: tympan_engine::Engine) -> Result<(), tympan_engine::EndpointError> {
//! engine.add_endpoint("captions", Captions::new(Transcriber::builder().load().await?))?;
//! # Ok(())
//! # }
//! ```

mod captions;
mod recognizer;
mod speaker;
mod transcriber;
mod utterances;

pub use captions::{Captions, Notice};
pub use recognizer::{RATE, Recognizer};
pub use transcriber::{Transcriber, TranscriberBuilder};
pub use tympan_models::{Fault, Model};
