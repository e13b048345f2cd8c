//! The newest picture of a Tympan room, as a JPEG.
//!
//! Nothing is decoded until somebody asks, and requests within a second share one picture.
//! [`router`] serves it over HTTP.
//!
//! ```
//! use tympan_endpoint_snapshot::Snapshot;
//! use tympan_engine::Engine;
//! use tympan_engine::testing::Synthetic;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let engine = Engine::new();
//! engine.add_endpoint("door", Synthetic::new().video())?;
//! # while engine.tracks().is_empty() { tokio::task::yield_now().await }
//! let jpeg = Snapshot::new().stream("door").width(320).take(&engine).await?;
//! assert!(jpeg.starts_with(&[0xff, 0xd8]));
//! # Ok(())
//! # }
//! ```

mod picture;
mod router;
mod snapshot;

pub use router::router;
pub use snapshot::{Error, Snapshot};
