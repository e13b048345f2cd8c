//! Cuts the payloads of a sender that knows nothing of a viewer's network down to our own size,
//! and takes out the start codes and ADTS headers that cameras leave in them.

use bytes::Bytes;
use tympan_engine::{Codec, Format, Packet, RoomTime};

use super::Received;
use crate::bitstream::nal::Syntax;
use crate::bitstream::{Adts, aac_ticks};
use crate::payload::{TARGET_SIZE, aac, h26x, jpeg};
use crate::{Frame, Packetizer};

/// Numbers the pieces as it goes, and so needs its packets in order.
#[derive(Debug)]
pub(crate) struct Recutter {
    format: Format,
    /// How many more packets have gone out than came in.
    added: u16,
    next_sequence: Option<u16>,
    units: h26x::UnitCutter,
}

impl Recutter {
    pub(crate) fn new(format: Format) -> Self {
        Self { format, added: 0, next_sequence: None, units: h26x::UnitCutter::default() }
    }

    /// Gives the packet's pieces, or the packet itself if it is small or cannot be cut.
    pub(crate) fn push(&mut self, mut received: Received, mut out: impl FnMut(Received)) {
        if self.next_sequence.replace(received.sequence.wrapping_add(1)) != Some(received.sequence)
        {
            self.units.forget();
        }
        received.sequence = received.sequence.wrapping_add(self.added);
        let Some(pieces) = self.cut(&received.payload) else { return out(received) };
        let Some(last) = pieces.len().checked_sub(1) else {
            return self.added = self.added.wrapping_sub(1);
        };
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

    /// The pieces, with times that count from the payload's; `None` if it stays as it is.
    fn cut(&mut self, payload: &Bytes) -> Option<Vec<Packet>> {
        let of_picture = |piece| {
            let mut packet = Packet::new(piece, 0, 0, RoomTime::ZERO);
            packet.frame_end = false;
            packet
        };
        if let Some(syntax) = Syntax::of(self.format.codec) {
            return Some(self.units.cut(syntax, payload)?.into_iter().map(of_picture).collect());
        }
        let (frames, ticks) = match self.format.codec {
            // A packet of AAC can last half a second, and its arrival tells when its last unit ended.
            Codec::Aac => {
                (aac_units(payload).filter(|it| !it.is_empty())?, aac_ticks(&self.format))
            }
            _ if payload.len() <= TARGET_SIZE => return None,
            Codec::Jpeg => {
                return Some(
                    jpeg::recut(payload)?.into_iter().map(Bytes::from).map(of_picture).collect(),
                );
            }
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

/// Some cameras send ADTS frames in place of access units, and some in place of the whole payload.
fn aac_units(payload: &Bytes) -> Option<Vec<Bytes>> {
    let bare =
        |data: &Bytes| Some(Adts::all(data)?.iter().map(|it| data.slice_ref(it.unit)).collect());
    bare(payload).or_else(|| {
        let units = aac::Units::default().push(payload, 0)?;
        Some(units.into_iter().flat_map(|unit| bare(&unit).unwrap_or(vec![unit])).collect())
    })
}
