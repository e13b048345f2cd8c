//! RTMP into and out of Tympan rooms.
//!
//! A [`Server`] takes encoders such as OBS at `rtmp://HOST/ROOM/KEY`. A [`Restream`] with a
//! [`Target`] pushes a room to a service such as YouTube or Twitch.
//!
//! ```
//! use tympan_endpoint_rtmp::{Restream, Server, Target};
//! use tympan_rooms::Rooms;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_engine::EndpointError> {
//! # let (address, url) = ("127.0.0.1:0".parse()?, "rtmp://127.0.0.1:1/live/key");
//! let rooms = Rooms::new();
//! let server = Server::bind(address, rooms.clone()).await?;
//! tokio::spawn(async move { server.run().await });
//!
//! let show = rooms.create("show").await?;
//! show.engine().add_endpoint("youtube", Restream::new(Target::new(url)?))?;
//! # Ok(())
//! # }
//! ```
//!
//! The protocol is written here, since no crate both waits for a hook's answer to `publish` and
//! reads Enhanced RTMP. Sections are those of Adobe's RTMP specification 1.0.

mod amf;
mod chunk;
mod client;
mod connection;
mod flv;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod server;
mod target;
#[cfg(test)]
mod tests;

pub use server::Server;
pub use target::Target;
pub use tympan_streaming::{InvalidUrl, Notice, Restream, State};
