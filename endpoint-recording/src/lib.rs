//! Recordings for Tympan that play at once and survive a crash.
//!
//! A [`Recorder`] writes each track of a room, as it is coded, to an ordinary media file, and keeps
//! a `report.json` beside them. A [`Recording`] reads such a folder, whether it is finished, under
//! way or crashed. An [`Archive`] holds many, deletes old ones and, with the feature `s3`, uploads
//! them.
//!
//! ```no_run
//! use tympan_endpoint_recording::{Recorder, Recording};
//! use tympan_engine::{EndpointError, Engine};
//!
//! # async fn record(engine: Engine) -> Result<(), EndpointError> {
//! let recorder = engine.add_endpoint("recorder", Recorder::to_directory("take1"))?;
//! // ... and when the talk is over:
//! engine.remove_endpoint("recorder")?;
//! recorder.ended().await;
//!
//! for track in &Recording::open("take1").await?.report().tracks {
//!     println!("{} of {}: {}", track.kind, track.origin, track.files[0].name);
//! }
//! # Ok(())
//! # }
//! ```

mod archive;
mod container;
mod error;
mod feed;
mod folder;
mod recorder;
mod recording;
pub mod report;
mod session;
#[cfg(feature = "s3")]
mod upload;
mod write;

pub use archive::Archive;
pub use error::Error;
pub use recorder::{Command, Notice, Recorder};
pub use recording::{Frames, Recording};
#[cfg(feature = "s3")]
#[doc(inline)]
pub use tympan_s3::{S3, S3Builder};
