//! The stream: H.264 as far as a forwarder looks, at an exact rate, with numbered frames.

use std::time::Duration;

pub(crate) const FRAME_RATE: u32 = 30;
pub(crate) const FRAME_INTERVAL: Duration = Duration::from_nanos(1_000_000_000 / FRAME_RATE as u64);
/// The frames from one keyframe to the next.
pub(crate) const GROUP: usize = 60;

const BYTES_PER_GROUP: usize = 2_500_000 / 8 * GROUP / FRAME_RATE as usize;
/// A keyframe is the size of this many other frames.
const KEYFRAME_WEIGHT: usize = 5;
const FRAME_SIZE: usize = BYTES_PER_GROUP / (GROUP - 1 + KEYFRAME_WEIGHT);
const PAYLOAD_SIZE: usize = 1_200;
/// A frame ends with its number in this many decimal digits.
const DIGITS: usize = 8;

const SLICE: u8 = 1;
const KEYFRAME_SLICE: u8 = 5;
const SEQUENCE_PARAMETERS: u8 = 7;
const AGGREGATE: u8 = 24;
const FRAGMENT: u8 = 28;
const TYPE_MASK: u8 = 0x1f;
const IS_REFERENCE: u8 = 0x60;
const FIRST_FRAGMENT: u8 = 0x80;
const LAST_FRAGMENT: u8 = 0x40;

/// x264's parameter sets for constrained baseline at 1280 × 720.
const PARAMETER_SETS: [&[u8]; 2] = [
    b"\x67\x42\xc0\x1f\xd9\x00\x50\x05\xbb\x01\x10\x00\x00\x03\x00\x10\
      \x00\x00\x03\x03\xc0\xf1\x83\x24\x80",
    b"\x68\xcb\x83\xcb\x20",
];

pub(crate) fn is_keyframe(number: usize) -> bool {
    number.is_multiple_of(GROUP)
}

/// The RTP payloads of a frame: full ones and a short last one, as FFmpeg and OBS cut them.
pub(crate) fn payloads(number: usize) -> Vec<Vec<u8>> {
    let (slice_type, size) = match is_keyframe(number) {
        true => (KEYFRAME_SLICE, KEYFRAME_WEIGHT * FRAME_SIZE),
        false => (SLICE, FRAME_SIZE),
    };
    // The top bit makes this the first slice of its picture.
    let mut slice = vec![0x88; size - DIGITS];
    slice.extend(format!("{number:0DIGITS$}").bytes());

    let pieces = slice.chunks(PAYLOAD_SIZE - 2);
    let last = pieces.len() - 1;
    let fragments = pieces.enumerate().map(|(index, piece)| {
        let first = if index == 0 { FIRST_FRAGMENT } else { 0 };
        let last = if index == last { LAST_FRAGMENT } else { 0 };
        [&[IS_REFERENCE | FRAGMENT, first | last | slice_type], piece].concat()
    });
    is_keyframe(number).then(parameter_sets).into_iter().chain(fragments).collect()
}

fn parameter_sets() -> Vec<u8> {
    let sized = PARAMETER_SETS.map(|set| [&(set.len() as u16).to_be_bytes(), set].concat());
    [vec![IS_REFERENCE | AGGREGATE], sized.concat()].concat()
}

/// Whether a frame begins with this payload, even if a server has cut the frame anew.
pub(crate) fn starts_frame(payload: &[u8]) -> bool {
    let [header, next, ..] = *payload else { return false };
    match header & TYPE_MASK {
        AGGREGATE | SEQUENCE_PARAMETERS => true,
        FRAGMENT => next == FIRST_FRAGMENT | SLICE,
        _ => false,
    }
}

/// The number in a frame's last payload.
pub(crate) fn frame_number(payload: &[u8]) -> Option<usize> {
    str::from_utf8(payload.last_chunk::<DIGITS>()?).ok()?.parse().ok()
}
