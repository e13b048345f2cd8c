//! Packets (§3).

use bytes::{Buf, BufMut};

pub(crate) const HEADER_SIZE: usize = 16;

/// Control types (§3.2).
pub(crate) const HANDSHAKE: u16 = 0;
pub(crate) const KEEP_ALIVE: u16 = 1;
pub(crate) const ACK: u16 = 2;
pub(crate) const NAK: u16 = 3;
pub(crate) const SHUTDOWN: u16 = 5;
pub(crate) const ACKACK: u16 = 6;
pub(crate) const USER_DEFINED: u16 = 0x7fff;

const CONTROL: u32 = 1 << 31;
/// In a data packet's second word: it is a whole message, and has been sent before.
const SOLO: u32 = 3 << 30;
const RETRANSMITTED: u32 = 1 << 26;

/// A sequence number, of 31 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sequence(u32);

impl Sequence {
    pub(crate) fn new(word: u32) -> Self {
        Self(word & !CONTROL)
    }

    pub(crate) fn word(self) -> u32 {
        self.0
    }

    pub(crate) fn plus(self, count: usize) -> Self {
        Self::new(self.0.wrapping_add(count as u32))
    }

    /// How far it is after `earlier`; `None` if it is before.
    pub(crate) fn since(self, earlier: Self) -> Option<usize> {
        Some(Self::new(self.0.wrapping_sub(earlier.0)).0 as usize).filter(|step| *step < 1 << 30)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Packet<'a> {
    /// `key` is 0 for none, 1 for the even one and 2 for the odd.
    Data {
        sequence: Sequence,
        key: u8,
        message: u32,
        payload: &'a [u8],
    },
    Control {
        kind: u16,
        subtype: u16,
        info: u32,
        body: &'a [u8],
    },
}

impl<'a> Packet<'a> {
    /// One with nothing to say still has a word, as libsrt expects.
    pub(crate) fn control(kind: u16, info: u32, body: &'a [u8]) -> Self {
        Self::Control { kind, subtype: 0, info, body: if body.is_empty() { &[0; 4] } else { body } }
    }

    /// The socket that it is for, and the packet.
    pub(crate) fn parse(datagram: &'a [u8]) -> Option<(u32, Self)> {
        let (mut header, body) = datagram.split_at_checked(HEADER_SIZE)?;
        let [first, info, _timestamp, socket] = [(); 4].map(|()| header.get_u32());
        let packet = match first & CONTROL {
            0 => Self::Data {
                sequence: Sequence(first),
                key: (info >> 27) as u8 & 3,
                message: info,
                payload: body,
            },
            _ => Self::Control {
                kind: (first >> 16) as u16 & 0x7fff,
                subtype: first as u16,
                info,
                body,
            },
        };
        Some((socket, packet))
    }

    /// `timestamp` is in microseconds since the connection began.
    pub(crate) fn write(self, timestamp: u32, socket: u32) -> Vec<u8> {
        let (first, info, body) = match self {
            Self::Data { sequence, key, message, payload } => {
                (sequence.0, SOLO | u32::from(key) << 27 | message & (RETRANSMITTED - 1), payload)
            }
            Self::Control { kind, subtype, info, body } => {
                (CONTROL | u32::from(kind) << 16 | u32::from(subtype), info, body)
            }
        };
        let mut datagram = Vec::with_capacity(HEADER_SIZE + body.len());
        [first, info, timestamp, socket].into_iter().for_each(|word| datagram.put_u32(word));
        datagram.put_slice(body);
        datagram
    }
}

pub(crate) fn mark_retransmitted(datagram: &mut [u8]) {
    datagram[4] |= (RETRANSMITTED >> 24) as u8;
}

pub(crate) fn words(body: &[u8]) -> impl Iterator<Item = u32> {
    body.as_chunks().0.iter().copied().map(u32::from_be_bytes)
}

pub(crate) fn from_words(words: impl IntoIterator<Item = u32>) -> Vec<u8> {
    words.into_iter().flat_map(u32::to_be_bytes).collect()
}

/// A loss list (appendix A), from runs with both their ends.
pub(crate) fn write_losses(runs: &[(Sequence, Sequence)]) -> Vec<u8> {
    from_words(runs.iter().flat_map(|(first, last)| {
        (first != last).then_some(first.0 | CONTROL).into_iter().chain([last.0])
    }))
}

pub(crate) fn read_losses(body: &[u8]) -> impl Iterator<Item = (Sequence, Sequence)> {
    let mut words = words(body);
    std::iter::from_fn(move || {
        let first = words.next()?;
        Some((
            Sequence::new(first),
            Sequence::new(if first & CONTROL == 0 { first } else { words.next()? }),
        ))
    })
}
