//! Packets to frames.

mod builder;
mod decode_time;
mod reorder;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use tympan_engine::{Format, Item, Packet, RoomTime};

use self::builder::Builder;
use self::reorder::Reorder;
use crate::Frame;

/// Time for two retransmissions on a round trip of 100 ms. Giving up costs the rest of a GOP.
const VIDEO_WAIT: Duration = Duration::from_millis(300);
/// Audio is seldom sent again, and a decoder conceals its loss.
const AUDIO_WAIT: Duration = Duration::from_millis(100);

/// Makes whole frames, in decoding order, of the items of one track.
///
/// While nothing is missing, a frame comes out as its last packet goes in. At a gap it waits a
/// while for a late or retransmitted packet. If none comes, audio goes on with
/// [`Frame::after_loss`] set, and video goes on from the next keyframe and wants one.
///
/// It reads no clock and does no I/O. [`FrameReader`](crate::FrameReader) joins one to a track.
#[derive(Debug, Default)]
pub struct Assembler {
    max_wait: Option<Duration>,
    reorder: Reorder,
    /// `None` until the first format, before which packets mean nothing.
    builder: Option<Builder>,
    /// The format of the next packet, whose place in the sequence is not known until it comes.
    next_format: Option<Arc<Format>>,
    ready: VecDeque<Item<Frame>>,
}

impl Assembler {
    /// An assembler that learns its format from the first [`Item::Format`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets how long a missing packet is waited for, in place of 300 ms for video and 100 ms for
    /// audio.
    #[must_use]
    pub fn max_wait(self, wait: Duration) -> Self {
        Self { max_wait: Some(wait), ..self }
    }

    /// Takes the next item of the track, which arrived at `now`.
    pub fn push(&mut self, item: Item, now: RoomTime) {
        match item.into_media() {
            Ok(packet) => self.push_packet(packet, now),
            Err(Item::Format(format)) if self.builder.is_some() => self.next_format = Some(format),
            Err(Item::Format(format)) => self.builder = Some(Builder::new(format, &mut self.ready)),
            Err(change @ Item::Speaking(speaking)) => match self.reorder.newest() {
                Some(newest) => newest.speaking = Some(speaking),
                None => self.ready.push_back(change),
            },
            Err(change) => self.interrupt(change),
        }
    }

    /// Takes the next frame or change that is ready. Call it until it gives `None`.
    pub fn pop(&mut self) -> Option<Item<Frame>> {
        self.ready.pop_front()
    }

    /// When to call [`expire`](Self::expire), if a packet is missing.
    pub fn deadline(&self) -> Option<RoomTime> {
        Some(self.reorder.waiting_since()? + self.wait())
    }

    /// Gives up on the packets that have been missing for too long at `now`.
    pub fn expire(&mut self, now: RoomTime) {
        let wait = self.wait();
        self.advance(|since| since + wait <= now);
    }

    /// Gives up on all missing packets, as at the end of the track.
    pub fn flush(&mut self) {
        self.advance(|_| true);
        if let (Some(builder), Some(format)) = (&mut self.builder, self.next_format.take()) {
            builder.set_format(format, &mut self.ready);
        }
    }

    /// Whether the publisher should be asked for a keyframe now.
    pub fn take_keyframe_request(&mut self) -> bool {
        self.builder.as_mut().is_some_and(|builder| mem::take(&mut builder.wants_keyframe))
    }

    fn wait(&self) -> Duration {
        let video = self.builder.as_ref().is_some_and(Builder::is_video);
        self.max_wait.unwrap_or(if video { VIDEO_WAIT } else { AUDIO_WAIT })
    }

    fn push_packet(&mut self, packet: Packet, now: RoomTime) {
        if self.builder.is_some() && self.reorder.wants(packet.sequence) {
            self.reorder.insert(packet, self.next_format.take(), now);
            self.advance(|_| false);
        }
    }

    /// Passes on a change that no earlier packet may follow.
    fn interrupt(&mut self, change: Item<Frame>) {
        self.flush();
        match (&mut self.builder, &change) {
            (Some(builder), Item::Switched(_) | Item::Missed(_)) => {
                self.reorder = Reorder::default();
                builder.restart(matches!(change, Item::Missed(_)));
            }
            (Some(builder), Item::Discontinuity) => builder.forget_times(),
            _ => {}
        }
        self.ready.push_back(change);
    }

    /// Builds with the packets that are due, and skips the gaps that are `overdue`.
    fn advance(&mut self, overdue: impl Fn(RoomTime) -> bool) {
        let Some(builder) = &mut self.builder else { return };
        while let Some((entry, skipped)) = self.reorder.pop(|packet, since| {
            builder.can_start_at(packet) || builder.goes_on_at(packet) || overdue(since)
        }) {
            if skipped && !builder.goes_on_at(&entry.packet) {
                builder.lose();
            }
            builder.end_frame_before(&entry.packet, &mut self.ready);
            if let Some(format) = entry.format {
                builder.set_format(format, &mut self.ready);
            }
            builder.push(entry.packet, &mut self.ready);
            self.ready.extend(entry.speaking.map(Item::Speaking));
        }
    }
}
