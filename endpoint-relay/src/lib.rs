//! One engine's tracks in another, over QUIC.
//!
//! Each process has a [`Relay`]. The origin [serves](Relay::serve) its rooms, and an edge adds a
//! [`Mirror`] of one to an engine of its own:
//!
//! ```
//! use tympan_endpoint_relay::Relay;
//! use tympan_engine::Engine;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let secret = "the same 32 or more characters on every node";
//! let (origin, stage) = (Relay::bind(([127, 0, 0, 1], 0), secret)?, Engine::new());
//! let address = origin.local_addr();
//! tokio::spawn(origin.serve(move |room| (room == "stage").then(|| stage.clone())));
//!
//! let (edge, copy) = (Relay::bind(([127, 0, 0, 1], 0), secret)?, Engine::new());
//! copy.add_endpoint("origin", edge.mirror(address, "stage"))?;
//! # Ok(())
//! # }
//! ```

mod edge;
mod origin;
mod relay;
mod tls;
mod wire;

pub use edge::{Mirror, Notice};
pub use relay::Relay;
