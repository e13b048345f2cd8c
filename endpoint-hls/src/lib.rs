//! HLS and low-latency HLS output for Tympan.
//!
//! The [`Hls`] endpoint packages a room in CMAF. H.264, H.265, AV1, VP9 and AAC pass through, and
//! Opus and PCM become AAC. Its playlists stay legal and in sync when publishers lose packets,
//! mute, change size, ignore keyframe requests, or leave and come back.
//!
//! [`router`] serves each room as low-latency HLS from its first request:
//!
//! ```
//! let rooms = tympan_rooms::Rooms::new();
//! // GET /rooms/{room}/hls/index.m3u8
//! let app = axum::Router::new().nest("/rooms", tympan_endpoint_hls::router(rooms));
//! # let _: axum::Router = app;
//! ```
//!
//! For another web server to serve, an endpoint writes plain HLS to a [`Storage`](storage::Storage):
//!
//! ```
//! use tympan_endpoint_hls::Hls;
//! use tympan_engine::testing::Synthetic;
//! use tympan_engine::{Engine, Outcome};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let scratch = tempfile::tempdir()?;
//! # let folder = scratch.path();
//! // An offline room runs as fast as its readers.
//! let engine = Engine::offline();
//! let hls = engine.add_endpoint("hls", Hls::to_directory(folder))?;
//! let talk = Synthetic::new().video().lasting(std::time::Duration::from_secs(10));
//! engine.add_endpoint("talk", talk)?;
//! engine.start();
//!
//! // It ends by itself when the tracks have ended and all is stored.
//! assert_eq!(hls.ended().await, Outcome::Finished);
//! assert!(folder.join("index.m3u8").exists());
//! # Ok(())
//! # }
//! ```
//!
//! The [`playlist`] model can be used alone. The `s3` feature adds S3 storage.

mod earlier;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod hls;
mod messages;
mod names;
mod packager;
mod pipeline;
pub mod playlist;
mod presentation;
mod schedule;
mod serve;
mod session;
pub mod storage;
mod streams;
mod subtitles;
mod upload;

pub use hls::Hls;
pub use messages::{Command, Notice};
pub use names::stream_playlist;
pub use serve::{Access, CacheHits, Routes, Viewer, router, router_with};
