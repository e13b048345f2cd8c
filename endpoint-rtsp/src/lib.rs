//! Brings an RTSP camera into a Tympan room.
//!
//! An [`RtspSource`] pulls H.264 or H.265 with AAC, Opus, G.711 or L16, and publishes them without
//! decoding the video. It connects again after any loss, and its tracks carry on.
//!
//! Nothing here shows a URL's credentials, path or query. The RTSP client underneath, retina, is
//! never given a URL with credentials, but logs paths and what the camera answers. Filter out the
//! log target `retina` if those can hold a secret.
//!
//! ```no_run
//! use tympan_endpoint_rtsp::{Fault, RtspSource, State};
//! use tympan_engine::{EndpointError, Engine};
//!
//! # async fn watch(password: &str) -> Result<(), EndpointError> {
//! let source = RtspSource::new("rtsp://192.0.2.7/stream1")?.credentials("admin", password);
//!
//! let engine = Engine::new();
//! let mut door = engine.add_endpoint("door", source)?;
//! while let Some(state) = door.next_notice().await {
//!     if let State::Waiting { error, .. } = state
//!         && error.fault() == Fault::Unauthorized
//!     {
//!         engine.remove_endpoint("door")?;
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod address;
mod connection;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod offer;
mod reports;
mod retry;
mod run;
mod source;
mod state;
mod tracks;

pub use error::{CameraError, Fault, InvalidUrl};
pub use source::{Command, RtspSource, Transport};
pub use state::State;
