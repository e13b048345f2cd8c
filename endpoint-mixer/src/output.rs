//! The two tracks of the mix, each written by a task of its own so that video never delays audio.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, ready};

use futures::task::AtomicWaker;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tympan_engine::{
    Codec, Context, EndpointError, Format, Pause, TrackSpec, TrackWriter, WriteError,
};
use tympan_media::{AudioFrame, AudioWriter, Error, LadderWriter, VideoSettings, unblock};

use crate::paint::{Painter, Scene};
use crate::schedule::{CHANNELS, RATE};
use crate::settings::Settings;

/// Enough to ride out a keyframe. Each holds its inputs' pictures.
const SCENES_QUEUED: usize = 4;
const SOUND_QUEUED: usize = 50;
/// H.264's `profile_idc`.
const BASELINE: u8 = 66;

/// The mixer's end of one track.
pub(crate) struct Output<T> {
    pub(crate) queue: mpsc::Sender<T>,
    demand: Arc<Demand>,
}

impl<T> Output<T> {
    fn new(queued: usize, room: &Context) -> (Self, mpsc::Receiver<T>, Arc<Demand>) {
        let is_wanted = AtomicBool::new(room.clock().is_offline());
        let demand = Arc::new(Demand { is_wanted, waker: AtomicWaker::new() });
        let (queue, receiver) = mpsc::channel(queued);
        (Self { queue, demand: demand.clone() }, receiver, demand)
    }

    pub(crate) fn is_wanted(&self) -> bool {
        self.demand.is_wanted()
    }
}

/// Whether a track is to be made: offline always, and live while it is read.
struct Demand {
    is_wanted: AtomicBool,
    waker: AtomicWaker,
}

impl Demand {
    fn is_wanted(&self) -> bool {
        self.is_wanted.load(Ordering::Acquire)
    }

    /// Follows the readers of a track's `writers`, and says whether the last has just left.
    fn update<'a>(
        &self,
        writers: impl IntoIterator<Item = &'a mut TrackWriter>,
    ) -> Result<bool, Error> {
        let mut is_wanted = false;
        for writer in writers.into_iter().filter(|it| it.clock().is_offline() || it.is_read()) {
            is_wanted = true;
            writer.resume()?;
        }
        let was_wanted = self.is_wanted.swap(is_wanted, Ordering::AcqRel);
        self.waker.wake();
        Ok(was_wanted && !is_wanted)
    }
}

pub(crate) struct Outputs {
    pub(crate) audio: Output<AudioFrame>,
    pub(crate) pictures: Option<Output<Scene>>,
    tasks: JoinSet<Result<(), Error>>,
}

impl Outputs {
    /// `started` is dropped once the room has started.
    pub(crate) fn publish(
        room: &Context,
        settings: &Settings,
        started: oneshot::Sender<()>,
    ) -> Result<Self, EndpointError> {
        let publish = |format| room.publish(TrackSpec::new(format).derived_from([]));
        let (mut tasks, mut pictures) = (JoinSet::new(), None);
        if settings.has_video {
            let mut format = Format::video(Codec::H264).with_size(settings.size.0, settings.size.1);
            format.profile = Some(BASELINE);
            let video = VideoSettings::new()
                .frame_rate(settings.frame_rate)
                .keyframe_interval(settings.keyframe_interval);
            let video = settings.bitrate.into_iter().fold(video, VideoSettings::bitrate);
            let full = if settings.ladder.is_empty() { "" } else { "full" };
            let names =
                [full.into()].into_iter().chain(settings.ladder.iter().map(|it| format!("{it}p")));
            let mut writers =
                room.publish_variants(TrackSpec::new(format).derived_from([]), names)?;
            let writer = LadderWriter::new(
                writers.remove(0),
                writers.into_iter().zip(settings.ladder.clone()),
                video,
            )?;
            let (output, scenes, demand) = Output::new(SCENES_QUEUED, room);
            tasks.spawn(write_pictures(writer, scenes, demand, settings.clone()));
            pictures = Some(output);
        }
        let mut writer =
            AudioWriter::new(publish(Format::audio(settings.audio_codec, RATE, CHANNELS))?)?;
        let (audio, frames, demand) = Output::new(SOUND_QUEUED, room);
        tasks.spawn(async move {
            writer.writer().ready().await?;
            drop(started);
            write_audio(writer, frames, demand).await
        });
        Ok(Self { audio, pictures, tasks })
    }

    /// Ready once either track has stopped being written. Also wakes when the demand changes.
    pub(crate) fn poll_stopped(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<(), EndpointError>> {
        self.audio.demand.waker.register(cx.waker());
        self.pictures.iter().for_each(|output| output.demand.waker.register(cx.waker()));
        Poll::Ready(ready!(self.tasks.poll_join_next(cx)).map_or(Ok(()), |joined| verdict(joined?)))
    }

    /// Writes what is queued, and ends the tracks.
    pub(crate) async fn finish(self) -> Result<(), EndpointError> {
        let Self { audio, pictures, mut tasks } = self;
        drop((audio, pictures));
        while let Some(joined) = tasks.join_next().await {
            verdict(joined?)?;
        }
        Ok(())
    }
}

fn verdict(written: Result<(), Error>) -> Result<(), EndpointError> {
    match written {
        Ok(()) => Ok(()),
        Err(error) if error.is_ended() => Ok(()),
        Err(error) => Err(error.into()),
    }
}

async fn write_audio(
    mut writer: AudioWriter,
    mut frames: mpsc::Receiver<AudioFrame>,
    demand: Arc<Demand>,
) -> Result<(), Error> {
    loop {
        tokio::select! {
            biased;
            feedback = writer.writer().feedback() => {
                feedback.ok_or(WriteError::Ended)?;
                if demand.update([writer.writer()])? {
                    writer.flush().await?;
                    // The next reader must not begin with what was made for the last.
                    writer.writer().pause(Pause::Unread)?;
                }
            }
            frame = frames.recv() => match frame {
                Some(frame) if demand.is_wanted() => writer.send(frame).await?,
                Some(_) => {}
                None => return writer.flush().await,
            },
        }
    }
}

async fn write_pictures(
    mut writer: LadderWriter,
    mut scenes: mpsc::Receiver<Scene>,
    demand: Arc<Demand>,
    settings: Settings,
) -> Result<(), Error> {
    let mut painter = None;
    writer.set_size(settings.size).await?;
    loop {
        tokio::select! {
            biased;
            feedback = writer.feedback() => {
                feedback.ok_or(WriteError::Ended)?;
                if demand.update(writer.writers())? {
                    painter = None;
                    writer.rest().await?;
                    writer.writers().try_for_each(|it| it.pause(Pause::Unread))?;
                }
            }
            scene = scenes.recv() => match scene {
                Some(scene) if demand.is_wanted() => {
                    let (kept, size, font) = (painter.take(), settings.size, settings.font.clone());
                    let painting = unblock(move || {
                        let mut painter = kept.unwrap_or_else(|| Painter::new(size, font));
                        (painter.paint(&scene), Some(painter))
                    });
                    let picture;
                    (picture, painter) = painting.await;
                    writer.send(picture).await?;
                }
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}
