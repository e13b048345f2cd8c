//! An endpoint that writes one ordinary MP4.

mod assemble;
mod index;
mod sound;
mod spool;
mod target;

use std::future::poll_fn;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::task::{self, Poll};

use tympan_engine::{
    Context, Endpoint, EndpointError, Event, Format, Interactive, Item, Kind, RoomTime, Selection,
    Track,
};
use tympan_rtp::{Frame, FrameReader};

use self::sound::Sound;
use self::spool::Pictures;
use self::target::Target;
use crate::Error;
use crate::error::unblock;

/// The most frames of a track that go to the disk at once.
const BATCH: usize = 256;

/// An endpoint that writes one video and one audio track of an offline room to an ordinary MP4,
/// with its index at the front.
///
/// Time `t` of the file is room time `t`; what lies before zero is decoded but not played. Video is
/// copied, and may be H.264, H.265, VP9 or AV1. AAC and Opus are copied, with silence in their
/// holes. PCM, and sound that changes its format, become AAC.
///
/// The file gets its name, and replaces any of that name, only after [`Command::finish`]. An
/// endpoint that fails or is removed leaves nothing.
///
/// ```no_run
/// use tympan_engine::{Endpoint, EndpointError, Engine, Outcome};
/// use tympan_export::{Command, Mp4File};
///
/// # async fn convert(source: impl Endpoint) -> Result<(), EndpointError> {
/// let engine = Engine::offline();
/// let mp4 = engine.add_endpoint("mp4", Mp4File::create("out.mp4", ["in.mkv"]).await?)?;
/// let source = engine.add_endpoint("source", source)?;
/// engine.start();
/// if source.ended().await == Outcome::Finished {
///     mp4.send(Command::finish()).await?;
///     assert_eq!(mp4.ended().await, Outcome::Finished);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Mp4File {
    video: Selection,
    audio: Selection,
    disk: Disk,
}

/// What an application can ask of an [`Mp4File`].
#[derive(Debug)]
pub struct Command(Request);

#[derive(Debug)]
enum Request {
    Finish,
}

impl Command {
    /// Says that no more tracks will come. The present ones are read to their ends, and the file
    /// is completed.
    ///
    /// A track whose publisher fails ends like any other, so send this once the publishers have
    /// finished.
    pub fn finish() -> Self {
        Self(Request::Finish)
    }
}

/// What an [`Mp4File`] tells the application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// Every track that has begun and not ended has been written up to a time.
    #[non_exhaustive]
    Reached {
        /// That time.
        time: RoomTime,
    },
}

impl Mp4File {
    /// Prepares to write `path`, unless it cannot be written or is one of the `inputs`.
    pub async fn create(
        path: impl Into<PathBuf>,
        inputs: impl IntoIterator<Item: Into<PathBuf>>,
    ) -> Result<Self, Error> {
        let (path, inputs) = (path.into(), inputs.into_iter().map(Into::into).collect::<Vec<_>>());
        let target = unblock(move || Target::new(path, &inputs)).await?;
        let disk = Disk { pictures: Pictures::default(), sound: Sound::default(), target };
        Ok(Self { video: Selection::everything(), audio: Selection::everything(), disk })
    }

    /// Takes the first video track of this selection. The default is any that is not derived.
    #[must_use]
    pub fn video(self, video: Selection) -> Self {
        Self { video, ..self }
    }

    /// Takes the first audio track of this selection. The default is any that is not derived.
    #[must_use]
    pub fn audio(self, audio: Selection) -> Self {
        Self { audio, ..self }
    }

    /// Encodes Opus as AAC too, which more players know.
    #[must_use]
    pub(crate) fn always_aac(mut self) -> Self {
        self.disk.sound.always_aac = true;
        self
    }

    fn wants(&self, track: &Track) -> bool {
        if track.kind() == Kind::Video { &self.video } else { &self.audio }.includes(track)
    }

    async fn write(mut self, room: &mut Context) -> Result<(), Error> {
        let (mut lanes, mut finishing) = (Vec::<Lane>::new(), false);
        while !finishing || lanes.iter().any(|lane| lane.frames.is_some()) {
            let read = poll_fn(|cx| {
                let batch: Vec<_> = lanes.iter_mut().filter_map(|lane| lane.read(cx)).collect();
                if batch.is_empty() { Poll::Pending } else { Poll::Ready(batch) }
            });
            tokio::select! {
                biased;
                event = room.next_event() => match event.ok_or_else(stopped)? {
                    Event::TrackAdded(track) | Event::DerivedTrackAdded(track)
                        if self.wants(&track) && lanes.iter().all(|it| it.kind != track.kind()) =>
                    {
                        lanes.push(Lane::new(&track, room)?);
                    }
                    Event::Command(command) => {
                        finishing |= matches!(command.downcast(), Ok(Command(Request::Finish)));
                    }
                    _ => {}
                },
                batch = read => {
                    self = unblock(move || self.disk.write(batch).map(|()| self)).await?;
                    let flowing = lanes.iter().filter(|lane| lane.frames.is_some());
                    if let Some(time) = flowing.filter_map(|lane| lane.reached).min() {
                        room.notify(Notice::Reached { time });
                    }
                }
            }
        }
        // The copying stops once this is gone.
        let wanted = Arc::new(());
        let (Disk { pictures, sound, target }, still_wanted) = (self.disk, Arc::downgrade(&wanted));
        let draft = unblock(move || {
            let sound = sound.finish(&target).map_err(|error| target.failed(error))?;
            let spools: Vec<_> = pictures.finish().into_iter().chain(sound).collect();
            assemble::draft(spools, target, || still_wanted.strong_count() > 0)
        });
        // Removal ends the readers too, so it must be heard of before their ends are believed.
        let draft = tokio::select! {
            biased;
            () = room.stopped() => return Err(stopped()),
            draft = draft => draft?,
        };
        unblock(move || draft.publish()).await
    }
}

fn stopped() -> Error {
    Error::Failed("it was stopped before the file was complete".into())
}

impl Endpoint for Mp4File {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        Ok(self.write(&mut room).await?)
    }

    fn kind(&self) -> &str {
        "mp4"
    }
}

impl Interactive for Mp4File {
    type Command = Command;
    type Notice = Notice;
}

/// A track that is being read. Neither waits for the other, so neither can hold up the room.
struct Lane {
    kind: Kind,
    /// `None` once it has ended.
    frames: Option<FrameReader>,
    format: Arc<Format>,
    reached: Option<RoomTime>,
}

type Frames = Vec<(Arc<Format>, Frame)>;

impl Lane {
    fn new(track: &Track, room: &Context) -> Result<Self, Error> {
        let reader = room.subscribe(track.id()).map_err(|it| Error::Failed(it.to_string()))?;
        let frames = Some(FrameReader::new(reader));
        Ok(Self { kind: track.kind(), frames, format: track.format(), reached: None })
    }

    /// `None` if it has no news.
    fn read(&mut self, cx: &mut task::Context<'_>) -> Option<Frames> {
        let mut batch = Frames::new();
        while batch.len() < BATCH
            && let Poll::Ready(item) = self.frames.as_mut()?.poll_next(cx)
        {
            match item {
                Some(Item::Format(format)) => self.format = format,
                Some(Item::Media(frame)) => {
                    self.reached = Some(frame.room_decode_time);
                    batch.push((self.format.clone(), frame));
                }
                Some(_) => {}
                None => {
                    self.frames = None;
                    return Some(batch);
                }
            }
        }
        Some(batch).filter(|batch| !batch.is_empty())
    }
}

/// The part that blocks.
#[derive(Debug)]
struct Disk {
    pictures: Pictures,
    sound: Sound,
    target: Target,
}

impl Disk {
    fn write(&mut self, batch: Vec<Frames>) -> Result<(), Error> {
        let written: io::Result<()> =
            batch.iter().flatten().try_for_each(|(format, frame)| match format.kind() {
                Kind::Video => self.pictures.push(format, frame, &self.target),
                _ => self.sound.push(format, frame, &self.target),
            });
        written.map_err(|error| self.target.failed(error))
    }
}
