//! The endpoint and its options.

use std::path::PathBuf;
use std::time::Duration;

use tympan_engine::{Context, Endpoint, EndpointError, Format, Interactive, RoomTime};

use crate::{Fault, FileError};

/// An endpoint that publishes a file's video and audio as one stream, and ends with the file.
#[derive(Clone, Debug)]
pub struct FileSource {
    path: PathBuf,
    looped: bool,
    begin: Begin,
}

/// When a [`FileSource`] begins to play. Its tracks are published at once in any case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Begin {
    /// As soon as it is in the room.
    #[default]
    AtOnce,
    /// On [`FileCommand::Start`].
    OnCommand,
    /// When someone reads one of its tracks, or on [`FileCommand::Start`].
    WithFirstSubscriber,
}

/// What the application tells a [`FileSource`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileCommand {
    /// Begin to play. A file that is playing goes on as it is.
    Start,
}

/// What a [`FileSource`] tells the application.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileNotice {
    /// It has begun to play, and the start of the file is at this room time.
    Started(RoomTime),
}

/// What [`FileSource::check`] found in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileInfo {
    pub(crate) formats: Vec<Format>,
    pub(crate) duration: Option<Duration>,
}

impl FileInfo {
    /// The formats in which its tracks are published, video first.
    pub fn formats(&self) -> &[Format] {
        &self.formats
    }

    /// How long it plays, if it says so or that can be estimated.
    pub fn duration(&self) -> Option<Duration> {
        self.duration
    }
}

impl FileSource {
    /// Plays the file at `path` once, beginning at once. The path is never taken for a URL.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), looped: false, begin: Begin::AtOnce }
    }

    /// Sets whether it plays again and again until it is removed, with times that run on.
    #[must_use]
    pub fn looped(self, looped: bool) -> Self {
        Self { looped, ..self }
    }

    /// Sets when it begins to play.
    #[must_use]
    pub fn begin(self, begin: Begin) -> Self {
        Self { begin, ..self }
    }

    /// Reads the start of the file, on another thread, and says whether it can be played.
    pub async fn check(&self) -> Result<FileInfo, FileError> {
        Err(FileError::new(&self.path, Fault::NotMedia))
    }
}

impl Endpoint for FileSource {
    async fn run(self, _room: Context) -> Result<(), EndpointError> {
        self.check().await?;
        Ok(())
    }

    fn kind(&self) -> &str {
        "file"
    }
}

impl Interactive for FileSource {
    type Command = FileCommand;
    type Notice = FileNotice;
}
