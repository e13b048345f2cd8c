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
//! let stage = rooms.create("stage")?; // stays until it is stopped
//! let chat = rooms.get_or_create("chat")?; // goes once it has been empty for a while
//! assert!(rooms.get_or_create("../etc").is_err());
//! assert_eq!(rooms.list().len(), 2);
//! rooms.shutdown().await;
//! # Ok(())
//! # }
//! ```

mod builder;
mod error;
mod name;
mod rooms;
#[cfg(test)]
mod tests;

pub use builder::RoomsBuilder;
pub use error::RoomError;
pub use name::{InvalidName, check_name};
pub use rooms::Rooms;
