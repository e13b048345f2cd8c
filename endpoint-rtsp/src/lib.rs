//! RTSP into and out of Tympan rooms: cameras, encoders and players.
//!
//! An [`RtspSource`] pulls H.264 or H.265 with AAC, Opus, G.711 or L16, and publishes them without
//! decoding the video. It connects again after any loss, and its tracks carry on.
//!
//! A [`Server`] lets encoders publish to `rtsp://HOST/ROOM`, and players read it.
//!
//! Nothing here shows a URL's credentials, path or query.
//!
//! ```
//! use tympan_endpoint_rtsp::{Notice, RtspSource, State};
//! use tympan_engine::Engine;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let (url, password) = ("rtsp://127.0.0.1:1/stream1", "secret");
//! let engine = Engine::new();
//! let source = RtspSource::new(url)?.credentials("admin", password);
//! let mut door = engine.add_endpoint("door", source)?;
//! while let Some(notice) = door.next_notice().await {
//!     if let Notice::State(State::Waiting { error, .. }) = notice {
//!         println!("giving up: {error}");
//!         engine.remove_endpoint("door")?;
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod address;
mod audio;
mod client;
mod description;
mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod g726;
mod inbound;
mod message;
mod numbering;
mod offer;
mod reports;
mod retry;
mod run;
mod server;
mod source;
mod state;
mod tracks;

pub use error::{CameraError, Fault, InvalidUrl};
pub use server::Server;
pub use source::{Command, Notice, RtspSource, Transport};
pub use state::State;
