//! Why a file cannot be played.

use std::io;
use std::path::{Path, PathBuf};

/// A file that cannot be played. It is shown as one line that names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[error("cannot play {}: {fault}", on_one_line(path))]
pub struct FileError {
    path: PathBuf,
    fault: Fault,
}

impl FileError {
    pub(crate) fn new(path: &Path, fault: Fault) -> Self {
        Self { path: path.to_owned(), fault }
    }

    /// The file, as it was named.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The cause alone, for whoever must not see the whole path.
    pub fn fault(&self) -> &Fault {
        &self.fault
    }
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Nothing has that name.
    #[error("there is no such file")]
    Missing,
    /// It is a folder.
    #[error("it is a folder")]
    Folder,
    /// It is a device, a pipe or a socket.
    #[error("it is not a regular file")]
    Special,
    /// The system refuses to open or read it.
    #[error("it cannot be read: {0}")]
    Unreadable(io::Error),
    /// It has no bytes.
    #[error("it is empty")]
    Empty,
    /// It is in no format that is played. Playlists and pictures are among these.
    #[error("it is not a media file of a known format")]
    NotMedia,
    /// It is cut short or garbled, in the way that this says.
    #[error("it is truncated or damaged: {0}")]
    Damaged(String),
    /// It is well formed and holds nothing to play.
    #[error("it has no audio or video samples")]
    NoMedia,
    /// Its video is in this codec, which the installed FFmpeg cannot decode.
    #[error("its video is {0}, which cannot be decoded")]
    VideoCodec(String),
    /// Its video is in a codec that tracks do not carry, and could not be made H.264.
    #[error("its video cannot be converted to H.264: {0}")]
    NotConverted(String),
    /// It lists no video at its start, and turns out to have some.
    #[error("its video begins too far into the file to be found")]
    LateVideo,
    /// Its audio is in this codec, which the installed FFmpeg cannot decode.
    #[error("its audio is {0}, which cannot be decoded")]
    AudioCodec(String),
    /// It has no audio stream of the number that was asked for.
    #[error("it has no audio stream {0}; they are counted from 0")]
    NoSuchAudio(usize),
}

/// A name may hold a line break, which must not split the message.
fn on_one_line(path: &Path) -> String {
    let name = path.to_string_lossy();
    let shown = |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.to_string() };
    name.chars().map(shown).collect()
}
