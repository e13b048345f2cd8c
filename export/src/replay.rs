//! An endpoint that stands in for one of a recording, and publishes what that published.

use std::fmt::Display;
use std::io::ErrorKind;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};
use tympan_endpoint_recording as recording;
use tympan_engine::{Context, Endpoint, EndpointError, Kind, Pause, RoomTime, TrackId, TrackSpec};
use tympan_media::unblock;
use tympan_rtp::{Frame, FrameError, FrameWriter};

use crate::script::{Part, Take};
use crate::warnings::Warnings;

/// The most frames that are read from the disk at once.
const BATCH: usize = 64;
/// A frame this far outside the time that the report gives its file has a damaged timestamp.
const STRAY: Duration = Duration::from_secs(1);
/// Times are stored to the microsecond, and counted in a track's ticks.
pub(crate) const ROUNDING: Duration = Duration::from_micros(500);
/// Recordings are dated to the millisecond, so two differ by that much on one frame.
pub(crate) const SAME_FRAME: Duration = Duration::from_millis(3);
/// A longer wait for the first picture would be seen.
const STILL: Duration = Duration::from_millis(100);
/// A decoder needs this much audio before what is to be heard.
const PRE_ROLL: Duration = Duration::from_millis(100);

type Frames = Box<dyn Iterator<Item = Result<Frame, recording::Error>> + Send>;

/// What all stand-ins share.
#[derive(Clone)]
pub(crate) struct Stage {
    /// The time of the script that is played at room time zero.
    pub(crate) start: RoomTime,
    pub(crate) warnings: Warnings,
}

/// A part to play, and where to say that its track is in the room.
pub(crate) type Cue = (Part, oneshot::Sender<TrackId>);

pub(crate) struct Replay {
    pub(crate) stage: Stage,
    pub(crate) metadata: Value,
    /// It leaves once these have ended and been played.
    pub(crate) cues: mpsc::Receiver<Cue>,
}

impl Endpoint for Replay {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        // Each track goes at its own pace, so a long hole in one never waits for another.
        let (mut playing, mut is_cued) = (FuturesUnordered::new(), true);
        while is_cued || !playing.is_empty() {
            tokio::select! {
                () = room.stopped() => break,
                Some(played) = playing.next() => played?,
                cue = self.cues.recv(), if is_cued => {
                    is_cued = cue.is_some();
                    let Some((part, published)) = cue else { continue };
                    let spec = TrackSpec::new(part.format().clone()).stream(&part.track().stream);
                    let writer = room.publish(spec.metadata(part.track().metadata.clone()))?;
                    _ = published.send(writer.track().id());
                    playing.push(self.stage.play(part, FrameWriter::new(writer)));
                }
            }
        }
        Ok(())
    }

    fn metadata(&self) -> Value {
        self.metadata.clone()
    }
}

impl Stage {
    /// The room's time of one of the script.
    pub(crate) fn room_time(&self, time: RoomTime) -> RoomTime {
        RoomTime::from_nanos(time.as_nanos().saturating_sub(self.start.as_nanos()))
    }

    async fn play(&self, part: Part, mut writer: FrameWriter) -> Result<(), EndpointError> {
        // A pause has no time, so the mixer is given the mutes of pictures beforehand.
        let is_audio = part.kind() == Kind::Audio;
        let mut mutes = if is_audio { &part.mutes[..] } else { &[] }.iter().peekable();
        let (mut before, mut latest) = (None::<&Take>, None);
        for take in &part.takes {
            writer.writer().ready().await?;
            // The cut between two pieces is not to be heard or seen.
            let goes_on =
                |it: &Take| it.format == take.format && it.span.end + STRAY > take.span.start;
            if !before.replace(take).is_some_and(goes_on) {
                writer.writer().discontinuity()?;
                let mut format = take.format.clone();
                // This makes the packets carry the file's decode times, which need not be guessed.
                format.b_frames = !is_audio;
                writer.set_format(format)?;
            }
            let (mut frames, mut complained) = (self.open(take, latest.clone()).await?, false);
            while let Some(rest) = frames {
                let batch;
                (batch, frames) = self.read(rest, take).await?;
                for frame in batch {
                    let time = take.played_at(frame.room_decode_time);
                    latest = Some((time, frame.data.clone()));
                    while mutes.next_if(|mute| mute.start <= time).is_some() {
                        writer.writer().pause(Pause::Muted)?;
                    }
                    match writer.send(&self.moved(frame, take)).await {
                        Ok(()) => {}
                        Err(FrameError::Write(error)) => return Err(error.into()),
                        Err(_) if std::mem::replace(&mut complained, true) => {}
                        Err(error) => {
                            self.warn(format!("{}: passed over a {error}", take.piece.file().name));
                        }
                    }
                }
            }
        }
        if mutes.next().is_some() {
            writer.writer().pause(Pause::Muted)?;
        }
        Ok(())
    }

    /// `latest` is the frame that was played last, with its time.
    async fn open(
        &self,
        take: &Take,
        latest: Option<(RoomTime, Bytes)>,
    ) -> Result<Option<Frames>, EndpointError> {
        let (piece, Range { start, end }) = (take.piece.clone(), take.recorded());
        let latest = latest.map(|(time, data)| (take.recorded_at(time), data));
        let is_cut = start > piece.file().offset;
        let (from, first) = match (take.has_lead_in(), take.format.kind()) {
            (true, Kind::Video) => (start + ROUNDING, None),
            (true, _) => {
                let from = take.recorded_at(self.start.min(RoomTime::ZERO)) - PRE_ROLL;
                (from, Some(from))
            }
            (false, _) => (start - SAME_FRAME, is_cut.then(|| start - SAME_FRAME)),
        };
        let last = (end < piece.file().end()).then(|| end - ROUNDING);
        let opened = unblock(move || piece.recording().frames_from(piece.file(), from)).await;
        let is_late = move |it: &Frame| last.is_some_and(|last| it.room_decode_time >= last);
        match opened {
            Ok(frames) => {
                let frames: Frames = match first {
                    Some(first) => going_on(frames, first, latest),
                    None => Box::new(frames),
                };
                let frames = Box::new(frames.take_while(move |it| !it.as_ref().is_ok_and(is_late)));
                let hides_lead_in = take.has_lead_in() && self.start == RoomTime::ZERO;
                let is_video = take.format.kind() == Kind::Video;
                Ok(Some(if hides_lead_in && is_video {
                    holding_still(frames, start)
                } else {
                    frames
                }))
            }
            Err(error) => self.tolerate(error).map(|()| None),
        }
    }

    /// Some frames, and the rest if there may be any.
    async fn read(
        &self,
        mut rest: Frames,
        take: &Take,
    ) -> Result<(Vec<Frame>, Option<Frames>), EndpointError> {
        let read = move || (rest.by_ref().take(BATCH).collect::<Vec<_>>(), rest);
        let (found, rest) = unblock(read).await;
        let (mut batch, file) = (Vec::new(), take.piece.file());
        let span = file.offset - STRAY..file.end() + STRAY;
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
        self.warnings.add(warning);
    }

    fn moved(&self, frame: Frame, take: &Take) -> Frame {
        let rate = take.format.clock_rate;
        let [time, decode_time] = [frame.room_time, frame.room_decode_time]
            .map(|it| take.played_at(it).ticks_since(self.start, rate));
        Frame::new(frame.data, time, RoomTime::ZERO.add_ticks(time, rate))
            .with_decode_time(decode_time, rate)
            .with_keyframe(frame.keyframe)
    }
}

/// Begins at a keyframe from `first` on. Where two recorders had one stream, it begins right after
/// the frame that was played `latest` from the other, in the middle of a GOP too.
fn going_on(
    frames: recording::Frames,
    first: RoomTime,
    latest: Option<(RoomTime, Bytes)>,
) -> Frames {
    let mut follows = false;
    Box::new(frames.skip_while(move |frame| {
        let Ok(Frame { room_decode_time: time, data, keyframe, .. }) = frame else { return false };
        let is_latest = latest.as_ref().is_some_and(|(at, played)| {
            (*at - SAME_FRAME..*at + SAME_FRAME).contains(time) && played == data
        });
        let begins = *keyframe && *time >= first && !is_latest;
        !(std::mem::replace(&mut follows, is_latest) || begins)
    }))
}

/// Moves the last picture before `start` there, if it is still showing then. Players would
/// otherwise have none until the next, which in a mute or on a still screen can be minutes away.
fn holding_still(frames: Frames, start: RoomTime) -> Frames {
    let mut frames = frames.peekable();
    Box::new(std::iter::from_fn(move || {
        let mut frame = frames.next()?;
        if let Ok(frame) = &mut frame
            && frame.room_time < start
            && frames.peek().is_none_or(|next| {
                next.as_ref().is_ok_and(|it| it.room_decode_time > start + STILL)
            })
        {
            (frame.room_time, frame.room_decode_time) = (start, start);
        }
        Some(frame)
    }))
}
