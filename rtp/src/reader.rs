//! Subscribing to whole frames.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::task::coop;
use tympan_engine::{EndpointError, Item, ReadTrack, RoomTime, TrackReader};

use crate::alarm::Alarm;
use crate::{Assembler, Frame};

/// Reads a track as whole frames in decoding order, from any thread.
///
/// It treats loss as an [`Assembler`] does, and asks for keyframes itself. In an offline room it
/// uses no timer: it waits for a missing packet in the media's own time.
#[derive(Debug)]
pub struct FrameReader {
    reader: TrackReader,
    assembler: Assembler,
    alarm: Alarm,
    /// The latest room time on the track, which stands in for an offline room's clock.
    media_time: RoomTime,
    ended: bool,
}

impl FrameReader {
    /// Reads from `reader`, which must not have been read yet: its first item is the format.
    pub fn new(reader: TrackReader) -> Self {
        let media_time = RoomTime::from_nanos(i64::MIN);
        Self {
            reader,
            assembler: Assembler::new(),
            alarm: Alarm::default(),
            media_time,
            ended: false,
        }
    }

    /// Sets how long a missing packet is waited for, as [`Assembler::max_wait`] does.
    #[must_use]
    pub fn max_wait(self, wait: Duration) -> Self {
        Self { assembler: self.assembler.max_wait(wait), ..self }
    }

    /// The next frame or change; `None` at the end of the track. Safe to cancel.
    pub async fn next(&mut self) -> Option<Item<Frame>> {
        // A reader that always finds media must still let other tasks run.
        coop::cooperative(poll_fn(|cx| self.poll_next(cx))).await
    }

    /// [`next`](Self::next), for any waker.
    pub fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Item<Frame>>> {
        loop {
            if self.assembler.take_keyframe_request() {
                self.reader.request_keyframe();
            }
            let item = self.assembler.pop();
            if item.is_some() || self.ended {
                return Poll::Ready(item);
            }
            match self.reader.poll_next(cx) {
                Poll::Ready(Some(item)) => self.push(item),
                Poll::Ready(None) => {
                    self.ended = true;
                    self.assembler.flush();
                }
                // Only now can a packet be given up on: a slow reader may have had it all along.
                Poll::Pending => {
                    let deadline = ready!(self.poll_deadline(cx));
                    self.assembler.expire(deadline);
                }
            }
        }
    }

    /// The reader, to see its track, select a variant or ask for a keyframe.
    pub fn reader(&mut self) -> &mut TrackReader {
        &mut self.reader
    }

    fn push(&mut self, item: Item) {
        let clock = self.reader.clock();
        if !clock.is_offline() {
            return self.assembler.push(item, clock.now());
        }
        if let Item::Media(packet) = &item {
            self.media_time = self.media_time.max(packet.room_time);
        }
        self.assembler.push(item, self.media_time);
        self.assembler.expire(self.media_time);
    }

    fn poll_deadline(&mut self, cx: &mut Context<'_>) -> Poll<RoomTime> {
        let clock = self.reader.clock();
        match self.assembler.deadline() {
            Some(deadline) if !clock.is_offline() => {
                self.alarm.poll_until(clock.instant_of(deadline), cx).map(|()| deadline)
            }
            _ => Poll::Pending,
        }
    }
}

impl ReadTrack for FrameReader {
    type Media = Frame;

    fn poll_item(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Item<Frame>>, EndpointError>> {
        self.poll_next(cx).map(Ok)
    }
}
