//! Tympan's endpoint trait, track model and routing. It has no socket, codec or C library.
//!
//! An [`Engine`] is one room. Each [`Endpoint`] in it hears of the others and their [`Track`]s
//! through its [`Context`], publishes with a [`TrackWriter`] and reads with a [`TrackReader`].
//! Media goes straight from writer to readers through a bounded buffer, and never waits for the
//! room's events.
//!
//! ```
//! use tympan_engine::testing::Synthetic;
//! use tympan_engine::{Context, Endpoint, EndpointError, Engine, Event, Interactive, Item};
//!
//! /// Reports the size of each packet of the first track that appears.
//! struct Sizes;
//!
//! impl Endpoint for Sizes {
//!     async fn run(self, mut room: Context) -> Result<(), EndpointError> {
//!         while let Some(event) = room.next_event().await {
//!             if let Event::TrackAdded(track) = event
//!                 && let Ok(mut reader) = room.subscribe(track.id())
//!             {
//!                 while let Some(item) = reader.next().await {
//!                     if let Item::Media(packet) = item {
//!                         room.notify(packet.payload.len());
//!                     }
//!                 }
//!             }
//!         }
//!         Ok(())
//!     }
//! }
//!
//! impl Interactive for Sizes {
//!     type Command = ();
//!     type Notice = usize;
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), EndpointError> {
//! let engine = Engine::new();
//! let mut sizes = engine.add_endpoint("sizes", Sizes)?;
//! engine.add_endpoint("microphone", Synthetic::new().audio())?;
//! assert!(sizes.next_notice().await.is_some_and(|bytes| bytes > 0));
//! # Ok(())
//! # }
//! ```

mod accept;
mod activity;
mod audience;
mod buffer;
mod context;
mod endpoint;
mod engine;
mod error;
mod event;
mod follow;
mod format;
mod handle;
mod id;
mod item;
mod largest;
mod picture;
mod reader;
mod role;
mod room;
mod selection;
mod subscription;
mod tap;
#[cfg(feature = "testing")]
pub mod testing;
mod time;
mod track;
mod wall_clock;
mod writer;

pub use activity::Activity;
pub use audience::Identity;
// Foreign types of the API, for programs that have no other dependency.
pub use accept::{Accept, Mismatch};
#[doc(no_inline)]
pub use bytes::Bytes;
pub use context::Context;
pub use endpoint::{BoxedEndpoint, Conversion, Endpoint, EndpointInfo, Interactive, Outcome};
pub use engine::Engine;
pub use error::{
    AddError, EndpointError, NoSuchEndpoint, PublishError, SubscribeError, WriteError,
};
pub use event::{Command, EngineEvent, Event, Events, Notice};
pub use follow::{Followed, Follower, ReadTrack};
pub use format::{Codec, Format, Kind};
pub use handle::Handle;
pub use id::{EndpointId, TrackId};
pub use item::{Item, Packet, Pause, VariantId};
pub use picture::{Chroma, ColourSpace, Ratio, Rotation};
pub use reader::TrackReader;
pub use role::Role;
pub use selection::Selection;
#[doc(no_inline)]
pub use serde_json::{Value, json};
pub use subscription::{Start, Subscription};
pub use tap::Tap;
pub use time::{Clock, RoomTime};
pub use track::{Track, TrackSpec, Variant};
pub use wall_clock::wall_time;
pub use writer::{Feedback, TrackWriter};
