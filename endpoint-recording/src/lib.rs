//! Recordings for Tympan that play at once and survive a crash.
//!
//! A [`Recorder`] writes each track of a room, as it is coded, to an ordinary media file, and keeps
//! a `report.json` beside them. A [`Recording`] reads such a folder, whether it is finished, under
//! way or crashed. An [`Archive`] holds many, deletes old ones and, with the feature `s3`, uploads
//! them. A [`Timeline`] lays recordings out by the calendar.
//!
//! ```
//! use std::time::Duration;
//! use tympan_endpoint_recording::{Recorder, Recording};
//! use tympan_engine::Engine;
//! use tympan_engine::testing::Synthetic;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let scratch = tempfile::tempdir()?;
//! # let folder = scratch.path().join("take1");
//! let engine = Engine::new();
//! let recorder = engine.add_endpoint("recorder", Recorder::to_directory(&folder))?;
//! let talk = Synthetic::new().video().audio().lasting(Duration::from_secs(1));
//! engine.add_endpoint("ada", talk)?.ended().await;
//!
//! engine.remove_endpoint("recorder")?;
//! recorder.ended().await;
//! let recording = Recording::open(&folder).await?;
//! for track in &recording.report().tracks {
//!     println!("{} of {}: {}", track.kind, track.origin, track.files[0].name);
//! }
//! # assert_eq!(recording.report().tracks.len(), 2);
//! # Ok(())
//! # }
//! ```

mod archive;
mod container;
mod error;
mod folder;
mod messages;
mod reader;
mod recorder;
mod recording;
pub mod report;
mod session;
mod timeline;
mod write;

pub use archive::{Archive, Cause, Deletion, Deletions, Problem, Task};
pub use error::Error;
pub use messages::{Command, Notice};
pub use recorder::Recorder;
pub use recording::{Frames, Recording};
pub use report::Retention;
pub use timeline::{Piece, Timeline};
#[cfg(feature = "s3")]
#[doc(inline)]
pub use tympan_s3::{S3, S3Builder};
