//! SRT into and out of Tympan rooms, carrying MPEG-TS.
//!
//! A [`Server`] is a listener for encoders and players. As a caller, an [`SrtSource`] pulls a stream
//! into a room, and a [`Restream`] with a [`Target`] pushes one out.
//!
//! ```
//! use tympan_endpoint_srt::{Server, SrtSource};
//! use tympan_rooms::Rooms;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let (address, url) = ("127.0.0.1:0".parse()?, "srt://127.0.0.1:9");
//! let rooms = Rooms::new();
//! let server = Server::bind(address, rooms.clone())?.passphrase("correct horse battery")?;
//! tokio::spawn(async move { server.run().await });
//!
//! rooms.create("match").await?.engine().add_endpoint("truck", SrtSource::new(url)?)?;
//! # Ok(())
//! # }
//! ```
//!
//! Live mode is written here, since no crate both listens and calls in either direction with all three
//! key sizes. Sections are those of draft-sharabayko-srt-01.

mod caller;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod link;
mod media;
mod protocol;
mod server;
mod source;
mod stream_id;
mod target;
mod ts;
mod url;

pub use protocol::crypto::InvalidPassphrase;
pub use server::Server;
pub use source::SrtSource;
pub use target::Target;
pub use tympan_streaming::{InvalidUrl, Notice, Restream, State};
