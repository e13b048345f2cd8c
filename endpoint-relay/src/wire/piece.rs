//! A piece of one variant's media: a head, and then its packets and changes.

use bytes::{Buf, BufMut, Bytes};
use serde::{Deserialize, Serialize};
use tympan_engine::{EndpointError, Format, Packet, Pause, RoomTime};

const PACKET: u8 = 0;
const CHANGE: u8 = 1;
/// More than what precedes a packet's payload.
const PACKET_HEAD: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Head {
    pub(crate) reading: u64,
    /// Counts the pieces of the reading.
    pub(crate) number: u64,
    /// Whether it follows no piece: it is the first, or the earlier ones have been given up.
    pub(crate) is_fresh: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Change {
    Format(Format),
    Paused(Option<Pause>),
    Discontinuity,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Entry {
    Packet(Packet),
    Change(Change),
}

impl Entry {
    pub(crate) fn encode(&self) -> Result<Bytes, EndpointError> {
        let packet = match self {
            Self::Packet(packet) => packet,
            Self::Change(change) => {
                return Ok([vec![CHANGE], serde_json::to_vec(change)?].concat().into());
            }
        };
        let flags = [
            packet.frame_start,
            packet.frame_end,
            packet.keyframe,
            packet.up_switch,
            packet.decode_time.is_some(),
            packet.audio_level.is_some(),
        ];
        let flags = flags.into_iter().rev().fold(0, |all, flag| all << 1 | u8::from(flag));
        let mut out = Vec::with_capacity(PACKET_HEAD + packet.payload.len());
        out.extend([PACKET, flags, packet.temporal_layer]);
        out.put_u64(packet.sequence);
        let times =
            [packet.time, packet.room_time.as_nanos()].into_iter().chain(packet.decode_time);
        times.for_each(|time| out.put_i64(time));
        out.extend(packet.audio_level);
        out.extend_from_slice(&packet.payload);
        Ok(out.into())
    }

    pub(crate) fn decode(mut bytes: Bytes) -> Result<Self, EndpointError> {
        if bytes.try_get_u8()? == CHANGE {
            return Ok(Self::Change(serde_json::from_slice(&bytes)?));
        }
        let (flags, temporal_layer) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
        let [frame_start, frame_end, keyframe, up_switch, has_decode_time, has_level] =
            std::array::from_fn(|bit| flags >> bit & 1 == 1);
        let (sequence, time) = (bytes.try_get_u64()?, bytes.try_get_i64()?);
        let room_time = RoomTime::from_nanos(bytes.try_get_i64()?);
        let decode_time = has_decode_time.then(|| bytes.try_get_i64()).transpose()?;
        let audio_level = has_level.then(|| bytes.try_get_u8()).transpose()?;
        let mut packet = Packet::new(bytes, sequence, time, room_time);
        (packet.frame_start, packet.frame_end, packet.keyframe) =
            (frame_start, frame_end, keyframe);
        (packet.temporal_layer, packet.up_switch) = (temporal_layer, up_switch);
        (packet.decode_time, packet.audio_level) = (decode_time, audio_level);
        Ok(Self::Packet(packet))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_packet_comes_back_whole_and_a_cut_one_is_an_error() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let payload = vec![random.u8(..); random.usize(..20)];
            let room_time = RoomTime::from_nanos(random.i64(..));
            let mut packet = Packet::new(payload, random.u64(..), random.i64(..), room_time);
            [packet.frame_start, packet.frame_end, packet.keyframe, packet.up_switch] =
                [(); 4].map(|()| random.bool());
            packet.temporal_layer = random.u8(..);
            packet.decode_time = random.bool().then(|| random.i64(..));
            packet.audio_level = random.bool().then(|| random.u8(..));
            let (payload, entry) = (packet.payload.len(), Entry::Packet(packet));
            let bytes = entry.encode().unwrap();
            assert!(Entry::decode(bytes.slice(..random.usize(..bytes.len() - payload))).is_err());
            assert_eq!(Entry::decode(bytes).unwrap(), entry);
        }
    }
}
