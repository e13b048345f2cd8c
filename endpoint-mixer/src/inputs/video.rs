//! A video track on its way into the mix.

use std::collections::VecDeque;
use std::ops::Range;
use std::task::{self, Poll};
use std::time::Duration;

use tympan_engine::{Context, Item, Pause, RoomTime, Track};
use tympan_media::{Error, Rect, VideoFrame, VideoReader};

use super::life::Life;
use super::{Window, is_screen, layer};

/// A picture is shown in the nearest frame of the mix. Just under half a frame at 30 a second keeps
/// inputs that are in step with the mix away from the boundary.
const NEAR: Duration = Duration::from_millis(15);
/// Files begin and end their audio and video a little apart, which must not show as a flash of
/// the placeholder. So the first picture comes this early, and the last stays this long.
const EARLY: Duration = Duration::from_millis(100);
const LATE: Duration = Duration::from_millis(200);
/// How long a picture with none before it is taken to last, and the longest that any is.
const USUAL_LENGTH: Duration = Duration::from_millis(33);
const LONGEST_LENGTH: Duration = Duration::from_secs(1);
/// Holds the longest delay and lag at 60 frames a second.
const MOST_QUEUED: usize = 256;
/// A decoder that is this far behind gives no pictures.
const BEHIND: Duration = Duration::from_millis(250);

pub(crate) struct VideoInput {
    pub(crate) life: Life,
    reader: Option<VideoReader>,
    /// What to show from each time on: a picture, or the placeholder.
    queue: VecDeque<(RoomTime, Option<VideoFrame>)>,
    /// The time of the latest picture from the present reader.
    latest: Option<RoomTime>,
    size: Option<(u32, u32)>,
    /// The largest tile that it has.
    tile: Option<Rect>,
    pub(super) mutes: Vec<Range<RoomTime>>,
}

impl VideoInput {
    pub(super) fn new(life: Life, mutes: Vec<Range<RoomTime>>) -> Self {
        Self {
            life,
            reader: None,
            queue: VecDeque::new(),
            latest: None,
            size: None,
            tile: None,
            mutes,
        }
    }

    /// Decodes up to the first picture beyond the horizon, and says whether it got there.
    pub(super) fn read(
        &mut self,
        cx: &mut task::Context<'_>,
        room: &Context,
        window: Window,
    ) -> Result<bool, Error> {
        let (tile, is_offline) = (self.tile, self.life.clock.is_offline());
        let choose = |track: &Track| tile.and_then(|tile| layer::for_area(track, tile));
        if (is_offline || tile.is_some())
            && let Some(reader) = self.life.open(room, |track| choose(track).unwrap_or_default())
        {
            let reader = VideoReader::new(reader)?;
            self.reader = Some(if is_offline { reader.outlast_damage() } else { reader });
            self.latest = None;
        }
        self.pass(window.next_frame);
        while let Some(reader) = &mut self.reader
            && self.latest.is_none_or(|latest| latest <= window.horizon)
            && self.queue.len() < MOST_QUEUED
        {
            let Poll::Ready(item) = reader.poll_next(cx) else { return Ok(false) };
            match item {
                Ok(Some(Item::Media(picture))) => self.push(picture),
                Ok(Some(Item::Paused(pause))) if is_offline && self.is_hidden_by(pause) => {
                    self.queue.extend(self.latest.map(|_| (self.life.end, None)));
                }
                Ok(Some(_)) => {}
                Ok(None) => self.life.finish(self.reader.take().map_or(0, |it| it.damaged())),
                Err(error) => {
                    self.reader = None;
                    self.queue.clear();
                    return Err(error);
                }
            }
            self.pass(window.next_frame);
        }
        Ok(true)
    }

    fn push(&mut self, picture: VideoFrame) {
        let time = picture.time();
        let length = self.latest.map_or(USUAL_LENGTH, |latest| time.since(latest));
        if self.life.note(time, time + length.min(LONGEST_LENGTH)) {
            let from = if self.latest.is_none() { time - EARLY } else { time };
            self.queue.retain(|(earlier, _)| *earlier < from);
            self.queue.push_back((from, Some(picture)));
            self.latest = Some(time);
        }
    }

    /// Drops what is replaced by `time`.
    fn pass(&mut self, time: RoomTime) {
        while self.queue.get(1).is_some_and(|(from, _)| *from + self.life.lag <= time + NEAR) {
            self.queue.pop_front();
        }
    }

    /// A screen that does not change may send nothing.
    fn is_hidden_by(&self, pause: Pause) -> bool {
        pause == Pause::Muted || pause == Pause::Inactive && !is_screen(&self.life.track)
    }

    /// Moves on to the frame of the mix at `time`.
    pub(crate) fn advance(&mut self, time: RoomTime) {
        self.pass(time);
        if !self.life.clock.is_offline() {
            let variants = self.life.track.variants();
            let mut pauses = variants.iter().filter_map(|variant| variant.paused());
            if !variants.iter().any(|it| it.is_available()) && pauses.any(|p| self.is_hidden_by(p))
            {
                self.queue.clear();
            }
            if self.reader.is_none() || self.size.is_none() {
                self.size = layer::largest_size(&self.life.track).or(self.size);
            }
        }
        if let Some(picture) = self.picture(time) {
            self.size = Some((picture.width(), picture.height()));
        }
    }

    pub(crate) fn picture(&self, time: RoomTime) -> Option<&VideoFrame> {
        let (from, picture) = self.queue.front()?;
        let picture = picture.as_ref().filter(|_| *from + self.life.lag <= time + NEAR)?;
        // A sender's encoder may hold a picture from within a mute, which is not to be shown either.
        let hides = |mute: &Range<_>| mute.start <= time + NEAR && picture.time() + NEAR < mute.end;
        (!self.mutes.iter().any(hides)).then_some(picture)
    }

    /// A live track is read in the layer that suits its tile, and not at all without one.
    pub(crate) fn set_tile(&mut self, tile: Option<Rect>) {
        self.tile = tile;
        match (tile, &mut self.reader) {
            _ if self.life.clock.is_offline() => {}
            (None, _) => self.rest(),
            (Some(tile), Some(reader)) => {
                if let Some(layer) = layer::for_area(&self.life.track, tile) {
                    // The layer is one of the track's own.
                    _ = reader.reader().select_variant(layer);
                }
            }
            (Some(_), None) => {}
        }
    }

    pub(crate) fn rest(&mut self) {
        (self.reader, self.tile) = (None, None);
        self.queue.clear();
        self.life.close(Duration::ZERO);
    }

    pub(super) fn size(&self) -> Option<(u32, u32)> {
        self.size
    }

    pub(super) fn has_begun(&self, time: RoomTime) -> bool {
        self.life.has_begun(time + EARLY)
    }

    pub(super) fn is_over(&self, time: RoomTime) -> bool {
        // A still screen is there until its mute, however early its last picture is.
        self.life.is_over(time - LATE) && self.mutes.iter().all(|mute| mute.start <= time)
    }

    /// Whether its pictures are missing at `time` for want of a faster decoder.
    pub(crate) fn is_behind(&self, time: RoomTime) -> bool {
        self.reader.as_ref().is_some_and(VideoReader::is_decoding)
            && self.latest.is_some_and(|latest| latest + self.life.lag + BEHIND < time)
    }
}
