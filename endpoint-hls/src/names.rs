//! The names of playlists.

use std::fmt::Write;

pub(crate) const INDEX: &str = "index.m3u8";
/// What a rendition's name gets for its I-frame playlist, and after that for a playlist that lists
/// an ended stream from its beginning.
pub(crate) const I_FRAMES: &str = "-iframes";
pub(crate) const WHOLE: &str = "-all";
const STREAM_PREFIX: &str = "stream-";
/// Leaves room for the rest of the name within any file system's 255 bytes.
const LONGEST_ID: usize = 200;

/// The name of the multivariant playlist of one stream, which lies beside `index.m3u8`.
///
/// It is `stream-ID.m3u8`, with each byte of the id other than a letter, a digit or `-` written
/// as `_` and two hexadecimal digits. Stream ids come from publishers, and this makes any of them
/// a plain file name.
///
/// ```
/// # use tympan_endpoint_hls::stream_playlist;
/// assert_eq!(stream_playlist("cam-1"), "stream-cam-1.m3u8");
/// assert_eq!(stream_playlist("../x"), "stream-_2e_2e_2fx.m3u8");
/// ```
pub fn stream_playlist(stream: &str) -> String {
    let mut id = String::new();
    for byte in stream.bytes() {
        if byte.is_ascii_alphanumeric() || byte == b'-' {
            id.push(byte.into());
        } else {
            _ = write!(id, "_{byte:02x}");
        }
    }
    if id.len() > LONGEST_ID {
        let mut checksum = flate2::Crc::new();
        checksum.update(stream.as_bytes());
        id = format!("{}.{:08x}", &id[..LONGEST_ID], checksum.sum());
    }
    format!("{STREAM_PREFIX}{id}.m3u8")
}

/// Whether a player starts at this name, rather than finding it in a playlist.
pub(crate) fn is_multivariant(name: &str) -> bool {
    name == INDEX || name.starts_with(STREAM_PREFIX) && name.ends_with(".m3u8")
}

/// A new rendition's name. It is random, so that no cache or folder that has seen an earlier run
/// can mistake that run's media for this one's.
pub(crate) fn new_rendition() -> String {
    std::iter::repeat_with(|| fastrand::digit(36)).take(10).collect()
}
