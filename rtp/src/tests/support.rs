//! Made-up media, and the receiving end of a simulated network.

use std::iter;
use std::sync::Arc;

use bytes::Bytes;
use fastrand::Rng;
use tympan_engine::{Codec, Format, Item, Packet, RoomTime};

use crate::bitstream::nal::put_unit;
use crate::ingest::stream::Stream;
use crate::{Assembler, Frame, Packetizer, Received, SenderClock};

/// Constrained Baseline at 320×240, and at 640×480.
pub(super) const SPS: &[u8] = &[0x67, 0x42, 0xc0, 0x1e, 0xda, 0x05, 0x07, 0xe4];
pub(super) const LARGER_SPS: &[u8] = &[0x67, 0x42, 0xc0, 0x1e, 0xda, 0x02, 0x80, 0xf6, 0x40];
pub(super) const PPS: &[u8] = &[0x68, 0xce, 0x3c, 0x80];
pub(super) const DELIMITER: &[u8] = &[0x09, 0x10];
pub(super) const SEI: &[u8] = &[0x06, 0x05, 0x01, 0x00, 0x80];
pub(super) const IDR: &[u8] = &[0x65, 0x88, 1];
pub(super) const SECOND_IDR_SLICE: &[u8] = &[0x65, 0x20, 2];
pub(super) const SLICE: &[u8] = &[0x41, 0x9a, 3];

pub(super) fn ms(milliseconds: i64) -> RoomTime {
    RoomTime::from_nanos(milliseconds * 1_000_000)
}

pub(super) fn opus() -> Format {
    Format::audio(Codec::Opus, 48_000, 2)
}

pub(super) fn length_prefixed(units: &[&[u8]]) -> Bytes {
    let mut frame = Vec::new();
    units.iter().for_each(|unit| put_unit(&mut frame, unit));
    frame.into()
}

pub(super) fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    iter::repeat_with(|| rng.u8(..)).take(len).collect()
}

/// H.264 of noise at 25 frames a second, with a keyframe every `gop` frames.
pub(super) fn noisy_h264(rng: &mut Rng, count: i64, gop: i64) -> Vec<Frame> {
    let frames = (0..count).map(|index| {
        let keyframe = index % gop == 0;
        let len = rng.usize(..4_000);
        let slice = [if keyframe { IDR } else { SLICE }, &noise(rng, len)].concat();
        let units: &[&[u8]] = if keyframe { &[SPS, PPS, &slice] } else { &[&slice] };
        Frame::new(length_prefixed(units), index * 3_600, ms(index * 40)).with_keyframe(keyframe)
    });
    frames.collect()
}

pub(super) fn packetize(format: &Format, frames: &[Frame]) -> Vec<Packet> {
    let mut packetizer = Packetizer::new(format.clone());
    frames.iter().flat_map(|frame| packetizer.packetize(frame).unwrap()).collect()
}

/// A packet as a sender would put it on the wire, with both counters just short of their wrap.
pub(super) fn on_wire(packet: &Packet, arrival: RoomTime) -> Received {
    let timestamp = (packet.time as u32).wrapping_sub(20_000);
    Received::new(packet.payload.clone(), 7, packet.sequence + 65_520, timestamp, arrival)
        .marker(packet.frame_end)
}

/// The payload and header of an RTP packet.
pub(super) fn parse_rtp(datagram: &[u8], arrival: RoomTime) -> Received {
    let word = |at: usize| u32::from_be_bytes(datagram[at..at + 4].try_into().unwrap());
    let mut start = 12 + 4 * usize::from(datagram[0] & 0x0f);
    if datagram[0] & 0x10 != 0 {
        start += 4 + 4 * usize::from(word(start) as u16);
    }
    let padding = if datagram[0] & 0x20 == 0 { 0 } else { datagram[datagram.len() - 1].into() };
    let payload = datagram[start..datagram.len() - padding].to_vec();
    Received::new(payload, word(8), word(0) as u16, word(4), arrival).marker(datagram[1] >= 0x80)
}

/// An ingest, and all that it has written.
pub(super) struct Receiver {
    pub(super) stream: Stream,
    pub(super) items: Vec<Item>,
    arrivals: Vec<RoomTime>,
    format: Format,
}

impl Receiver {
    pub(super) fn new(format: Format) -> Self {
        Self::on(format, &SenderClock::new())
    }

    pub(super) fn on(format: Format, clock: &SenderClock) -> Self {
        let stream = Stream::new(format.clone(), clock);
        Self { stream, items: Vec::new(), arrivals: Vec::new(), format }
    }

    pub(super) fn push(&mut self, received: Received) {
        let arrival = received.arrival;
        self.stream.push(received, &mut |item| self.items.push(item));
        self.arrivals.resize(self.items.len(), arrival);
    }

    pub(super) fn packets(&self) -> Vec<Packet> {
        media(&self.items)
    }

    pub(super) fn discontinuities(&self) -> usize {
        self.items.iter().filter(|item| **item == Item::Discontinuity).count()
    }

    /// What a reader that keeps up makes of it.
    pub(super) fn assemble(&self) -> Vec<Item<Frame>> {
        let mut assembler = assembler_of(&self.format);
        for (item, &now) in iter::zip(&self.items, &self.arrivals) {
            assembler.expire(now);
            assembler.push(item.clone(), now);
        }
        assembler.flush();
        drain(&mut assembler)
    }
}

pub(super) fn assembler_of(format: &Format) -> Assembler {
    let mut assembler = Assembler::new();
    assembler.push(Item::Format(Arc::new(format.clone())), RoomTime::ZERO);
    assembler
}

pub(super) fn drain(assembler: &mut Assembler) -> Vec<Item<Frame>> {
    iter::from_fn(|| assembler.pop()).collect()
}

pub(super) fn media<M: Clone>(items: &[Item<M>]) -> Vec<M> {
    items.iter().cloned().filter_map(|item| item.into_media::<()>().ok()).collect()
}

pub(super) fn formats<M>(items: &[Item<M>]) -> Vec<Format> {
    let formats = items.iter().filter_map(|item| match item {
        Item::Format(format) => Some(Format::clone(format)),
        _ => None,
    });
    formats.collect()
}

pub(super) fn assert_decodable_order(frames: &[Frame]) {
    for frame in frames {
        assert!(frame.decode_time <= frame.time && frame.room_decode_time <= frame.room_time);
    }
    for pair in frames.windows(2) {
        assert!(pair[0].decode_time < pair[1].decode_time);
        assert!(pair[0].room_decode_time < pair[1].room_decode_time);
    }
}
