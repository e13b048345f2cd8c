//! The RTP payload formats: what one payload tells, and how payloads join into a frame.

pub(crate) mod aac;
pub(crate) mod av1;
mod descriptor;
pub(crate) mod h26x;
pub(crate) mod jpeg;
pub(crate) mod vp8;
pub(crate) mod vp9;

use std::mem;

pub use self::descriptor::VpxDescriptor;

use tympan_engine::Codec;

use crate::bitstream::nal::{Role, Syntax};
use crate::bitstream::superframe;

/// With RTP, its extensions, SRTP, UDP and IPv6 round it, this about fills the 1,280 bytes that
/// every IPv6 path carries. WebRTC stacks use the same.
pub(crate) const TARGET_SIZE: usize = 1_200;

/// What can be told from one payload alone. A malformed one tells nothing.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Facts {
    /// It looks like the first of a frame.
    pub(crate) begins_frame: bool,
    /// It holds coded picture, and not only what goes before one.
    pub(crate) picture: bool,
    /// It holds the first bytes of a keyframe's picture.
    pub(crate) key_start: bool,
    /// It holds some part of a keyframe's picture, for all that one payload shows.
    pub(crate) key_part: bool,
    /// It marks its frame as one at which a decoder can start, though that is no IDR picture.
    pub(crate) recovery_point: bool,
    /// It holds the first bytes of a picture, and whether that builds on no other.
    pub(crate) first_slice_is_intra: Option<bool>,
    /// The kinds of parameter set that it holds, a bit for each [`Role`].
    pub(crate) sets: u8,
    pub(crate) temporal_layer: Option<u8>,
    /// VP8's or VP9's count of pictures, where it has all of its 15 bits.
    pub(crate) picture_id: Option<u16>,
}

impl Facts {
    pub(crate) fn of(codec: Codec, payload: &[u8]) -> Self {
        let facts = match codec {
            Codec::H264 => Some(h26x::inspect(Syntax::H264, payload)),
            Codec::H265 => Some(h26x::inspect(Syntax::H265, payload)),
            Codec::Vp8 => vp8::inspect(payload),
            Codec::Vp9 => vp9::inspect(payload),
            Codec::Av1 => av1::inspect(payload),
            Codec::Jpeg => jpeg::inspect(payload),
            Codec::Aac => None,
            _ => Some(Self { begins_frame: true, ..Self::default() }),
        };
        facts.unwrap_or_default()
    }

    fn of_picture(begins_frame: bool, key: bool, temporal_layer: Option<u8>) -> Self {
        let key_start = begins_frame && key;
        let key_part = key_start;
        Self { begins_frame, picture: true, key_start, key_part, temporal_layer, ..Self::default() }
    }

    pub(crate) fn set_bit(role: Role) -> u8 {
        1 << role as u8
    }
}

/// Joins the payloads of one video frame, given in order.
#[derive(Debug, Default)]
pub(crate) struct Joiner {
    frame: Vec<u8>,
    /// Where in `frame` the unit begins that the next payload goes on with.
    open_unit: Option<usize>,
    /// Where in `frame` each of a VP9 picture's layers ends.
    layer_ends: Vec<usize>,
    /// The room to begin a frame with, which saves copying it as it grows.
    expected: usize,
    /// Where in `frame` a JPEG's scan begins.
    scan_start: usize,
}

impl Joiner {
    /// Adds a payload; `None` if it is malformed or does not follow from the one before.
    pub(crate) fn push(&mut self, codec: Codec, payload: &[u8]) -> Option<()> {
        self.frame.reserve(mem::take(&mut self.expected));
        match codec {
            Codec::H264 => h26x::join(Syntax::H264, payload, self),
            Codec::H265 => h26x::join(Syntax::H265, payload, self),
            Codec::Vp8 => vp8::join(payload, self),
            Codec::Vp9 => vp9::join(payload, self),
            Codec::Av1 => av1::join(payload, self),
            Codec::Jpeg => jpeg::join(payload, self),
            _ => None,
        }
    }

    /// The frame so far, without a unit that is not whole yet.
    pub(crate) fn head(&self) -> &[u8] {
        &self.frame[..self.open_unit.unwrap_or(self.frame.len())]
    }

    pub(crate) fn len(&self) -> usize {
        self.frame.len()
    }

    /// Takes the frame; `None` if it stops in the middle of a unit.
    pub(crate) fn finish(&mut self) -> Option<Vec<u8>> {
        let Self { mut frame, open_unit, layer_ends, .. } = mem::take(self);
        // An allocator keeps pages for each size that is in use, so there are to be few sizes.
        self.expected = (frame.len() + frame.len() / 4).next_power_of_two();
        if layer_ends.len() > 1 {
            frame = superframe::join(&frame, &layer_ends);
        }
        open_unit.is_none().then_some(frame)
    }
}

/// Cuts `data` into the fewest pieces of at most `room` bytes, all about as large, so that no
/// packet is spent on a few bytes. Tells of each whether it is the first, and the last.
fn pieces(data: &[u8], room: usize) -> impl ExactSizeIterator<Item = (&[u8], bool, bool)> {
    let size = data.len().div_ceil(data.len().div_ceil(room).max(1));
    let pieces = data.chunks(size.max(1));
    let count = pieces.len();
    pieces.enumerate().map(move |(index, piece)| (piece, index == 0, index + 1 == count))
}

/// `bit` if `set`, else nothing.
fn flag(set: bool, bit: u8) -> u8 {
    if set { bit } else { 0 }
}
