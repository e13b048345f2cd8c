//! An endpoint that writes one ordinary MP4.

mod assemble;
mod audio;
mod index;
mod spool;
mod target;
mod tracks;

use std::future::poll_fn;
use std::path::PathBuf;
use std::task::Poll;

use tympan_engine::{
    Context, Endpoint, EndpointError, Event, Interactive, Kind, RoomTime, Selection,
};
use tympan_media::unblock;

pub(crate) use self::spool::Scratch;
pub(crate) use self::target::Target;
pub(crate) use self::tracks::{Batch, Tracks};
use crate::Error;
use crate::first_track::FirstTrack;

/// An endpoint that writes one video and one audio track of an offline room to an ordinary MP4,
/// with its index at the front.
///
/// Time `t` of the file is room time `t`; what lies before zero is decoded but not played. Video is
/// copied, and may be H.264, H.265, VP9 or AV1. AAC and Opus are copied, with silence in their
/// holes. PCM, and audio that changes its format, become AAC.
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
    tracks: Tracks,
    target: Target,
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
        let tracks = Tracks::new(target.scratch(), false);
        Ok(Self { video: Selection::everything(), audio: Selection::everything(), tracks, target })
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

    fn push(&mut self, batches: &[Batch]) -> Result<(), Error> {
        let pushed = batches.iter().try_for_each(|batch| self.tracks.push(batch));
        pushed.map_err(|error| self.target.failed(error))
    }

    async fn write(mut self, room: &mut Context) -> Result<(), Error> {
        let selections =
            [self.video.clone().only(Kind::Video), self.audio.clone().only(Kind::Audio)];
        let (mut inputs, mut finishing) = (selections.map(FirstTrack::new), false);
        while !finishing || inputs.iter().any(FirstTrack::is_flowing) {
            // Neither track waits for the other, so neither can hold up the room.
            let read = poll_fn(|cx| {
                let batch: Vec<_> = inputs.iter_mut().filter_map(|input| input.read(cx)).collect();
                if batch.is_empty() { Poll::Pending } else { Poll::Ready(batch) }
            });
            tokio::select! {
                biased;
                event = room.next_event() => match event.ok_or_else(stopped)? {
                    Event::Command(command) => {
                        finishing |= matches!(command.downcast(), Ok(Command(Request::Finish)));
                    }
                    event => inputs.iter_mut().for_each(|input| input.hear(&event, room)),
                },
                batch = read => {
                    self = unblock(move || self.push(&batch).map(|()| self)).await?;
                    let flowing = inputs.iter().filter(|input| input.is_flowing());
                    if let Some(time) = flowing.filter_map(|input| input.reached).min() {
                        room.notify(Notice::Reached { time });
                    }
                }
            }
        }
        // Removal ends the readers too, so it must be heard of before their ends are believed.
        let draft = tokio::select! {
            biased;
            () = room.stopped() => return Err(stopped()),
            draft = self.tracks.draft(self.target) => draft?,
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
