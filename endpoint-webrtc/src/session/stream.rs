//! The one RTP stream of a media section, whatever is sent in it.

use std::sync::Arc;
use std::time::Instant;

use tympan_engine::{Format, Kind, RoomTime, Rotation, TrackId};

use super::bandwidth::Bandwidth;
use super::feed::{Feed, Forwarded};
use super::rewriter::{Rewriter, Stamp};
use super::temporal::TemporalFilter;
use crate::rtc::{Line, PayloadType};
use crate::send::{OutgoingRtp, Sender};

/// Receivers take a larger jump in sequence numbers for a broken stream (RFC 3550 §A.1).
const MAX_DROPOUT: u64 = 3_000;

/// What the sections of one viewer share.
pub(super) struct SendContext<'a> {
    pub(super) sender: &'a mut Sender,
    pub(super) now: Instant,
    pub(super) bandwidth: &'a Bandwidth,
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
        let mut last = None;
        for packet in packets {
            if !packet.payload.is_empty() && self.filter.passes(packet, temporal) {
                last = self.write(packet, link)?.map(|it| (it, packet.format.clock_rate)).or(last);
            } else if !self.rewriter.skip(packet) {
                // Its number has been kept free, and the viewer would ask for it in vain.
                self.write(&packet.emptied(), link)?;
            }
        }
        if let Some((stamp, clock_rate)) = last {
            let captured = feed.clock().instant_of(stamp.room_time);
            link.sender.set_clock(self.line.id.0, stamp.timestamp, clock_rate, captured);
        }
        if self.filter.needs_keyframe() {
            feed.request_keyframe();
        }
        Ok(())
    }

    fn write(
        &mut self,
        packet: &Forwarded,
        link: &mut SendContext,
    ) -> Result<Option<Stamp>, Unplayable> {
        let PayloadType(payload_type) = self.payload_type(&packet.format)?;
        let Some(stamp) = self.rewriter.stamp(packet, link.now) else { return Ok(None) };
        let marker = packet.frame_end && self.line.kind == Kind::Video;
        let outgoing = OutgoingRtp {
            payload_type,
            payload: packet.payload.clone(),
            sequence: stamp.sequence,
            timestamp: stamp.timestamp,
            marker,
            audio_level: packet.audio_level,
            rotation: (marker && self.ever_rotated).then_some(packet.format.rotation),
            ids: stamp.ids,
        };
        link.sender.write(self.line.id.0, outgoing, link.now);
        Ok(Some(stamp))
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
