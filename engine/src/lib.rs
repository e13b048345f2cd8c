//! Tympan's endpoint trait, track model and routing.

mod format;
mod item;
mod time;

pub use format::{Accept, Codec, Format, Kind, Mismatch, Rotation};
pub use item::{Item, Packet, Pause, VariantId};
pub use time::{Clock, RoomTime};
