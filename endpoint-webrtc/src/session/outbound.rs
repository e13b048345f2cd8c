//! What one media section sends to a viewer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tympan_engine::{Clock, Codec, Format, Kind, Rotation, Tap, Variant, VariantId};

use super::SessionId;
use super::feed::{Feed, FeedId, Feeds, Forwarded, Membership};
use super::rewriter::Rewriter;
use crate::rtc::{Connection, Line, OutgoingRtp, PayloadType};

/// A kept group is replayed if the viewer's link can take it in this time.
const REPLAY_WITHIN: Duration = Duration::from_millis(500);
/// Video that has waited this long for the pacer is more than the link can carry.
const CONGESTED_ABOVE: Duration = Duration::from_secs(1);
const CLEAR_BELOW: Duration = Duration::from_millis(100);
/// Every viewer pays for a keyframe, so one on a bad link may not ask all the time.
const ASK_AFTER_CONGESTION_EVERY: Duration = Duration::from_secs(2);
/// Receivers take a larger jump in sequence numbers for a broken stream (RFC 3550, A.1).
const MAX_DROPOUT: u64 = 3_000;
/// Added when the lag of reports has to grow, so that jitter does not move it again.
const REPORT_LAG_MARGIN: Duration = Duration::from_millis(50);

/// What the sections of one viewer share.
pub(super) struct Link<'a> {
    pub(super) connection: &'a mut Connection,
    pub(super) now: Instant,
    /// Bits a second; `None` for a viewer that sends no feedback to estimate from.
    pub(super) estimate: Option<u64>,
    /// How far behind room time our sender reports are. Media can be ahead of the room's clock,
    /// and a report cannot speak of the future.
    pub(super) report_lag: &'a mut Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    /// Until the next keyframe, or for audio the next packet.
    Waiting,
    Live,
    /// Until the pacer's queue has drained.
    Congested,
    /// Until another track is given: the viewer cannot decode this one.
    Unplayable,
}

pub(super) struct Outbound {
    line: Line,
    tap: Option<Tap>,
    membership: Option<Membership>,
    flow: Flow,
    writer: Writer,
    asked_after_congestion: Option<Instant>,
}

/// The part that writes packets, apart so that it can do so while a feed is borrowed.
struct Writer {
    rewriter: Rewriter,
    payload_type: Option<(Arc<Format>, PayloadType)>,
    ever_rotated: bool,
}

/// The viewer cannot decode the format that its track has changed to.
pub(super) struct Unplayable;

impl Outbound {
    pub(super) fn new(line: Line) -> Self {
        // Below 32,768, so that a loss at the very start cannot hide a wrap from SRTP.
        let rewriter = Rewriter::new(fastrand::u16(..0x8000), fastrand::u32(..));
        Self {
            line,
            tap: None,
            membership: None,
            flow: Flow::Waiting,
            writer: Writer { rewriter, payload_type: None, ever_rotated: false },
            asked_after_congestion: None,
        }
    }

    pub(super) fn line(&self) -> &Line {
        &self.line
    }

    /// Sends this track from now on, or nothing.
    pub(super) fn set_source(&mut self, tap: Option<Tap>) {
        (self.tap, self.membership, self.flow) = (tap, None, Flow::Waiting);
    }

    /// The bits a second of what is, or would be, sent.
    pub(super) fn bitrate(&self) -> u64 {
        self.tap.as_ref().and_then(best_variant).map_or(0, Variant::bitrate)
    }

    /// Begins to send, or changes to a better variant.
    pub(super) fn adapt(
        &mut self,
        session: SessionId,
        feeds: &mut Feeds,
        link: &mut Link,
    ) -> Result<(), Unplayable> {
        let Some(tap) = self.tap.as_ref().filter(|_| self.flow != Flow::Unplayable) else {
            return Ok(());
        };
        let wanted = best_variant(tap).map_or(VariantId::default(), Variant::id);
        if self.membership.as_ref().is_some_and(|membership| membership.id().1 == wanted) {
            return Ok(());
        }
        self.membership = feeds.join(tap, wanted, (session, self.line.id), link.now);
        self.flow = Flow::Waiting;
        if self.line.kind == Kind::Video { self.start_from_group(link) } else { Ok(()) }
    }

    pub(super) fn request_keyframe(&self) {
        if let Some(membership) = self.membership.as_ref().filter(|_| self.flow != Flow::Congested)
        {
            membership.feed.borrow().request_keyframe();
        }
    }

    pub(super) fn deliver(
        &mut self,
        from: FeedId,
        batch: &[Forwarded],
        link: &mut Link,
    ) -> Result<(), Unplayable> {
        let Some(membership) = self.membership.as_ref().filter(|each| each.id() == from) else {
            return Ok(());
        };
        let (feed, Some(first)) = (membership.feed.clone(), batch.first()) else { return Ok(()) };
        let feed = feed.borrow();
        if self.flow == Flow::Live && self.writer.rewriter.gap_before(first) > MAX_DROPOUT {
            self.flow = Flow::Waiting;
            feed.request_keyframe();
        }
        if self.line.kind == Kind::Video {
            self.watch_congestion(&feed, link);
        }
        match (self.flow, self.line.kind) {
            (Flow::Live, _) => self.send(batch, feed.clock(), link),
            (Flow::Waiting, Kind::Audio) => {
                self.writer.rewriter.splice(from.0, first, first, link.now);
                self.flow = Flow::Live;
                self.send(batch, feed.clock(), link)
            }
            (Flow::Waiting, _) if batch.iter().any(|packet| packet.keyframe) => {
                self.start_from_group(link)
            }
            _ => Ok(()),
        }
    }

    fn watch_congestion(&mut self, feed: &Feed, link: &mut Link) {
        let delay = link.connection.queue_delay(self.line.id, link.now);
        match self.flow {
            Flow::Live if delay > CONGESTED_ABOVE => self.flow = Flow::Congested,
            Flow::Congested if delay < CLEAR_BELOW => {
                let asked = self.asked_after_congestion;
                if asked.is_none_or(|asked| link.now >= asked + ASK_AFTER_CONGESTION_EVERY) {
                    (self.flow, self.asked_after_congestion) = (Flow::Waiting, Some(link.now));
                    feed.request_keyframe();
                }
            }
            _ => {}
        }
    }

    /// Shows a picture at once: by hurrying through the kept group if the link allows, and else
    /// by showing its keyframe until the next.
    fn start_from_group(&mut self, link: &mut Link) -> Result<(), Unplayable> {
        let Some(membership) = &self.membership else { return Ok(()) };
        let (track, feed) = (membership.id().0, membership.feed.clone());
        let feed = feed.borrow();
        let packets = &feed.group.packets[..];
        let (Some(first), Some(newest)) = (packets.first(), packets.last()) else {
            feed.request_keyframe();
            return Ok(());
        };
        let budget = link.estimate.map(|rate| rate as f64 / 8.0 * REPLAY_WITHIN.as_secs_f64());
        let fits = budget.is_none_or(|budget| feed.group.bytes as f64 <= budget);
        self.writer.rewriter.splice(track, first, newest, link.now);
        if feed.group.is_whole() && (fits || first.time == newest.time) {
            self.flow = Flow::Live;
            return self.send(packets, feed.clock(), link);
        }
        feed.request_keyframe();
        let keyframe = packets.partition_point(|packet| packet.time == first.time);
        self.send(&packets[..keyframe], feed.clock(), link)
    }

    fn send(
        &mut self,
        packets: &[Forwarded],
        clock: &Clock,
        link: &mut Link,
    ) -> Result<(), Unplayable> {
        let sent = packets.iter().try_for_each(|p| self.writer.write(&self.line, p, clock, link));
        if sent.is_err() {
            self.flow = Flow::Unplayable;
        }
        sent
    }
}

impl Writer {
    fn write(
        &mut self,
        line: &Line,
        packet: &Forwarded,
        clock: &Clock,
        link: &mut Link,
    ) -> Result<(), Unplayable> {
        let format = &packet.format;
        let payload_type = self.payload_type(line, format)?;
        if packet.payload.is_empty() && self.rewriter.skip(packet) {
            return Ok(());
        }
        let Some(stamp) = self.rewriter.stamp(packet, link.now) else { return Ok(()) };
        let captured = clock.instant_of(stamp.room_time);
        if captured > link.now + *link.report_lag {
            *link.report_lag = captured - link.now + REPORT_LAG_MARGIN;
        }
        let payload = match (format.codec, stamp.ids) {
            (Codec::Vp9, Some(ids)) => ids.write_into_vp9(&packet.payload),
            _ => packet.payload.clone(),
        };
        let marker = packet.frame_end && line.kind == Kind::Video;
        let outgoing = OutgoingRtp {
            payload_type,
            payload,
            sequence: stamp.sequence,
            timestamp: stamp.timestamp,
            captured: captured.checked_sub(*link.report_lag).unwrap_or(link.now),
            marker,
            audio_level: packet.audio_level,
            rotation: (marker && self.ever_rotated).then_some(format.rotation),
            vp8_ids: stamp.ids.filter(|_| format.codec == Codec::Vp8),
        };
        link.connection.write(line.id, outgoing);
        Ok(())
    }

    fn payload_type(
        &mut self,
        line: &Line,
        format: &Arc<Format>,
    ) -> Result<PayloadType, Unplayable> {
        if let Some((known, payload_type)) = &self.payload_type
            && Arc::ptr_eq(known, format)
        {
            return Ok(*payload_type);
        }
        let payload_type = line.payload_types.for_format(format).ok_or(Unplayable)?;
        self.payload_type = Some((format.clone(), payload_type));
        self.ever_rotated |= format.rotation != Rotation::Upright;
        Ok(payload_type)
    }
}

/// The largest picture that is being sent.
fn best_variant(tap: &Tap) -> Option<&Variant> {
    tap.track().variants().iter().rev().max_by_key(|variant| {
        let format = variant.format();
        (variant.paused().is_none(), u64::from(format.width) * u64::from(format.height))
    })
}
