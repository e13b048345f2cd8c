//! Brings phone calls into a Tympan room.
//!
//! A [`Gateway`] is one SIP port for all rooms. It registers an [`Account`], dials out, and hands
//! over each [`IncomingCall`]. Either way the result is a [`Call`]: an endpoint whose track is the
//! far end, and which plays it everyone else.
//!
//! ```no_run
//! use tympan_endpoint_sip::{Account, Notice, Gateway, Refusal};
//! use tympan_engine::{EndpointError, Engine};
//!
//! # async fn example(room: Engine, password: String) -> Result<(), EndpointError> {
//! let gateway = Gateway::builder()
//!     .account(Account::new("alice@sip.example.com", password)?)
//!     .allow("192.0.2.0/24")?
//!     .bind()
//!     .await?;
//!
//! let mut call = room.add_endpoint("bob", gateway.dial("+1 (555) 010-0199")?)?;
//! while let Some(event) = call.next_notice().await {
//!     if let Notice::Ended(reason) = event {
//!         println!("{reason}");
//!     }
//! }
//!
//! while let Some(call) = gateway.next_call().await {
//!     match call.to() {
//!         "support" => drop(room.add_endpoint("caller", call.accept())),
//!         _ => call.refuse(Refusal::NotFound),
//!     }
//! }
//! # Ok(())
//! # }
//! ```
//!
//! A call in G.711 is published as PCM, which browsers hear only in a room that has a transcoder.

mod account;
mod address;
mod builder;
mod call;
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
pub use builder::GatewayBuilder;
pub use call::Call;
pub use error::Error;
pub use event::{Command, Digits, EndReason, Notice};
pub use gateway::Gateway;
pub use incoming::{IncomingCall, Refusal};
pub use registration::Registration;
