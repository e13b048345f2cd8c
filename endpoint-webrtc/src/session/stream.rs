//! The one RTP stream of a media section, whatever is sent in it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tympan_engine::{Clock, Codec, Format, Kind, RoomTime, Rotation, TrackId};

use super::bandwidth::Bandwidth;
use super::feed::{Feed, Forwarded};
use super::rewriter::Rewriter;
use super::temporal::TemporalFilter;
use crate::rtc::{Connection, Line, OutgoingRtp, PayloadType};

/// Receivers take a larger jump in sequence numbers for a broken stream (RFC 3550, A.1).
const MAX_DROPOUT: u64 = 3_000;
/// Added when the lag of reports has to grow, so that jitter does not move it again.
const REPORT_LAG_MARGIN: Duration = Duration::from_millis(50);

/// What the sections of one viewer share.
pub(super) struct SendContext<'a> {
    pub(super) connection: &'a mut Connection,
    pub(super) now: Instant,
    pub(super) bandwidth: &'a Bandwidth,
    /// How far behind room time our sender reports are. Media can be ahead of the room's clock,
    /// and a report cannot speak of the future.
    pub(super) report_lag: &'a mut Duration,
}

/// The viewer cannot decode the format that its track has changed to.
pub(super) struct Unplayable;

pub(super) struct Stream {
    line: Line,
    rewriter: Rewriter,
    filter: TemporalFilter,
    payload_type: Option<(Arc<Format>, PayloadType)>,
    ever_rotated: bool,
}

impl Stream {
    pub(super) fn new(line: Line) -> Self {
        // Below 32,768, so that a loss at the very start cannot hide a wrap from SRTP.
        let rewriter = Rewriter::new(fastrand::u16(..0x8000), fastrand::u32(..));
        let filter = TemporalFilter::default();
        Self { line, rewriter, filter, payload_type: None, ever_rotated: false }
    }

    pub(super) fn line(&self) -> &Line {
        &self.line
    }

    /// The section has been negotiated anew.
    pub(super) fn set_line(&mut self, line: Line) {
        (self.line, self.payload_type) = (line, None);
    }

    /// Goes on with `first`. What lies between it and `newest` is in the past, and is hurried.
    pub(super) fn splice(
        &mut self,
        track: TrackId,
        first: &Forwarded,
        newest: &Forwarded,
        now: Instant,
    ) {
        self.rewriter.splice(track, first, newest, now);
        self.filter = TemporalFilter::default();
    }

    /// Whether too much is missing before `packet` to go on without a splice.
    pub(super) fn is_cut_off(&self, packet: &Forwarded) -> bool {
        self.rewriter.gap_before(packet) > MAX_DROPOUT
    }

    pub(super) fn has_yet_to_reach(&self, time: RoomTime) -> bool {
        self.rewriter.reached().is_none_or(|reached| reached < time)
    }

    /// Sends these packets of `feed`, but for the frames above temporal layer `temporal`.
    pub(super) fn send(
        &mut self,
        packets: &[Forwarded],
        temporal: u8,
        feed: &Feed,
        link: &mut SendContext,
    ) -> Result<(), Unplayable> {
        for packet in packets {
            if !packet.payload.is_empty() && self.filter.passes(packet, temporal) {
                self.write(packet, feed.clock(), link)?;
            } else if !self.rewriter.skip(packet) {
                // Its number has been kept free, and the viewer would ask for it in vain.
                self.write(&packet.emptied(), feed.clock(), link)?;
            }
        }
        if self.filter.needs_keyframe() {
            feed.request_keyframe();
        }
        Ok(())
    }

    fn write(
        &mut self,
        packet: &Forwarded,
        clock: &Clock,
        link: &mut SendContext,
    ) -> Result<(), Unplayable> {
        let format = &packet.format;
        let payload_type = self.payload_type(format)?;
        let Some(stamp) = self.rewriter.stamp(packet, link.now) else { return Ok(()) };
        let captured = clock.instant_of(stamp.room_time);
        if captured > link.now + *link.report_lag {
            *link.report_lag = captured - link.now + REPORT_LAG_MARGIN;
        }
        let payload = match (format.codec, stamp.ids) {
            (Codec::Vp9, Some(ids)) => ids.write_into_vp9(&packet.payload),
            _ => packet.payload.clone(),
        };
        let marker = packet.frame_end && self.line.kind == Kind::Video;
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
        link.connection.write(self.line.id, outgoing);
        Ok(())
    }

    fn payload_type(&mut self, format: &Arc<Format>) -> Result<PayloadType, Unplayable> {
        if let Some((known, payload_type)) = &self.payload_type
            && Arc::ptr_eq(known, format)
        {
            return Ok(*payload_type);
        }
        let payload_type = self.line.payload_types.for_format(format).ok_or(Unplayable)?;
        self.payload_type = Some((format.clone(), payload_type));
        self.ever_rotated |= format.rotation != Rotation::Upright;
        Ok(payload_type)
    }
}
