//! The packets of one stream, as a camera or an encoder sends them.

use bytes::Bytes;
use rtp_types::RtpPacket;

use crate::numbering::Numbering;

/// What is sent on a stream, which is known by its place in the description.
pub(crate) enum Packet {
    Rtp(Rtp),
    Rtcp { stream: usize, compound: Bytes },
}

pub(crate) struct Rtp {
    pub(crate) stream: usize,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) marker: bool,
    pub(crate) payload: Bytes,
}

pub(crate) struct Inbound {
    stream: usize,
    payload_type: u8,
    may_be_late: bool,
    numbering: Numbering,
}

impl Inbound {
    /// Packets `may_be_late` over UDP.
    pub(crate) fn new(stream: usize, payload_type: u8, may_be_late: bool) -> Self {
        Self { stream, payload_type, may_be_late, numbering: Numbering::default() }
    }

    /// `None` for a packet that is passed over.
    pub(crate) fn read(&mut self, data: Bytes, is_rtcp: bool) -> Option<Packet> {
        let stream = self.stream;
        // Some cameras send reports on the RTP channel. RFC 5761 §4 tells them apart.
        if is_rtcp || matches!(data.get(1), Some(200..=204)) {
            return Some(Packet::Rtcp { stream, compound: data });
        }
        let packet = RtpPacket::parse(&data).ok()?;
        // RFC 3550 §5.1 has a receiver ignore types that it does not know.
        if packet.payload_type() != self.payload_type {
            self.numbering.pass_over(packet.sequence_number());
            return None;
        }
        Some(Packet::Rtp(Rtp {
            stream,
            sequence: self.numbering.number(
                packet.ssrc(),
                packet.sequence_number(),
                self.may_be_late,
            )?,
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
            payload: data.slice_ref(packet.payload()),
        }))
    }
}
