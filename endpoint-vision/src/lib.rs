//! Runs video filters and object detection on the tracks of a Tympan room.
//!
//! A [`Vision`] endpoint runs a [`VideoFilter`] on each video, publishes what the filter draws, and
//! tells the application what it finds. [`Detector`] is the filter that finds objects.
//!
//! ```
//! use tympan_endpoint_vision::{Notice, RgbFrame, VideoFilter, VideoFrame, Vision};
//! use tympan_engine::testing::Synthetic;
//! use tympan_engine::{EndpointError, Engine};
//!
//! /// Counts the red pixels, and draws nothing.
//! struct Redness;
//!
//! impl VideoFilter for Redness {
//!     type Findings = usize;
//!
//!     fn examine(&self, frame: &RgbFrame) -> Result<usize, EndpointError> {
//!         Ok(frame.pixels().iter().filter(|[red, green, blue]| *red / 2 > *green.max(blue)).count())
//!     }
//!
//!     fn draw(&self, _: &mut VideoFrame, _: &usize) -> Result<(), EndpointError> {
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let engine = Engine::new();
//! engine.add_endpoint("camera", Synthetic::new().video())?; // grey
//! // For birds: `Detector::builder().model(Model::named("detr")).labels(["bird"]).endpoint()`
//! let mut vision = engine.add_endpoint("vision", Vision::new(Redness))?;
//! while let Some(notice) = vision.next_notice().await {
//!     if let Notice::Examined { findings, .. } = notice {
//!         assert_eq!(*findings, 0);
//!         break;
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod audio;
mod detector;
mod examiner;
mod filter;
mod rgb;
mod video;
mod vision;

pub use detector::{Detection, Detector, DetectorBuilder, Fault, LoadError, Model};
pub use filter::{Notice, VideoFilter};
pub use rgb::RgbFrame;
pub use tympan_media::{Scale, VideoFrame, VideoSettings};
pub use vision::{Command, Vision};
