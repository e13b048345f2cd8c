//! Brings phone calls into a Tympan room.
//!
//! A [`Gateway`] is one SIP port for all rooms. It registers an [`Account`], dials out, and hands
//! over each [`IncomingCall`]. Either way the result is a [`Call`]: an endpoint whose track is the
//! far end, and which plays it everyone else.
//!
//! ```
//! use tympan_endpoint_sip::{Gateway, Notice};
//! use tympan_engine::Engine;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! let office = Gateway::builder().listen(([127, 0, 0, 1], 0)).allow("127.0.0.1")?.bind().await?;
//! // With an `.account(..)` at a provider, a gateway also dials numbers.
//! let home = Gateway::builder().listen(([127, 0, 0, 1], 0)).bind().await?;
//! let (meeting, kitchen) = (Engine::new(), Engine::new());
//!
//! let dialled = home.dial(&format!("sip:support@{}", office.local_addr()))?;
//! let mut call = kitchen.add_endpoint("support", dialled)?;
//!
//! let incoming = office.next_call().await.ok_or("the gateway has stopped")?;
//! assert_eq!(incoming.to(), "support");
//! meeting.add_endpoint("caller", incoming.accept())?;
//!
//! while call.next_notice().await.ok_or("nobody answered")? != Notice::Answered {}
//! # Ok(())
//! # }
//! ```
//!
//! A call in G.711 is published as PCM, which browsers hear only in a room that has a transcoder.

mod account;
mod address;
mod call;
mod crypto;
mod error;
mod event;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod gateway;
mod incoming;
mod locality;
mod media;
mod registration;
mod sdp;
mod stack;

pub use account::Account;
pub use address::normalise_number;
pub use call::Call;
pub use error::Error;
pub use event::{Command, Digits, EndReason, Notice};
pub use gateway::{Gateway, GatewayBuilder};
pub use incoming::{IncomingCall, Refusal};
pub use registration::Registration;
/// The TLS library whose configuration [`GatewayBuilder::listen_tls`] takes.
pub use tokio_rustls::rustls;
