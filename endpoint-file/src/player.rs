//! Writes what is read to the room's tracks, at the pace of the room's clock.

use std::future::poll_fn;
use std::path::Path;
use std::task::Poll;

use tokio::task::coop;
use tympan_engine::{
    Clock, Context, EndpointError, Feedback, Format, PublishError, RoomTime, TrackSpec, WriteError,
};
use tympan_rtp::{Frame, FrameError, FrameWriter};

use crate::reader::Reader;
use crate::sample::Sample;
use crate::timeline::Cue;
use crate::{Fault, FileError};

pub(crate) struct Player {
    writers: Vec<FrameWriter>,
    clock: Clock,
}

impl Player {
    pub(crate) fn publish(room: &Context, formats: Vec<Format>) -> Result<Self, PublishError> {
        let publish = |format| room.publish(TrackSpec::new(format)).map(FrameWriter::new);
        let writers = formats.into_iter().map(publish).collect::<Result<_, _>>()?;
        Ok(Self { writers, clock: room.clock().clone() })
    }

    /// Waits until one of the tracks has a reader. Safe to cancel.
    pub(crate) async fn first_subscriber(&mut self) {
        poll_fn(|cx| {
            for writer in &mut self.writers {
                while let Poll::Ready(Some(feedback)) = writer.writer().poll_feedback(cx) {
                    if feedback == Feedback::Read {
                        return Poll::Ready(());
                    }
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Plays to the end, with the start of the file at `origin`.
    pub(crate) async fn play(
        mut self,
        reader: Reader,
        path: &Path,
        origin: RoomTime,
    ) -> Result<(), EndpointError> {
        let failure = |fault| EndpointError::from(FileError::new(path, fault));
        let mut end = origin;
        let mut warned = false;
        while let Some(cues) = reader.next().await.map_err(failure)? {
            for cue in cues {
                let Sample { time, duration, ref format, .. } = cue.sample;
                end = end.max(origin.add_ticks(time + duration, format.clock_rate));
                match self.write(cue, origin).await {
                    Ok(()) => {}
                    Err(FrameError::Write(WriteError::Ended)) => return Ok(()),
                    Err(FrameError::Write(WriteError::Invalid(reason))) => {
                        return Err(failure(Fault::Damaged(reason.into())));
                    }
                    Err(FrameError::Write(error)) => return Err(error.into()),
                    Err(_) if std::mem::replace(&mut warned, true) => {}
                    Err(error) => tracing::warn!(?path, %error, "passing over damaged frames"),
                }
            }
        }
        self.clock.sleep_until(end).await;
        Ok(())
    }

    async fn write(&mut self, cue: Cue, origin: RoomTime) -> Result<(), FrameError> {
        let Sample { format, data, time, decode_time, keyframe, .. } = cue.sample;
        let frame = Frame::new(data, time, origin.add_ticks(time, format.clock_rate))
            .with_decode_time(decode_time, format.clock_rate)
            .with_keyframe(keyframe);
        let writer = &mut self.writers[cue.track];
        // In an offline room nothing below need ever wait, and the clock must not move before
        // the room has started.
        coop::consume_budget().await;
        writer.writer().ready().await?;
        self.clock.sleep_until(frame.room_decode_time).await;
        if cue.sets_format {
            // Times count from the start of the file, so at another rate they have other values.
            if writer.writer().format().clock_rate != format.clock_rate {
                writer.writer().discontinuity()?;
            }
            writer.set_format(Format::clone(&format))?;
        }
        writer.write(&frame)
    }
}
