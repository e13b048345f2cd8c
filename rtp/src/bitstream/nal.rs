//! NAL units, as H.264 and H.265 share them.

use std::iter;
use std::sync::LazyLock;

use memchr::memmem::Finder;
use tympan_engine::Codec;

use super::bits::take_prefixed;

/// Which of the two standards a NAL unit follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Syntax {
    H264,
    H265,
}

/// What a NAL unit is for. Parameter sets sort in the order that a decoder needs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Vps,
    Sps,
    Pps,
    Delimiter,
    KeySlice,
    Slice,
    Other,
}

impl Role {
    pub(crate) fn is_parameter_set(self) -> bool {
        self <= Self::Pps
    }
}

impl Syntax {
    pub(crate) fn of(codec: Codec) -> Option<Self> {
        match codec {
            Codec::H264 => Some(Self::H264),
            Codec::H265 => Some(Self::H265),
            _ => None,
        }
    }

    pub(crate) fn header_len(self) -> usize {
        match self {
            Self::H264 => 1,
            Self::H265 => 2,
        }
    }

    /// The `nal_unit_type` in a header's first byte.
    pub(crate) fn unit_type(self, first_byte: u8) -> u8 {
        match self {
            Self::H264 => first_byte & 0x1f,
            Self::H265 => first_byte >> 1 & 0x3f,
        }
    }

    /// A header's first byte with another `nal_unit_type`.
    pub(crate) fn retype(self, first_byte: u8, unit_type: u8) -> u8 {
        match self {
            Self::H264 => first_byte & 0xe0 | unit_type & 0x1f,
            Self::H265 => first_byte & 0x81 | (unit_type & 0x3f) << 1,
        }
    }

    pub(crate) fn role(self, unit: &[u8]) -> Role {
        let Some(&first_byte) = unit.first() else { return Role::Other };
        match (self, self.unit_type(first_byte)) {
            (Self::H264, 1..=4) | (Self::H265, 0..=9) => Role::Slice,
            (Self::H264, 5) | (Self::H265, 16..=21) => Role::KeySlice,
            (Self::H265, 32) => Role::Vps,
            (Self::H264, 7) | (Self::H265, 33) => Role::Sps,
            (Self::H264, 8) | (Self::H265, 34) => Role::Pps,
            (Self::H264, 9) | (Self::H265, 35) => Role::Delimiter,
            _ => Role::Other,
        }
    }

    /// Whether a frame is the kind of keyframe across which nothing refers back.
    pub(crate) fn is_idr(self, frame: &[u8]) -> bool {
        let mut types = units(frame).filter_map(|unit| Some(self.unit_type(*unit.first()?)));
        types.any(|unit_type| matches!((self, unit_type), (Self::H264, 5) | (Self::H265, 19 | 20)))
    }

    /// The parameter sets that a decoder cannot start without.
    pub(crate) fn needed_sets(self) -> &'static [Role] {
        match self {
            Self::H264 => &[Role::Sps, Role::Pps],
            Self::H265 => &[Role::Vps, Role::Sps, Role::Pps],
        }
    }
}

/// The units of a length-prefixed frame, as far as their lengths are sound.
pub(crate) fn units(mut frame: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    iter::from_fn(move || take_prefixed::<4>(&mut frame))
}

/// Whether the lengths in a frame add up to its size.
pub(crate) fn is_length_prefixed(frame: &[u8]) -> bool {
    units(frame).map(|unit| 4 + unit.len()).sum::<usize>() == frame.len()
}

/// Appends a unit to a length-prefixed frame.
pub(crate) fn put_unit(frame: &mut Vec<u8>, unit: &[u8]) {
    frame.extend((unit.len() as u32).to_be_bytes());
    frame.extend_from_slice(unit);
}

/// The units of an Annex B stream.
pub(crate) fn annex_b_units(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    split_at_start_codes(split_at_start_code(stream).map_or(&[], |(_, rest)| rest))
}

pub(crate) fn split_at_start_code(data: &[u8]) -> Option<(&[u8], &[u8])> {
    static START_CODE: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0, 0, 1]));
    START_CODE.find(data).map(|at| (&data[..at], &data[at + 3..]))
}

/// A frame with one unit after each length, if it is not that already. Phones and cameras write
/// several units with start codes between them as one, and some muxers no lengths at all.
pub(crate) fn separated(frame: &[u8]) -> Option<Vec<u8>> {
    let has_lengths = is_length_prefixed(frame);
    let is_wrong = match has_lengths {
        true => units(frame).any(|unit| split_at_start_code(unit).is_some()),
        false => frame.starts_with(&[0, 0, 0, 1]) || frame.starts_with(&[0, 0, 1]),
    };
    is_wrong.then(|| {
        let (glued, mut whole) =
            (if has_lengths { units(frame).collect() } else { vec![frame] }, Vec::new());
        glued.into_iter().flat_map(split_at_start_codes).for_each(|it| put_unit(&mut whole, it));
        whole
    })
}

/// What lies before, between and after the start codes in `data`.
pub(crate) fn split_at_start_codes(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(data);
    iter::from_fn(move || {
        let data = rest?;
        let parts = split_at_start_code(data);
        rest = parts.map(|(_, rest)| rest);
        Some(without_trailing_zeros(parts.map_or(data, |(unit, _)| unit)))
    })
    .filter(|unit| !unit.is_empty())
}

/// No unit ends in a zero: those belong to the byte stream that it was cut from.
pub(crate) fn without_trailing_zeros(unit: &[u8]) -> &[u8] {
    &unit[..unit.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

/// Removes the bytes that keep a unit's body from looking like a start code.
pub(crate) fn unescape(body: &[u8]) -> Vec<u8> {
    let kept = |&(at, _): &(usize, &u8)| !body[..=at].ends_with(&[0, 0, 3]);
    body.iter().enumerate().filter(kept).map(|(_, &byte)| byte).collect()
}

/// Puts them in.
pub(crate) fn escape(body: &[u8]) -> Vec<u8> {
    body.iter().fold(Vec::new(), |mut escaped, &byte| {
        escaped.extend((byte <= 3 && escaped.ends_with(&[0, 0])).then_some(3));
        escaped.push(byte);
        escaped
    })
}
