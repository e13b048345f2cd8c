//! Tympan's rooms: engines by name, the peers in them, and an application's say in both.
//!
//! [`Rooms`] is what the WebRTC and HLS routers look rooms up in. Your application gives it
//! [`Hooks`], and steers a live [`Room`]. Whatever connects a peer holds its [`Member`].
//!
//! ```
//! use serde_json::json;
//! use tympan_rooms::{Applicant, Hooks, Join, Purpose, Recipients, Refusal, Rights, Rooms};
//!
//! struct Webinar {
//!     host_key: String,
//! }
//!
//! impl Hooks for Webinar {
//!     type State = ();
//!
//!     async fn on_knock(&self, _room: &str, who: &mut Applicant) -> Result<(), Refusal> {
//!         match who.credentials() {
//!             Some(key) if key == self.host_key => {}
//!             Some(_) => return Err(Refusal::unauthorized("that is not the host's key")),
//!             None => who.set_rights(Rights::all().publish(false)),
//!         }
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let rooms = Rooms::builder().hooks(Webinar { host_key: "open sesame".into() }).build();
//! // The WebRTC router does this for each peer.
//! let ann = rooms.join("stage", Join::new(Purpose::Call).peer("ann")).await?;
//! assert!(!ann.rights().may_publish());
//!
//! // A viewer becomes a speaker.
//! let stage = rooms.get("stage")?;
//! stage.set_rights("ann", Rights::all())?;
//! stage.send(Recipients::Others, json!({ "floor": "ann" }))?;
//! # Ok(())
//! # }
//! ```

mod builder;
mod dismissal;
mod error;
mod exposure;
mod guard;
mod hooks;
mod join;
mod mailbox;
mod member;
mod membership;
mod message;
mod messenger;
mod name;
mod peer;
mod pinned;
mod places;
mod quality;
mod rights;
mod room;
mod rooms;
mod roster;
mod settings;
mod stage;
mod status;
#[cfg(test)]
mod tests;

pub use builder::RoomsBuilder;
pub use dismissal::{Dismissal, Exit};
pub use error::{JoinError, NoSuchPeer, Refusal, RoomError, SendError};
pub use exposure::{Exposure, ExposureUpdates, Playout, PlayoutReporter};
pub use hooks::Hooks;
pub use join::{Applicant, Join, Purpose};
pub use member::{Member, Update};
pub use membership::{Membership, RightsChanged};
pub use message::{Body, Message, Recipients};
pub use messenger::{Messages, Messenger, Sent};
pub use name::{InvalidName, check_name};
pub use peer::{Holder, Peer};
pub use quality::{Quality, QualitySummary, Route, SentVariant, Series};
pub use rights::Rights;
pub use room::Room;
pub use rooms::Rooms;
pub use settings::RoomSettings;
pub use stage::{Stage, Stream};
pub use status::{Status, StreamStatus};
