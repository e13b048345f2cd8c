//! HLS playlists as a model with no I/O and no clock.
//!
//! A [`Playlist`] takes the init segments and chunks of one rendition, whether audio, video or
//! both, and answers each with the [`Changes`] to make to a store. Store what they list, then
//! publish the playlist's text, then delete: that way a playlist never names what is not there.
//!
//! ```
//! use std::time::Duration;
//! use tympan_endpoint_hls::playlist::{Chunk, Header, Multivariant, Playlist};
//!
//! let mut playlist = Playlist::builder("cam").window(Duration::from_secs(30)).build();
//! playlist.set_header(Header::new("…", ["avc1.42e01f"]).resolution(640, 360))?;
//! let changes = playlist.add(Chunk::segment("…", Duration::from_secs(2)).independent(true))?;
//!
//! assert_eq!(changes.store()[0].name(), "cam-s0.m4s");
//! assert!(playlist.render().contains("#EXTINF:2.00000,\ncam-s0.m4s"));
//! assert!(Multivariant::new().variant("cam.m3u8", &playlist).render().contains("640x360"));
//! # Ok::<(), tympan_endpoint_hls::playlist::PlaylistError>(())
//! ```

mod bitrate;
mod builder;
mod edge;
mod media;
mod multivariant;
mod pieces;
mod prefix;
mod render;
#[cfg(test)]
mod tests;

pub(crate) use builder::LEAST_LISTED;
pub(crate) use builder::Naming;
pub use builder::{Piece, PlaylistBuilder};
pub(crate) use edge::{Edge, Readiness};
pub use media::{Playlist, PlaylistError, Segment};
pub use multivariant::Multivariant;
pub use pieces::{Changes, Chunk, Header, VideoRange};
pub use prefix::with_uri_prefix;
pub use render::View;
