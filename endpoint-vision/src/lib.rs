//! Runs video filters and object detection on the tracks of a Tympan room.
//!
//! A [`Vision`] endpoint runs a [`VideoFilter`] on each video, publishes what the filter draws, and
//! tells the application what it finds. [`Detector`] is the filter that finds objects.
//!
//! ```no_run
//! use tympan_endpoint_vision::{Detector, Notice};
//! use tympan_engine::{EndpointError, Engine};
//!
//! # async fn watch(engine: Engine) -> Result<(), EndpointError> {
//! let birds = Detector::builder().labels(["bird"]).endpoint();
//! let mut birds = engine.add_endpoint("birds", birds)?;
//! while let Some(notice) = birds.next_notice().await {
//!     if let Notice::Examined { time, findings, .. } = notice {
//!         println!("{} birds at {time:?}", findings.len());
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod detector;
mod examiner;
mod filter;
mod pictures;
mod rgb;
mod sound;
mod vision;

pub use detector::{Detection, Detector, DetectorBuilder, Fault, LoadError, Model};
pub use filter::{Notice, VideoFilter};
pub use rgb::RgbFrame;
pub use tympan_media::{Scale, VideoFrame, VideoSettings};
pub use vision::{Command, Vision};
