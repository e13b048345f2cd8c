//! Cuts the payloads of a sender that knows nothing of a viewer's network down to our own size.

use bytes::Bytes;
use tympan_engine::{Codec, Format, Packet, RoomTime};

use super::Received;
use crate::bitstream::aac_ticks;
use crate::bitstream::nal::Syntax;
use crate::payload::{TARGET_SIZE, aac, h26x};
use crate::{Frame, Packetizer};

/// Numbers the pieces as it goes, and so needs its packets in order.
#[derive(Debug)]
pub(crate) struct Recutter {
    format: Format,
    /// How many more packets have gone out than came in.
    added: u16,
}

impl Recutter {
    pub(crate) fn new(format: Format) -> Self {
        Self { format, added: 0 }
    }

    /// Gives the packet's pieces, or the packet itself if it is small or cannot be cut.
    pub(crate) fn push(&mut self, mut received: Received, mut out: impl FnMut(Received)) {
        received.sequence = received.sequence.wrapping_add(self.added);
        // A packet of AAC can last half a second, and its arrival tells when its last unit ended.
        let is_large = received.payload.len() > TARGET_SIZE || self.format.codec == Codec::Aac;
        let pieces = is_large.then(|| self.cut(&received.payload)).flatten().unwrap_or_default();
        let Some(last) = pieces.len().checked_sub(1) else { return out(received) };
        if self.format.codec == Codec::Aac && pieces[last].time > 0 {
            let unit = aac_ticks(&self.format);
            received.arrival = received.arrival.add_ticks(-unit, self.format.clock_rate);
        }
        self.added = self.added.wrapping_add(last as u16);
        let last_time = pieces[last].time;
        for (index, piece) in pieces.into_iter().enumerate() {
            let rest = RoomTime::ZERO.add_ticks(last_time - piece.time, self.format.clock_rate);
            out(Received {
                payload: piece.payload,
                sequence: received.sequence.wrapping_add(index as u16),
                timestamp: received.timestamp.wrapping_add(piece.time as u32),
                followed_by: rest.since(RoomTime::ZERO),
                marker: if index == last { received.marker } else { piece.frame_end },
                ..received
            });
        }
    }

    /// The pieces, with times that count from the payload's.
    fn cut(&self, payload: &Bytes) -> Option<Vec<Packet>> {
        if let Some(syntax) = Syntax::of(self.format.codec) {
            let pieces = h26x::recut(syntax, payload)?.into_iter().map(|piece| {
                let mut packet = Packet::new(piece, 0, 0, RoomTime::ZERO);
                packet.frame_end = false;
                packet
            });
            return Some(pieces.collect());
        }
        let (frames, ticks) = match self.format.codec {
            Codec::Aac => (aac::Units::default().push(payload, 0)?, aac_ticks(&self.format)),
            Codec::Opus | Codec::Pcm => (vec![payload.clone()], 0),
            _ => return None,
        };
        let mut packetizer = Packetizer::new(self.format.clone());
        let mut pieces = Vec::new();
        for (index, data) in (0..).zip(frames) {
            let frame = Frame::new(data, index * ticks, RoomTime::ZERO);
            pieces.extend(packetizer.packetize(&frame).ok()?);
        }
        Some(pieces)
    }
}
