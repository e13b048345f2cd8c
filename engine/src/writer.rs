//! The publishing side of a track.

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{self, Poll};

use serde_json::Value;

use crate::buffer::Buffer;
use crate::room::Room;
use crate::{Clock, Format, Item, Packet, Pause, Track, VariantId, WriteError};

/// Counters and times stay below this, so that readers can add and subtract them freely.
const MAX_MAGNITUDE: u64 = 1 << 60;

/// What the readers of a variant want from its writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feedback {
    /// Someone needs a keyframe. All readers' wishes are merged into at most two requests a
    /// second, and one that is not answered is repeated each second.
    KeyframeWanted,
    /// The variant has a reader, where it had none.
    Read,
    /// Its last reader has left, so there is no need to produce it.
    Unread,
}

/// Ends the track when the last of its writers is dropped.
struct Publication {
    room: Weak<Room>,
    track: Track,
    clock: Clock,
}

impl Drop for Publication {
    fn drop(&mut self) {
        if let Some(room) = self.room.upgrade() {
            room.unpublish(&self.track);
        }
    }
}

/// Writes one variant of a track, from any thread. The track ends with its last writer.
pub struct TrackWriter {
    publication: Arc<Publication>,
    variant: VariantId,
    buffer: Arc<Buffer>,
}

impl TrackWriter {
    pub(crate) fn for_each_variant(room: &Arc<Room>, track: &Track) -> Vec<Self> {
        let publication = Arc::new(Publication {
            room: Arc::downgrade(room),
            track: track.clone(),
            clock: room.clock.clone(),
        });
        let writers = track.variants().iter().map(|variant| Self {
            publication: publication.clone(),
            variant: variant.id(),
            buffer: variant.buffer.clone(),
        });
        writers.collect()
    }

    /// The track that this writes to.
    pub fn track(&self) -> &Track {
        &self.publication.track
    }

    /// The variant that this writes.
    pub fn variant(&self) -> VariantId {
        self.variant
    }

    /// The variant's present format.
    pub fn format(&self) -> Arc<Format> {
        self.buffer.condition().format
    }

    /// The room's clock.
    pub fn clock(&self) -> &Clock {
        &self.publication.clock
    }

    /// Appends a packet at once. Unless it is mere padding, it resumes a paused variant.
    ///
    /// A source that may be in an offline room uses [`send`](Self::send), or waits until
    /// [`ready`](Self::ready) before each frame.
    pub fn write(&self, packet: Packet) -> Result<(), WriteError> {
        let size = packet.payload.len();
        let limit = if self.clock().is_offline() {
            Packet::MAX_OFFLINE_PAYLOAD
        } else {
            Packet::MAX_PAYLOAD
        };
        if size > limit {
            return Err(WriteError::TooLarge { size, limit });
        }
        let times = [packet.time, packet.decode_time.unwrap_or(0), packet.room_time.as_nanos()];
        if times.iter().any(|time| time.unsigned_abs() > MAX_MAGNITUDE) {
            return Err(WriteError::Invalid("a packet's time is out of range"));
        }
        if packet.sequence > MAX_MAGNITUDE {
            return Err(WriteError::Invalid("a packet's sequence number is out of range"));
        }
        self.buffer.write(packet)
    }

    /// Appends a packet once the variant is [`ready`](Self::ready).
    pub async fn send(&mut self, packet: Packet) -> Result<(), WriteError> {
        self.ready().await?;
        self.write(packet)
    }

    /// Waits until an offline room has started and its slowest reader is near enough. In a live
    /// room this returns at once.
    pub async fn ready(&mut self) -> Result<(), WriteError> {
        poll_fn(|cx| self.poll_ready(cx)).await
    }

    /// [`ready`](Self::ready), for any waker.
    pub fn poll_ready(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<(), WriteError>> {
        self.buffer.poll_ready(cx.waker())
    }

    /// Sets the format of the packets that follow. Video should go on with a keyframe.
    pub fn set_format(&self, format: impl Into<Arc<Format>>) -> Result<(), WriteError> {
        let format = format.into();
        format.check().map_err(WriteError::Invalid)?;
        if format.kind() != self.track().kind() {
            return Err(WriteError::Invalid("a track cannot change between audio and video"));
        }
        self.buffer.change(Item::Format(format))
    }

    /// Tells readers that the media times which follow do not continue the earlier ones.
    pub fn discontinuity(&self) -> Result<(), WriteError> {
        self.buffer.change(Item::Discontinuity)
    }

    /// Tells readers to expect no media for now.
    pub fn pause(&self, why: Pause) -> Result<(), WriteError> {
        self.buffer.change(Item::Paused(why))
    }

    /// Tells readers that media is about to follow. Writing a packet does so too.
    pub fn resume(&self) -> Result<(), WriteError> {
        self.buffer.change(Item::Resumed)
    }

    /// Tells readers whether someone is speaking, if that has changed.
    pub fn set_speaking(&self, speaking: bool) -> Result<(), WriteError> {
        self.buffer.change(Item::Speaking(speaking))
    }

    /// Replaces the metadata of the whole track.
    pub fn set_metadata(&self, metadata: Value) {
        if let Some(room) = self.publication.room.upgrade() {
            room.set_track_metadata(self.track().publisher(), self.track().id(), metadata);
        }
    }

    /// Does what [`Context::report_left_out`](crate::Context::report_left_out) does.
    pub fn report_left_out(&self, reason: impl Into<String>) {
        if let Some(room) = self.publication.room.upgrade() {
            room.report_left_out(self.track().origin(), reason.into());
        }
    }

    /// Whether anyone reads this variant.
    pub fn is_read(&self) -> bool {
        self.buffer.is_read()
    }

    /// The next thing that readers want; `None` once the track has ended. Safe to cancel.
    pub async fn feedback(&mut self) -> Option<Feedback> {
        poll_fn(|cx| self.poll_feedback(cx)).await
    }

    /// [`feedback`](Self::feedback), for any waker.
    pub fn poll_feedback(&mut self, cx: &mut task::Context<'_>) -> Poll<Option<Feedback>> {
        self.buffer.poll_feedback(cx.waker())
    }
}

impl Drop for TrackWriter {
    fn drop(&mut self) {
        if Arc::strong_count(&self.publication) > 1 {
            // The other variants go on. An error means that the track has ended already.
            _ = self.pause(Pause::Inactive);
        }
    }
}

impl fmt::Debug for TrackWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TrackWriter").field(self.track()).field(&self.variant).finish()
    }
}
