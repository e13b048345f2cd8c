//! The bytes of an RTP packet (RFC 3550 §5.1).

use std::sync::Arc;

use tympan_engine::Rotation;

use super::Extensions;
use crate::picture_ids::PictureIds;

const VERSION: u8 = 0x80;
const PADDED: u8 = 0x20;
const EXTENDED: u8 = 0x10;
const FIXED_HEADER: usize = 12;
/// The most that a packet's last byte can count.
const PADDING: u8 = 255;
/// A redundant block's age has 14 bits, and its size 10 (RFC 2198 §3).
const RED_AGE_BITS: u32 = 14;
const RED_SIZE_BITS: u32 = 10;
/// With redundancy, a payload is still to fit any path.
const LARGEST_RED: usize = 1_100;

/// A packet of media, whose payload all viewers share.
#[derive(Clone)]
pub(crate) struct OutgoingRtp {
    pub(crate) payload_type: u8,
    pub(crate) payload: Arc<[u8]>,
    pub(crate) sequence: u64,
    pub(crate) timestamp: u32,
    pub(crate) marker: bool,
    pub(crate) audio_level: Option<u8>,
    pub(crate) rotation: Option<Rotation>,
    /// What to write over the ids in a VP8 or VP9 payload.
    pub(crate) ids: Option<PictureIds>,
}

/// What differs between a packet and its retransmission.
#[derive(Clone, Copy)]
pub(super) struct Header<'a> {
    pub(super) payload_type: u8,
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    pub(super) twcc: u16,
    /// `None` once the peer knows the SSRC.
    pub(super) mid: Option<&'a str>,
    pub(super) ids: Extensions,
}

impl Header<'_> {
    /// Begins `datagram` anew, with what it takes of `packet`.
    pub(super) fn write(self, packet: &OutgoingRtp, datagram: &mut Vec<u8>) {
        // RFC 6464 §3, whose top bit tells of a voice.
        let level = packet.audio_level.map(|level| [level.min(127) | u8::from(level < 127) << 7]);
        let turns = packet.rotation.map(|rotation| [rotation.quarter_turns()]);
        self.write_fixed(packet.marker, packet.timestamp, datagram);
        self.write_extensions(level, turns, datagram);
    }

    /// The same for a packet of nothing but padding.
    pub(super) fn write_padding(self, timestamp: u32, datagram: &mut Vec<u8>) {
        self.write_fixed(false, timestamp, datagram);
        self.write_extensions(None, None, datagram);
        datagram[0] |= PADDED;
        datagram.resize(datagram.len() + usize::from(PADDING) - 1, 0);
        datagram.push(PADDING);
    }

    fn write_fixed(self, marker: bool, timestamp: u32, datagram: &mut Vec<u8>) {
        datagram.clear();
        datagram.extend([VERSION, u8::from(marker) << 7 | self.payload_type]);
        datagram.extend(self.sequence.to_be_bytes());
        datagram.extend(timestamp.to_be_bytes());
        datagram.extend(self.ssrc.to_be_bytes());
    }

    /// RFC 8285 §4.2, or §4.3 where an id needs a byte of its own.
    fn write_extensions(self, level: Option<[u8; 1]>, turns: Option<[u8; 1]>, to: &mut Vec<u8>) {
        let Extensions { mid, twcc, audio_level, orientation } = self.ids;
        let is_short = [mid, twcc, audio_level, orientation].iter().all(|id| *id < Some(15));
        to.extend(if is_short { [0xbe, 0xde, 0, 0] } else { [0x10, 0, 0, 0] });
        let mut add = |id: Option<u8>, value: Option<&[u8]>| {
            let (Some(id), Some(value)) = (id, value) else { return };
            match value.len() as u8 {
                size if is_short => to.push(id << 4 | (size - 1)),
                size => to.extend([id, size]),
            }
            to.extend(value);
        };
        add(twcc, Some(&self.twcc.to_be_bytes()));
        add(mid, self.mid.map(str::as_bytes));
        add(audio_level, level.as_ref().map(|it| &it[..]));
        add(orientation, turns.as_ref().map(|it| &it[..]));
        match (to.len() - FIXED_HEADER - 4).div_ceil(4) {
            0 => to.truncate(FIXED_HEADER),
            words => {
                to.resize(FIXED_HEADER + 4 + 4 * words, 0);
                (to[0], to[FIXED_HEADER + 3]) = (to[0] | EXTENDED, words as u8);
            }
        }
    }
}

impl OutgoingRtp {
    pub(super) fn write_payload(&self, datagram: &mut Vec<u8>) {
        let start = datagram.len();
        datagram.extend_from_slice(&self.payload);
        if let Some(ids) = self.ids {
            ids.write_into(&mut datagram[start..]);
        }
    }

    /// Whether RED can carry `earlier` along with this.
    pub(super) fn can_repeat(&self, earlier: &Self) -> bool {
        earlier.sequence + 1 == self.sequence
            && self.timestamp.wrapping_sub(earlier.timestamp) >> RED_AGE_BITS == 0
            && (1..1 << RED_SIZE_BITS).contains(&earlier.payload.len())
            && (1..LARGEST_RED - earlier.payload.len()).contains(&self.payload.len())
    }

    /// Writes what RED puts before this packet's payload (RFC 2198 §3).
    pub(super) fn write_redundancy(&self, earlier: &Self, datagram: &mut Vec<u8>) {
        let age = self.timestamp.wrapping_sub(earlier.timestamp);
        let followed = u32::from(0x80 | earlier.payload_type) << 24;
        let block = followed | age << RED_SIZE_BITS | earlier.payload.len() as u32;
        datagram.extend(block.to_be_bytes());
        datagram.push(self.payload_type);
        earlier.write_payload(datagram);
    }
}
