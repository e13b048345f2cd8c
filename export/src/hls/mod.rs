//! A time range as HLS, with each segment made when it is asked for.
//!
//! A segment's name says all that it takes to make it, so nothing is kept between requests. Video
//! is H.264, copied where one stream has that, and audio is AAC.

mod periods;
mod playlist;
mod segment;

pub use playlist::{Resource, playlist};
pub use segment::{MalformedName, Segment};
