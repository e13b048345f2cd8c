//! The endpoint and its options.

use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tympan_engine::{
    Context, Endpoint, EndpointError, Event, Format, Interactive, Kind, PublishError, RoomTime,
};

use crate::FileError;
use crate::player::Player;
use crate::reader::Reader;

/// An endpoint that publishes a file's video and audio as one stream, and ends with the file.
#[derive(Clone, Debug)]
pub struct FileSource {
    path: PathBuf,
    looped: bool,
    tracks_apart: bool,
    subtitles: bool,
    audio_stream: Option<usize>,
    begin: Begin,
    /// The file as a check has left it open. A long one is slow to open.
    checked: Arc<Mutex<Option<(Reader, FileInfo)>>>,
}

/// When a [`FileSource`] begins to play. Its tracks are published at once in any case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Begin {
    /// As soon as it is in the room.
    #[default]
    AtOnce,
    /// On [`Command::Start`].
    OnCommand,
    /// When someone reads one of its tracks, or on [`Command::Start`].
    WithFirstSubscriber,
}

/// What the application tells a [`FileSource`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Command {
    /// Begin to play. A file that is playing goes on as it is.
    Start,
}

/// What a [`FileSource`] tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// All of its tracks are in the room. Wait for this before starting an offline room whose
    /// readers have to know every track from the outset.
    Published,
    /// It has begun to play.
    #[non_exhaustive]
    Started {
        /// The room time of the file's start.
        time: RoomTime,
    },
}

/// What [`FileSource::check`] found in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileInfo {
    pub(crate) formats: Vec<Format>,
    pub(crate) duration: Option<Duration>,
    pub(crate) left_out: Vec<(Kind, String)>,
    pub(crate) subtitles: crate::subtitles::Subtitles,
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

    /// A line for each of its streams that is not played, which says why.
    pub fn left_out(&self) -> impl Iterator<Item = &str> {
        self.left_out.iter().map(|(_, reason)| reason.as_str())
    }

    /// That line for its video, if it lists some and none is played.
    pub fn lost_video(&self) -> Option<&str> {
        let (_, reason) = self.left_out.iter().find(|(kind, _)| *kind == Kind::Video)?;
        self.formats.iter().all(|format| format.kind() != Kind::Video).then_some(reason)
    }
}

impl FileSource {
    /// Plays the file at `path` once, beginning at once. The path is never taken for a URL.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let (path, checked) = (path.into(), Arc::default());
        Self {
            path,
            looped: false,
            tracks_apart: false,
            subtitles: false,
            audio_stream: None,
            begin: Begin::AtOnce,
            checked,
        }
    }

    /// Sets whether it plays again and again until it is removed, with times that run on.
    #[must_use]
    pub fn looped(self, looped: bool) -> Self {
        Self { looped, checked: Arc::default(), ..self }
    }

    /// Plays this one of the file's audio streams, counted from 0 as in FFmpeg's `0:a:N`.
    #[must_use]
    pub fn audio_stream(self, number: usize) -> Self {
        Self { audio_stream: Some(number), checked: Arc::default(), ..self }
    }

    /// Publishes the file's text subtitles as a third track, unless it is looped. The whole file is
    /// searched for them before it plays.
    #[must_use]
    pub fn subtitles(self, subtitles: bool) -> Self {
        Self { subtitles, checked: Arc::default(), ..self }
    }

    /// Sets when it begins to play.
    #[must_use]
    pub fn begin(self, begin: Begin) -> Self {
        Self { begin, ..self }
    }

    /// Sets whether, in an offline room, each track goes at its own pace once one has been quiet for
    /// some seconds. From then on the file is read twice.
    ///
    /// By default tracks are written in time order. A reader that waits for the next frame of every
    /// track, as a mixer does, then holds up a file in which one begins late, has a hole or ends early.
    #[must_use]
    pub fn tracks_apart(self, tracks_apart: bool) -> Self {
        Self { tracks_apart, ..self }
    }

    /// Reads the start of the file, on another thread, and says whether it can be played. The file
    /// stays open, and is the one that plays.
    pub async fn check(&self) -> Result<FileInfo, FileError> {
        let (reader, info) = self.open_anew().await?;
        *self.checked.lock() = Some((reader, info.clone()));
        Ok(info)
    }

    async fn open(&self) -> Result<(Reader, FileInfo), FileError> {
        let checked = self.checked.lock().take();
        match checked {
            Some(opened) => Ok(opened),
            None => self.open_anew().await,
        }
    }

    async fn open_anew(&self) -> Result<(Reader, FileInfo), FileError> {
        let opened = Reader::open(&self.path, self.looped, self.audio_stream, self.subtitles).await;
        opened.map_err(|fault| FileError::new(&self.path, fault))
    }

    async fn play(
        &self,
        mut player: Player,
        reader: Reader,
        origin: RoomTime,
    ) -> Result<(), EndpointError> {
        let Some(audio) = player.play(&reader, &self.path, origin, self.tracks_apart).await? else {
            return Ok(());
        };
        let play_on = async |mut player: Player, reader: Reader| {
            player.play(&reader, &self.path, origin, false).await
        };
        let (again, _) = self.open().await?;
        tokio::try_join!(play_on(player, reader), play_on(audio, again)).map(drop)
    }
}

impl Endpoint for FileSource {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let joined = room.clock().now();
        let mut may_begin = self.begin == Begin::AtOnce;

        let mut opening = pin!(self.open());
        let (reader, info) = loop {
            tokio::select! {
                opened = &mut opening => break opened?,
                event = room.next_event() => match event {
                    Some(event) => may_begin |= is_start(event),
                    None => return Ok(()),
                },
            }
        };
        info.left_out().for_each(|reason| room.report_left_out(reason));
        let mut player = match Player::publish(&room, info) {
            Err(PublishError::Removed) => return Ok(()),
            published => published?,
        };
        room.notify(Notice::Published);

        while !may_begin {
            tokio::select! {
                () = player.first_subscriber(), if self.begin == Begin::WithFirstSubscriber => break,
                event = room.next_event() => match event {
                    Some(event) => may_begin = is_start(event),
                    None => return Ok(()),
                },
            }
        }
        // Files that join an offline room together play together, however long each takes to open.
        let with_the_others = room.clock().is_offline() && self.begin == Begin::AtOnce;
        let origin = if with_the_others { joined } else { room.clock().now() };
        room.notify(Notice::Started { time: origin });

        tokio::select! {
            played = self.play(player, reader, origin) => played,
            () = room.stopped() => Ok(()),
        }
    }

    fn kind(&self) -> &str {
        "file"
    }
}

impl Interactive for FileSource {
    type Command = Command;
    type Notice = Notice;
}

fn is_start(event: Event) -> bool {
    let Event::Command(command) = event else { return false };
    matches!(command.downcast(), Ok(Command::Start))
}
