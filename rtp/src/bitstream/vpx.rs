//! The keyframe headers of VP8 and VP9, and the `vpcC` record.

use tympan_engine::ColourSpace;

use super::Description;
use super::bits::Bits;
use super::description::chroma_of;

const UNSPECIFIED: u8 = ColourSpace::UNSPECIFIED;
const CHROMA_420: u8 = 1;
const CHROMA_422: u8 = 2;
const CHROMA_444: u8 = 3;

struct Colour {
    depth: u8,
    chroma: u8,
    full_range: bool,
    matrix: u8,
}

/// Follows RFC 6386 §9.1.
pub(super) fn describe_vp8(frame: &[u8]) -> Option<Description> {
    let &[tag, _, _, 0x9d, 0x01, 0x2a, w0, w1, h0, h1] = frame.first_chunk()? else { return None };
    let size = |bytes| u32::from(u16::from_le_bytes(bytes) & 0x3fff);
    let colour = Colour { depth: 8, chroma: CHROMA_420, full_range: false, matrix: UNSPECIFIED };
    (tag & 1 == 0).then(|| describe(0, size([w0, w1]), size([h0, h1]), &colour))
}

/// Reads a VP9 frame's header up to its sync code, and gives the profile if it is a keyframe.
fn vp9_keyframe_profile(bits: &mut Bits) -> Option<u8> {
    let marker = bits.read(2)?;
    let profile = bits.small(1)? | bits.small(1)? << 1;
    bits.skip((profile == 3).into());
    let repeated_or_predicted = bits.read(2)?;
    bits.skip(2); // show_frame, error_resilient_mode
    (marker == 2 && repeated_or_predicted == 0 && bits.read(24)? == 0x49_8342).then_some(profile)
}

pub(crate) fn is_vp9_keyframe(frame: &[u8]) -> bool {
    vp9_keyframe_profile(&mut Bits::new(frame)).is_some()
}

/// Follows the VP9 specification's §6.2. `shown` is the size of a layer that builds on this frame.
pub(super) fn describe_vp9(frame: &[u8], shown: Option<(u32, u32)>) -> Option<Description> {
    const RGB: u8 = 7;
    let mut bits = Bits::new(frame);
    let profile = vp9_keyframe_profile(&mut bits)?;
    let depth = if profile >= 2 { 10 + 2 * bits.small(1)? } else { 8 };
    let space = bits.small(3)?;
    let full_range = space == RGB || bits.flag()?;
    let chroma = match profile & 1 {
        0 => CHROMA_420,
        _ if space != RGB && bits.flag()? => [CHROMA_422, CHROMA_420][usize::from(bits.flag()?)],
        _ => {
            bits.skip((space != RGB).into());
            CHROMA_444
        }
    };
    bits.skip((profile & 1).into());
    let matrix = [UNSPECIFIED, 5, 1, 6, 7, 9, UNSPECIFIED, 0][usize::from(space)];
    let (width, height) = shown.unwrap_or((bits.read(16)? + 1, bits.read(16)? + 1));
    Some(describe(profile, width, height, &Colour { depth, chroma, full_range, matrix }))
}

fn describe(profile: u8, width: u32, height: u32, colour: &Colour) -> Description {
    let packed = colour.depth << 4 | colour.chroma << 1 | u8::from(colour.full_range);
    let mut config = vec![1, 0, 0, 0, profile, level(u64::from(width) * u64::from(height)), packed];
    config.extend([UNSPECIFIED, UNSPECIFIED, colour.matrix, 0, 0]);
    describe_record(config, width, height)
}

/// `config` is a whole `vpcC`, which has no size.
pub(super) fn describe_record(config: Vec<u8>, width: u32, height: u32) -> Description {
    let [profile, _, packed, primaries, transfer, matrix] = [4, 5, 6, 7, 8, 9].map(|at| config[at]);
    Description {
        width,
        height,
        profile,
        bit_depth: packed >> 4,
        chroma: chroma_of((packed >> 1 & 7).max(CHROMA_420)),
        colour: ColourSpace { primaries, transfer, matrix, full_range: packed & 1 == 1 },
        config,
        ..Description::default()
    }
}

/// The lowest level that allows the picture's size. The stream itself does not name one.
fn level(pixels: u64) -> u8 {
    match pixels {
        ..=36_864 => 10,
        36_865..=73_728 => 11,
        73_729..=122_880 => 20,
        122_881..=245_760 => 21,
        245_761..=552_960 => 30,
        552_961..=983_040 => 31,
        983_041..=2_228_224 => 40,
        2_228_225..=8_912_896 => 50,
        _ => 60,
    }
}
