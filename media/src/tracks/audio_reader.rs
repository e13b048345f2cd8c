//! A track as PCM.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};
use tympan_engine::{EndpointError, Format, Item, Kind, ReadTrack, RoomTime, TrackReader};
use tympan_rtp::{Frame, FrameReader};

use super::worker::Worker;
use super::{Damage, FRAMES_PER_SECOND, SHORT_HOLE, next_media};
use crate::continuous::{ContinuousAudio, LONGEST_FILL};
use crate::{AudioFrame, Error};

/// How long a live track may be quiet before silence is made up: the time for which a missing
/// packet is waited for, and as much again for jitter.
const PATIENCE: Duration = Duration::from_millis(200);
/// How much silence is made up at a time.
const FILL_STEP: Duration = Duration::from_millis(40);
/// The most items that one job takes.
const BATCH: usize = 16;

/// Reads an audio track as frames of 20 ms, at the rate and in the channels that you ask for.
///
/// The frames follow each other without a hole, and each sample lies at its room time. Loss is
/// concealed, and DTX and pauses become silence. In a live room that silence comes as time passes,
/// about 200 ms late, so a listener hears that a speaker has stopped.
///
/// It must be polled within a tokio runtime, on whose blocking threads it decodes.
pub struct AudioReader {
    frames: FrameReader,
    worker: Worker<Decoding>,
    keeps_holes: bool,
    /// The room time of the latest frame, and when it came.
    latest: Option<(RoomTime, Instant)>,
    /// When more silence is due.
    alarm: Option<Pin<Box<Sleep>>>,
    damaged: u64,
    ended: bool,
}

impl AudioReader {
    /// Reads from `reader`, which has not been read yet, at `rate` Hz in one or two `channels`.
    pub fn new(reader: TrackReader, rate: u32, channels: u8) -> Result<Self, Error> {
        if reader.track().kind() != Kind::Audio {
            return Err(Error::Unsupported("the track is not audio".into()));
        }
        let decoding = Decoding {
            audio: ContinuousAudio::new(rate, channels.into())?,
            next_format: None,
            rate,
            channels,
            samples: Vec::new(),
            given: 0,
            damage: Damage::default(),
            ready: VecDeque::new(),
        };
        Ok(Self {
            frames: FrameReader::new(reader),
            worker: Worker::new(decoding),
            keeps_holes: false,
            latest: None,
            alarm: None,
            damaged: 0,
            ended: false,
        })
    }

    /// Makes up no silence for pauses, or for holes of over 200 ms. The frame before one may be
    /// short, and the times then jump.
    #[must_use]
    pub fn keep_holes(self) -> Self {
        Self { keeps_holes: true, ..self }
    }

    /// Passes over any number of damaged frames in a row, for media that cannot be had again. A
    /// track of nothing else is still an error, at its end. Call it before the first read.
    #[must_use]
    pub fn outlast_damage(mut self) -> Self {
        if let Ok(decoding) = self.worker.codec() {
            decoding.damage.is_outlasted = true;
        }
        self
    }

    /// How many frames have been passed over because they could not be decoded.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    /// The next frame or change; `None` at the end of the track. Safe to cancel.
    pub async fn next(&mut self) -> Result<Option<Item<AudioFrame>>, Error> {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    /// The next frame, passing over changes. Safe to cancel.
    pub async fn next_frame(&mut self) -> Result<Option<AudioFrame>, Error> {
        next_media(|cx| self.poll_next(cx)).await
    }

    /// [`next`](Self::next), for polling many readers at once.
    pub fn poll_next(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Item<AudioFrame>>, Error>> {
        loop {
            let decoding = ready!(self.worker.poll_idle(cx))?;
            self.damaged = decoding.damage.frames;
            let item = decoding.ready.pop_front();
            if item.is_some() || self.ended {
                return Poll::Ready(Ok(item));
            }
            let batch = self.take_batch(cx);
            if batch.is_empty() && !self.ended {
                let time = ready!(self.poll_silence(cx));
                self.worker.start(move |decoding| decoding.fill_until(time));
                continue;
            }
            let (keeps_holes, ended) = (self.keeps_holes, self.ended);
            self.worker.start(move |decoding| {
                batch.into_iter().try_for_each(|item| decoding.take(item, keeps_holes))?;
                if ended {
                    decoding.flush();
                    decoding.damage.verdict()?;
                }
                Ok(())
            });
        }
    }

    /// Whether its decoder is at work. After `Pending`, this tells a slow machine from a quiet track.
    pub fn is_decoding(&self) -> bool {
        self.worker.is_busy()
    }

    /// The reader, to see its track or select a variant.
    pub fn reader(&mut self) -> &mut TrackReader {
        self.frames.reader()
    }

    fn take_batch(&mut self, cx: &mut Context<'_>) -> Vec<Item<Frame>> {
        let mut batch = Vec::new();
        while batch.len() < BATCH
            && !self.ended
            && let Poll::Ready(item) = self.frames.poll_next(cx)
        {
            if let Some(Item::Media(frame)) = &item {
                self.note_arrival(frame.room_time);
            }
            self.ended = item.is_none();
            batch.extend(item);
        }
        batch
    }

    fn note_arrival(&mut self, time: RoomTime) {
        if !self.keeps_holes && !self.reader().clock().is_offline() {
            let now = Instant::now();
            self.latest = Some((time, now));
            let alarm = self.alarm.get_or_insert_with(|| Box::pin(sleep_until(now)));
            alarm.as_mut().reset(now + PATIENCE + FILL_STEP);
        }
    }

    /// The time up to which the track has been silent. It counts from the latest arrival, not by
    /// the room's clock, so that a sender who is always late loses nothing.
    fn poll_silence(&mut self, cx: &mut Context<'_>) -> Poll<RoomTime> {
        let (Some(alarm), Some((time, arrival))) = (&mut self.alarm, self.latest) else {
            return Poll::Pending;
        };
        ready!(alarm.as_mut().poll(cx));
        let now = Instant::now();
        alarm.as_mut().reset(now + FILL_STEP);
        Poll::Ready(time + (now - arrival) - PATIENCE)
    }
}

impl ReadTrack for AudioReader {
    type Media = AudioFrame;

    fn poll_item(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Item<AudioFrame>>, EndpointError>> {
        self.poll_next(cx).map_err(Into::into)
    }
}

impl fmt::Debug for AudioReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AudioReader").field(&self.frames).finish()
    }
}

/// The part that works on another thread.
struct Decoding {
    audio: ContinuousAudio,
    /// A format counts from its first frame: the one that a track is published with may be partial.
    next_format: Option<Arc<Format>>,
    rate: u32,
    channels: u8,
    /// What does not fill a frame yet.
    samples: Vec<f32>,
    /// Samples per channel that have been given since the origin of `audio`.
    given: i64,
    damage: Damage,
    ready: VecDeque<Item<AudioFrame>>,
}

impl Decoding {
    fn take(&mut self, item: Item<Frame>, keeps_holes: bool) -> Result<(), Error> {
        match item.into_media() {
            Ok(frame) => {
                if let Some(format) = self.next_format.take() {
                    self.audio.set_format(&format, &mut self.samples)?;
                }
                self.break_before(
                    frame.room_time,
                    if keeps_holes { SHORT_HOLE } else { LONGEST_FILL },
                );
                let pushed = self.audio.push(&frame.data, frame.room_time, &mut self.samples);
                self.damage.judge(pushed)?;
                self.cut_frames(self.audio.origin(), false);
            }
            Err(change) => {
                match &change {
                    Item::Format(format) => self.next_format = Some(format.clone()),
                    Item::Paused(_) if keeps_holes => self.flush(),
                    _ => {}
                }
                self.ready.push_back(change);
            }
        }
        Ok(())
    }

    fn fill_until(&mut self, time: RoomTime) -> Result<(), Error> {
        self.break_before(time, LONGEST_FILL);
        self.audio.advance_to(time, &mut self.samples);
        self.cut_frames(self.audio.origin(), false);
        Ok(())
    }

    /// Ends the present run of frames if `time` is too far from its end to belong to it.
    fn break_before(&mut self, time: RoomTime, longest_hole: Duration) {
        let is_far = |end| time.since(end) > longest_hole || end > time + LONGEST_FILL;
        if self.audio.end().is_some_and(is_far) {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let origin = self.audio.origin();
        self.audio.flush(&mut self.samples);
        self.cut_frames(origin, true);
        self.given = 0;
    }

    fn cut_frames(&mut self, origin: Option<RoomTime>, to_the_end: bool) {
        let Some(origin) = origin else { return };
        let channels = usize::from(self.channels);
        let size = (self.rate / FRAMES_PER_SECOND) as usize * channels;
        let end = self.samples.len() - if to_the_end { 0 } else { self.samples.len() % size };
        for samples in self.samples.drain(..end).as_slice().chunks(size) {
            let time = origin.add_ticks(self.given, self.rate);
            self.given += (samples.len() / channels) as i64;
            let frame = AudioFrame::new(samples.to_vec(), self.rate, self.channels, time);
            self.ready.push_back(Item::Media(frame));
        }
        // Filling a long hole leaves a large buffer behind.
        self.samples.shrink_to(8 * size);
    }
}
