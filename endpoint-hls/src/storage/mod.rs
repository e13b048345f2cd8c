//! Where playlists and media are kept for another web server to serve.

mod directory;
mod memory;
#[cfg(feature = "s3")]
mod s3;

use std::{fmt, io};

use bytes::Bytes;
pub use directory::Directory;
pub use memory::Memory;
#[cfg(feature = "s3")]
#[doc(inline)]
pub use tympan_s3::{S3, S3Builder};

/// A place to keep HLS output. Its [`Display`](fmt::Display) form names it in errors.
///
/// A call that fails is repeated, and one that takes too long is dropped and repeated.
pub trait Storage: fmt::Display + Send + Sync + 'static {
    /// Makes sure that objects can be stored. If this fails, so does the endpoint.
    fn prepare(&self) -> impl Future<Output = io::Result<()>> + Send {
        async { Ok(()) }
    }

    /// Stores an object, or replaces it so that a reader gets the old or the new one whole.
    fn put(&self, object: &Object) -> impl Future<Output = io::Result<()>> + Send;

    /// The content of an object, if there is one. Before a clean-up deletes a playlist whose name
    /// later runs use too, this shows whether it is still the endpoint's own.
    fn read(&self, name: &str) -> impl Future<Output = io::Result<Option<Bytes>>> + Send;

    /// Deletes an object. It is no error if there is none.
    fn delete(&self, name: &str) -> impl Future<Output = io::Result<()>> + Send;
}

/// A playlist, init segment, segment or part, with the HTTP headers to serve it with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    name: String,
    data: Bytes,
    is_playlist: bool,
}

pub(crate) const PLAYLIST_TYPE: &str = "application/vnd.apple.mpegurl";
/// A playlist changes under its name. One second spares an origin most requests, and is well
/// under any segment.
pub(crate) const PLAYLIST_CACHING: &str = "max-age=1";

impl Object {
    /// An init segment, segment or part, whose name is never used for other bytes.
    pub fn media(name: impl Into<String>, data: impl Into<Bytes>) -> Self {
        Self { name: name.into(), data: data.into(), is_playlist: false }
    }

    /// A playlist.
    pub fn playlist(name: impl Into<String>, text: impl Into<Bytes>) -> Self {
        Self { is_playlist: true, ..Self::media(name, text) }
    }

    /// Its path, relative to the playlists.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its content.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// Its `Content-Type`.
    pub fn content_type(&self) -> &'static str {
        match self.is_playlist {
            true => PLAYLIST_TYPE,
            false if self.name.ends_with(".vtt") => "text/vtt",
            false => "video/mp4",
        }
    }

    /// Its `Cache-Control`.
    pub fn cache_control(&self) -> &'static str {
        if self.is_playlist { PLAYLIST_CACHING } else { "max-age=31536000, immutable" }
    }
}

/// Refuses a name that could lead out of a store's folder or prefix, on any system.
pub(crate) fn check_name(name: &str) -> io::Result<()> {
    let plain = |step: &str| !matches!(step, "" | "." | "..") && !step.contains(['\\', ':', '\0']);
    if name.split('/').all(plain) {
        return Ok(());
    }
    Err(io::Error::new(io::ErrorKind::InvalidInput, format!("{name:?} is not a relative name")))
}
