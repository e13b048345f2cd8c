//! An endpoint that stands in for one of a recording, and publishes what that published.

use std::fmt::Display;
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};
use tympan_endpoint_recording::report::MediaFile;
use tympan_endpoint_recording::{self as recording, Frames, Recording};
use tympan_engine::{
    Context, Endpoint, EndpointError, Format, Kind, Pause, RoomTime, TrackId, TrackSpec,
};
use tympan_rtp::{Frame, FrameError, FrameWriter};

use crate::error::unblock;
use crate::script::Part;

/// The most frames that are read from the disk at once.
const BATCH: usize = 64;
/// A frame this far outside the time that the report gives its file has a damaged timestamp.
const STRAY: Duration = Duration::from_secs(1);

/// When a video track is muted, in the room's time.
pub(crate) type Mute = (TrackId, Range<RoomTime>);

/// What all stand-ins share.
#[derive(Clone)]
pub(crate) struct Stage {
    pub(crate) recording: Arc<Recording>,
    /// The time of the recording that is played at room time zero.
    pub(crate) start: RoomTime,
    pub(crate) warnings: mpsc::Sender<String>,
}

pub(crate) struct Replay {
    pub(crate) stage: Stage,
    pub(crate) parts: Vec<Part>,
    /// Told once its tracks are in the room.
    pub(crate) published: oneshot::Sender<Vec<Mute>>,
}

impl Endpoint for Replay {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let (mut playing, mut mutes) = (Vec::new(), Vec::new());
        let moved = |time: RoomTime| {
            RoomTime::from_nanos(time.as_nanos().saturating_sub(self.stage.start.as_nanos()))
        };
        for part in &self.parts {
            let spec = TrackSpec::new(part.format().clone()).stream(&part.stream);
            let writer = room.publish(spec.metadata(part.metadata.clone()))?;
            if part.format().kind() == Kind::Video {
                let track = writer.track().id();
                mutes.extend(part.mutes.iter().map(|it| (track, moved(it.start)..moved(it.end))));
            }
            // Each track goes at its own pace, so a long hole in one never waits for another.
            playing.push(self.stage.play(part, FrameWriter::new(writer)));
        }
        _ = self.published.send(mutes);
        tokio::select! {
            () = room.stopped() => Ok(()),
            played = try_join_all(playing) => played.map(drop),
        }
    }

    fn metadata(&self) -> Value {
        self.parts.last().map(|part| part.origin_metadata.clone()).unwrap_or_default()
    }
}

impl Stage {
    async fn play(&self, part: &Part, mut writer: FrameWriter) -> Result<(), EndpointError> {
        // A pause has no time, so the mixer is given the mutes of pictures beforehand.
        let is_sound = part.format().kind() == Kind::Audio;
        let mut mutes = if is_sound { &part.mutes[..] } else { &[] }.iter().peekable();
        for (file, format) in &part.files {
            writer.writer().ready().await?;
            writer.writer().discontinuity()?;
            let mut format = format.clone();
            // This makes the packets carry the file's decode times, which need not be guessed.
            format.b_frames = format.kind() == Kind::Video;
            writer.set_format(format.clone())?;

            let (mut frames, mut complained) = (self.open(file).await?, false);
            while let Some(rest) = frames {
                let batch;
                (batch, frames) = self.read(rest, file).await?;
                for frame in batch {
                    while mutes.next_if(|mute| mute.start <= frame.room_decode_time).is_some() {
                        writer.writer().pause(Pause::Muted)?;
                    }
                    match writer.send(&self.moved(frame, &format)).await {
                        Ok(()) => {}
                        Err(FrameError::Write(error)) => return Err(error.into()),
                        Err(_) if std::mem::replace(&mut complained, true) => {}
                        Err(error) => self.warn(format!("{}: passed over a {error}", file.name)),
                    }
                }
            }
        }
        if mutes.next().is_some() {
            writer.writer().pause(Pause::Muted)?;
        }
        Ok(())
    }

    async fn open(&self, file: &MediaFile) -> Result<Option<Frames>, EndpointError> {
        let (recording, file) = (self.recording.clone(), file.clone());
        let opened = unblock(move || Ok(recording.frames(&file))).await?;
        opened.map(Some).or_else(|error| self.tolerate(error).map(|()| None))
    }

    /// Some frames, and the rest if there may be any.
    async fn read(
        &self,
        mut rest: Frames,
        file: &MediaFile,
    ) -> Result<(Vec<Frame>, Option<Frames>), EndpointError> {
        let read = move || Ok((rest.by_ref().take(BATCH).collect::<Vec<_>>(), rest));
        let (found, rest) = unblock(read).await?;
        let mut batch = Vec::new();
        let span = file.offset - STRAY..file.offset + file.duration + STRAY;
        for frame in found {
            match frame {
                Ok(it) if span.contains(&it.room_time) && span.contains(&it.room_decode_time) => {
                    batch.push(it)
                }
                Ok(_) => {
                    self.warn_of_rest(format_args!("{}: a timestamp is damaged", file.name));
                    break;
                }
                Err(error) => self.tolerate(error)?,
            }
        }
        let rest = (batch.len() == BATCH).then_some(rest);
        Ok((batch, rest))
    }

    /// A recording cannot be made again, so what comes before damage is still worth having.
    fn tolerate(&self, error: recording::Error) -> Result<(), EndpointError> {
        match &error {
            recording::Error::Io { source, .. }
                if matches!(source.kind(), ErrorKind::UnexpectedEof | ErrorKind::InvalidData) =>
            {
                self.warn_of_rest(&error);
                Ok(())
            }
            _ => Err(error.into()),
        }
    }

    fn warn_of_rest(&self, damage: impl Display) {
        self.warn(format!("{damage}; the rest of that file is left out"));
    }

    pub(crate) fn warn(&self, warning: String) {
        _ = self.warnings.try_send(warning);
    }

    fn moved(&self, frame: Frame, format: &Format) -> Frame {
        let rate = format.clock_rate;
        let [time, decode_time] =
            [frame.room_time, frame.room_decode_time].map(|it| it.ticks_since(self.start, rate));
        Frame::new(frame.data, time, RoomTime::ZERO.add_ticks(time, rate))
            .with_decode_time(decode_time, rate)
            .with_keyframe(frame.keyframe)
    }
}
