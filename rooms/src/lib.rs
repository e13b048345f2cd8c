//! Tympan engines by name.
//!
//! [`Rooms`] is what the WebRTC and HLS routers look rooms up in, and what your application uses
//! to reach the same rooms.
//!
//! ```
//! use tympan_rooms::Rooms;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), tympan_rooms::RoomError> {
//! let rooms = Rooms::builder().limit(100).build();
//! let stage = rooms.create("stage").await?; // stays until it is stopped
//! let chat = rooms.get_or_create("chat").await?; // goes once it has been empty for a while
//! assert!(rooms.get_or_create("../etc").await.is_err());
//! assert_eq!(rooms.list().len(), 2);
//! rooms.shutdown().await;
//! # Ok(())
//! # }
//! ```

mod builder;
mod error;
mod guard;
mod hooks;
mod join;
mod mailbox;
mod member;
mod message;
mod name;
mod rights;
mod room;
mod rooms;
mod roster;
#[cfg(test)]
mod tests;

pub use builder::RoomsBuilder;
pub use error::{JoinError, NoSuchPeer, Refusal, RoomError, SendError};
pub use hooks::Hooks;
pub use join::{Applicant, Join, Purpose};
pub use member::{Member, Update};
pub use message::{Body, Message, Recipients};
pub use name::{InvalidName, check_name};
pub use rights::Rights;
pub use room::{Peer, Room};
pub use rooms::Rooms;
