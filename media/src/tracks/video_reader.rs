//! A track as pictures.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use tympan_engine::{EndpointError, Item, Kind, ReadTrack, RoomTime, TrackReader};
use tympan_rtp::{Frame, FrameReader};

use super::worker::Worker;
use super::{Damage, next_media};
use crate::video::VideoDecoder;
use crate::{Error, Scale, VideoFrame};

/// In a live room, a picture is passed over once one that is this much newer is due.
const MAX_DELAY: Duration = Duration::from_millis(250);
/// A reader this far behind asks for a keyframe to leap to.
const LONG_DELAY: Duration = Duration::from_secs(2);
/// How far a live reader looks ahead. Beyond it, the track's own buffer bounds the lag.
const MAX_BACKLOG: usize = 600;

/// Reads a video track as upright pictures, in the order they are shown.
///
/// In an offline room it gives every picture. In a live one it gives none that is more than a
/// quarter of a second behind the track, so a slow caller gets fewer pictures, not older ones.
///
/// It must be polled within a tokio runtime, on whose blocking threads it decodes.
pub struct VideoReader {
    frames: FrameReader,
    worker: Worker<Decoding>,
    scale: Scale,
    /// What has been read and is yet to be decoded.
    backlog: VecDeque<Item<Frame>>,
    ready: VecDeque<Item<VideoFrame>>,
    dropped: u64,
    damaged: u64,
    track_ended: bool,
    /// Whether the last job has been started.
    finishing: bool,
}

/// The part that works on another thread.
struct Decoding {
    decoder: VideoDecoder,
    damage: Damage,
    wants_keyframe: bool,
    pictures: Vec<VideoFrame>,
}

impl VideoReader {
    /// Reads from `reader`, which has not been read yet.
    pub fn new(reader: TrackReader) -> Result<Self, Error> {
        if reader.track().kind() != Kind::Video {
            return Err(Error::Unsupported("the track is not video".into()));
        }
        let decoding = Decoding {
            decoder: VideoDecoder::new(reader.track().format()),
            damage: Damage::default(),
            wants_keyframe: false,
            pictures: Vec::new(),
        };
        Ok(Self {
            frames: FrameReader::new(reader),
            worker: Worker::new(decoding),
            scale: Scale::Original,
            backlog: VecDeque::new(),
            ready: VecDeque::new(),
            dropped: 0,
            damaged: 0,
            track_ended: false,
            finishing: false,
        })
    }

    /// Scales the pictures that are decoded from now on. One may be under way already.
    pub fn set_scale(&mut self, scale: Scale) {
        self.scale = scale;
    }

    /// How many pictures have been passed over to keep up, those that lead up to the present from
    /// the first keyframe included.
    pub fn dropped(&self) -> u64 {
        self.dropped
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

    /// The next picture or change; `None` at the end of the track. Safe to cancel.
    pub async fn next(&mut self) -> Result<Option<Item<VideoFrame>>, Error> {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    /// The next picture, passing over changes. Safe to cancel.
    pub async fn next_frame(&mut self) -> Result<Option<VideoFrame>, Error> {
        next_media(|cx| self.poll_next(cx)).await
    }

    /// [`next`](Self::next), for polling many readers at once.
    pub fn poll_next(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Item<VideoFrame>>, Error>> {
        while self.ready.is_empty() {
            if self.poll_collect(cx)?.is_pending() {
                return Poll::Pending;
            }
            if self.finishing {
                break;
            }
            // The next frame is decoded while the caller deals with this one.
            if !self.start_next(cx)? && self.ready.is_empty() {
                return Poll::Pending;
            }
        }
        Poll::Ready(Ok(self.ready.pop_front()))
    }

    /// Whether its decoder is at work. After `Pending`, this tells a slow machine from a quiet track.
    pub fn is_decoding(&self) -> bool {
        self.worker.is_busy()
    }

    /// The reader, to see its track, select a variant or ask for a keyframe.
    pub fn reader(&mut self) -> &mut TrackReader {
        self.frames.reader()
    }

    /// Waits for the job that is under way, and takes what it made.
    fn poll_collect(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.worker.poll_idle(cx).map_ok(|decoding| {
            self.ready.extend(decoding.pictures.drain(..).map(Item::Media));
            self.damaged = decoding.damage.frames;
            self.dropped += std::mem::take(&mut decoding.decoder.passed_over);
            if std::mem::take(&mut decoding.wants_keyframe) {
                self.frames.reader().request_keyframe();
            }
        })
    }

    /// Passes on the changes before the next frame, and says whether there was anything to start.
    fn start_next(&mut self, cx: &mut Context<'_>) -> Result<bool, Error> {
        let wanted_from = self.look_ahead(cx);
        while let Some(item) = self.backlog.pop_front() {
            match item.into_media() {
                Ok(frame) => {
                    let scale = self.scale;
                    self.worker.start(move |decoding| decoding.decode(&frame, scale, wanted_from));
                    return Ok(true);
                }
                Err(change) => {
                    if let Item::Format(format) = &change {
                        self.worker.codec()?.decoder.set_format(format.clone());
                    }
                    self.ready.push_back(change);
                }
            }
        }
        if self.track_ended {
            self.finishing = true;
            self.worker.start(Decoding::finish);
        }
        Ok(self.track_ended)
    }

    /// Fills the backlog, and gives the time before which pictures come too late.
    fn look_ahead(&mut self, cx: &mut Context<'_>) -> RoomTime {
        let clock = self.reader().clock().clone();
        while self.backlog.len() < if clock.is_offline() { 1 } else { MAX_BACKLOG }
            && !self.track_ended
            && let Poll::Ready(item) = self.frames.poll_next(cx)
        {
            self.track_ended = item.is_none();
            self.backlog.extend(item);
        }
        let newest = self.backlog.iter().rev().find_map(media).filter(|_| !clock.is_offline());
        let Some(newest) = newest else { return RoomTime::from_nanos(i64::MIN) };
        let present = newest.room_decode_time.min(clock.now());
        self.leap(present);
        present - MAX_DELAY
    }

    /// If the backlog begins too long before `present`, leaps to its latest keyframe that is due.
    fn leap(&mut self, present: RoomTime) {
        let Some(oldest) = self.backlog.iter().find_map(media) else { return };
        let delay = present.since(oldest.room_time);
        if delay <= MAX_DELAY {
            return;
        }
        let is_due = |frame: &Frame| frame.keyframe && frame.room_decode_time <= present;
        let Some(place) = self.backlog.iter().rposition(|item| media(item).is_some_and(is_due))
        else {
            if delay > LONG_DELAY {
                self.reader().request_keyframe();
            }
            return;
        };
        let (before, mut places) = (self.backlog.len(), 0..);
        self.backlog.retain(|item| places.next() >= Some(place) || media(item).is_none());
        self.dropped += (before - self.backlog.len()) as u64;
    }
}

fn media(item: &Item<Frame>) -> Option<&Frame> {
    match item {
        Item::Media(frame) => Some(frame),
        _ => None,
    }
}

impl Decoding {
    fn decode(&mut self, frame: &Frame, scale: Scale, wanted_from: RoomTime) -> Result<(), Error> {
        (self.decoder.scale, self.decoder.wanted_from) = (scale, wanted_from);
        self.wants_keyframe = !self.damage.judge(self.decoder.decode(frame, &mut self.pictures))?;
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Error> {
        self.decoder.finish(&mut self.pictures).and(self.damage.verdict())
    }
}

impl ReadTrack for VideoReader {
    type Media = VideoFrame;

    fn poll_item(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Item<VideoFrame>>, EndpointError>> {
        self.poll_next(cx).map_err(Into::into)
    }
}

impl fmt::Debug for VideoReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VideoReader").field(&self.frames).finish()
    }
}
