//! WebRTC for Tympan: calls, publishing by WHIP and watching by WHEP.
//!
//! One [`Transport`] owns a port and a forwarding thread per core, for all rooms. Each peer is
//! an endpoint in its room, whose task carries only control. [`router`] makes those endpoints from
//! HTTP requests:
//!
//! ```
//! use tympan_endpoint_webrtc::{Transport, router};
//! use tympan_rooms::Rooms;
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let transport = Transport::bind(([127, 0, 0, 1], 0))?;
//! // Serves /rooms/{room}/ws for calls, /rooms/{room}/whip and /rooms/{room}/whep.
//! let app = axum::Router::new().nest("/rooms", router(Rooms::new(), transport));
//! # Ok(())
//! # }
//! ```

mod descriptors;
mod error;
mod exchange;
mod forward;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod http;
mod layering;
mod peer;
mod picture_ids;
mod rtc;
mod sdp;
mod secret;
mod send;
mod session;
mod transport;
mod turn;
mod whep;
mod whip;

pub use error::{BindError, OfferError};
pub use exchange::{Answer, Command, Notice};
pub use forward::Traffic;
pub use http::{NoCapacity, router};
pub use peer::{Arrival, Conference, Direction, Signalling};
pub use transport::{IceServer, Limits, Load, Transport, TransportBuilder};
pub use turn::Misdirected;
pub use whep::Whep;
pub use whip::Whip;
