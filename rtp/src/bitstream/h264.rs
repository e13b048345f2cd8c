//! H.264's sequence parameter set, and the `avcC` record of ISO/IEC 14496-15.
//!
//! The set is read here because cameras cut its end short, which h264-reader refuses and decoders
//! do not.

use super::bits::{Bits, take_prefixed};
use super::description::chroma_of;
use super::nal::{self, Role};
use super::sets::ParameterSets;
use super::{Description, vui};

const BASELINE: u8 = 66;
/// The profiles whose sets state a chroma format and bit depths.
const HIGH_PROFILES: [u8; 13] = [100, 110, 122, 244, 44, 83, 86, 118, 128, 138, 139, 134, 135];
const SEI: u8 = 6;
const RECOVERY_POINT: usize = 6;

pub(super) fn record_units(record: &[u8]) -> Option<Vec<&[u8]>> {
    let mut rest = record.strip_prefix(&[1])?.get(4..)?;
    let mut units = Vec::new();
    for count_mask in [0x1f, 0xff] {
        for _ in 0..rest.split_off_first()? & count_mask {
            units.push(take_prefixed::<2>(&mut rest)?);
        }
    }
    Some(units)
}

/// Follows H.264 §7.3.2.1.1.
pub(super) fn describe(sets: &ParameterSets) -> Option<Description> {
    let body = nal::unescape(sets.with_role(Role::Sps).next()?.get(1..)?);
    let bits = &mut Bits::new(&body);
    let (profile, constraints, level) = (bits.small(8)?, bits.small(8)?, bits.small(8)?);
    bits.golomb()?; // seq_parameter_set_id
    let is_high = HIGH_PROFILES.contains(&profile);
    let [chroma, luma_depth, chroma_depth] = if is_high { read_sampling(bits)? } else { [1, 0, 0] };
    bits.golomb()?; // log2_max_frame_num_minus4
    let counts_in_order = skip_order_count(bits)?;
    bits.golomb()?; // max_num_ref_frames
    bits.skip(1); // gaps_in_frame_num_value_allowed_flag
    let (width, height, interlaced) = read_size(bits, chroma)?;

    let mut config = vec![1, profile, constraints, level, 0xff, 0xe0 | sets.count(Role::Sps)];
    sets.put(Role::Sps, &mut config);
    config.push(sets.count(Role::Pps));
    sets.put(Role::Pps, &mut config);
    if is_high {
        config.extend([0xfc | chroma, 0xf8 | luma_depth, 0xf8 | chroma_depth, 0]);
    }
    let mut description = Description {
        width,
        height,
        profile,
        bit_depth: 8 + luma_depth,
        chroma: chroma_of(chroma),
        interlaced,
        config,
        unnumbered: unnumbered(sets),
        ..Description::default()
    };
    // Only what the stream states counts. Where it is silent the standard assumes the deepest
    // reordering, but the hardware encoders that are silent mostly use none.
    let stated_depth = read_vui(bits, &mut description).filter(|depth| *depth <= 16);
    // These are constraint_set0_flag and constraint_set5_flag.
    let in_order = profile == BASELINE || constraints & 0x84 != 0 || counts_in_order;
    description.reorder_depth = stated_depth.filter(|_| !in_order).unwrap_or(0);
    Some(description)
}

/// The chroma format, and how far each bit depth is over 8.
fn read_sampling(bits: &mut Bits) -> Option<[u8; 3]> {
    let chroma = bits.golomb().filter(|chroma| *chroma <= 3)?;
    bits.skip((chroma == 3).into()); // separate_colour_plane_flag
    let mut depth = || bits.golomb().filter(|depth| *depth <= 6);
    let sampling = [chroma, depth()?, depth()?].map(|it| it as u8);
    bits.skip(1); // qpprime_y_zero_transform_bypass_flag
    let lists = if !bits.flag()? {
        0
    } else if chroma == 3 {
        12
    } else {
        8
    };
    for list in 0..lists {
        let (length, mut scale) = (if list < 6 { 16 } else { 64 }, 8);
        for _ in 0..length * u8::from(bits.flag()?) {
            if scale != 0 {
                scale = (scale + bits.signed_golomb()?) & 0xff;
            }
        }
    }
    Some(sampling)
}

/// Says whether pictures are counted in a way that leaves no room for reordering.
fn skip_order_count(bits: &mut Bits) -> Option<bool> {
    let kind = bits.golomb().filter(|kind| *kind <= 2)?;
    if kind == 0 {
        bits.golomb()?; // log2_max_pic_order_cnt_lsb_minus4
    } else if kind == 1 {
        bits.skip(1); // delta_pic_order_always_zero_flag
        bits.skip_golombs(2)?;
        let cycle = bits.golomb()?;
        bits.skip_golombs(cycle)?;
    }
    Some(kind == 2)
}

/// The size less the cropping, and whether a picture may be two fields.
fn read_size(bits: &mut Bits, chroma: u8) -> Option<(u32, u32, bool)> {
    let (columns, rows, interlaced) = (bits.golomb()?, bits.golomb()?, !bits.flag()?);
    bits.skip(u32::from(interlaced) + 1); // up to direct_8x8_inference_flag
    let (fields, is_cropped) = (1 + u32::from(interlaced), bits.flag()?);
    let mut length = |macroblocks: u32, is_subsampled: bool| {
        let margins = if is_cropped { bits.golomb()?.checked_add(bits.golomb()?)? } else { 0 };
        let coded = macroblocks.checked_add(1)?.checked_mul(16)?;
        coded.checked_sub(margins.checked_mul(1 + u32::from(is_subsampled))?).filter(|it| *it > 0)
    };
    let width = length(columns, matches!(chroma, 1 | 2))?;
    Some((width, length(rows, chroma == 1)?.checked_mul(fields)?, interlaced))
}

/// Follows §E.1.1 as far as the set goes, and gives `max_num_reorder_frames` if it has that.
fn read_vui(bits: &mut Bits, into: &mut Description) -> Option<u32> {
    vui::read_head(bits, into)?;
    bits.skip_optional(65)?; // timing
    let has_hrd = skip_hrd(bits)? | skip_hrd(bits)?;
    bits.skip(u32::from(has_hrd) + 1); // low_delay_hrd_flag, pic_struct_present_flag
    bits.flag()?.then_some(())?;
    bits.skip(1); // motion_vectors_over_pic_boundaries_flag
    bits.skip_golombs(4)?;
    bits.golomb()
}

/// Says whether there were parameters to skip.
fn skip_hrd(bits: &mut Bits) -> Option<bool> {
    let is_present = bits.flag()?;
    if is_present {
        let last = bits.golomb()?;
        bits.skip(8);
        for _ in 0..=last {
            bits.skip_golombs(2)?;
            bits.skip(1);
        }
        bits.skip(20);
    }
    Some(is_present)
}

fn unnumbered(sets: &ParameterSets) -> Option<Vec<bool>> {
    let mut all = Vec::new();
    for (role, fixed_bits, ids) in [(Role::Sps, 24, 1), (Role::Pps, 0, 2)] {
        for set in sets.with_role(role) {
            let body = nal::unescape(&set[1..]);
            let mut bits = Bits::new(&body);
            all.extend((0..fixed_bits).map_while(|_| bits.flag()));
            bits.skip_golombs(ids)?;
            all.extend(std::iter::from_fn(|| bits.flag()));
            // Zeros pad each set to a whole byte.
            all.truncate(all.iter().rposition(|bit| *bit)? + 1);
        }
    }
    Some(all)
}

/// Whether a unit, or its start, is an SEI that marks a recovery point (§D.2.8).
pub(crate) fn is_recovery_point(header: u8, body: &[u8]) -> bool {
    let find = || {
        let body = nal::unescape(body);
        let mut messages = &body[..];
        loop {
            let mut number = || {
                let full = messages.iter().take_while(|byte| **byte == 0xff).count();
                Some(0xff * full + usize::from(*messages.split_off(..=full)?.last()?))
            };
            let (kind, size) = (number()?, number()?);
            if kind == RECOVERY_POINT {
                return Some(());
            }
            messages.split_off(..size)?;
        }
    };
    header & 0x1f == SEI && find().is_some()
}

/// Whether a slice builds on no other picture, by its `slice_type` (§7.4.3).
pub(crate) fn is_intra_slice(body: &[u8]) -> bool {
    let mut bits = Bits::new(body);
    bits.golomb().and(bits.golomb()).is_some_and(|kind| matches!(kind % 5, 2 | 4))
}

/// Whether a frame's first slice builds on other pictures.
pub(super) fn is_predicted(frame: &[u8]) -> bool {
    let slice =
        nal::units(frame).find(|unit| matches!(unit.first().map(|it| it & 0x1f), Some(1..=5)));
    slice.is_some_and(|slice| slice[0] & 0x1f != 5 && !is_intra_slice(&slice[1..]))
}
