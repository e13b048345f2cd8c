//! H.265's sequence parameter set, and the `hvcC` record of ISO/IEC 14496-15.
//!
//! Only the head of the set is read. It holds all that a record needs, and unlike the tail it
//! has no lists whose lengths the sender chooses.

use super::Description;
use super::bits::{Bits, take_prefixed};
use super::nal::{self, Role};
use super::sets::ParameterSets;

pub(super) fn record_units(record: &[u8]) -> Option<Vec<&[u8]>> {
    let (&arrays, mut rest) = record.get(22..)?.split_first()?;
    let mut units = Vec::new();
    for _ in 0..arrays {
        let (&[_, high, low], array) = rest.split_first_chunk()?;
        rest = array;
        for _ in 0..u16::from_be_bytes([high, low]) {
            units.push(take_prefixed::<2>(&mut rest)?);
        }
    }
    Some(units)
}

/// Follows H.265 §7.3.2.2.
pub(super) fn describe(sets: &ParameterSets) -> Option<Description> {
    let body = nal::unescape(sets.with_role(Role::Sps).next()?.get(2..)?);
    let profile_tier_level = body.get(1..13)?;
    let mut bits = Bits::new(&body);
    bits.skip(4); // sps_video_parameter_set_id
    let sub_layers = bits.small(3)?;
    let nested = bits.small(1)?;
    bits.skip(96);
    skip_sub_layer_profiles(&mut bits, sub_layers)?;
    bits.golomb()?; // sps_seq_parameter_set_id
    let chroma = bits.golomb().filter(|&chroma| chroma <= 3)? as u8;
    bits.skip((chroma == 3).into()); // separate_colour_plane_flag
    let (width, height) = read_size(&mut bits, chroma)?;
    let mut depth_over_8 = || bits.golomb().filter(|&depth| depth < 8).map(|depth| depth as u8);
    let depths = [0xf8 | depth_over_8()?, 0xf8 | depth_over_8()?];
    bits.golomb()?; // log2_max_pic_order_cnt_lsb_minus4
    let mut reorder_depth = 0;
    for _ in 0..=if bits.flag()? { sub_layers } else { 0 } {
        [_, reorder_depth, _] = [bits.golomb()?, bits.golomb()?, bits.golomb()?];
    }

    let mut config = vec![1];
    config.extend_from_slice(profile_tier_level);
    config.extend([0xf0, 0, 0xfc, 0xfc | chroma]);
    config.extend(depths);
    config.extend([0, 0, (sub_layers + 1).min(7) << 3 | nested << 2 | 3, 3]);
    for (role, unit_type) in [(Role::Vps, 32), (Role::Sps, 33), (Role::Pps, 34)] {
        config.extend([0x80 | unit_type, 0, sets.count(role)]);
        sets.put(role, &mut config);
    }
    let profile = profile_tier_level[0] & 0x1f;
    Some(Description { width, height, profile, reorder_depth, config })
}

fn skip_sub_layer_profiles(bits: &mut Bits, sub_layers: u8) -> Option<()> {
    if sub_layers > 0 {
        let present = bits.read(16)?;
        for layer in 0..sub_layers {
            let flags = present >> (14 - 2 * layer);
            bits.skip(88 * (flags >> 1 & 1) + 8 * (flags & 1));
        }
    }
    Some(())
}

/// The coded size less the conformance window.
fn read_size(bits: &mut Bits, chroma: u8) -> Option<(u32, u32)> {
    let (width, height) = (bits.golomb()?, bits.golomb()?);
    if !bits.flag()? {
        return Some((width, height));
    }
    let mut crop = |size: u32, subsampled: bool| {
        let margins = bits.golomb()?.checked_add(bits.golomb()?)?;
        size.checked_sub(margins.checked_mul(1 + u32::from(subsampled))?)
    };
    Some((crop(width, matches!(chroma, 1 | 2))?, crop(height, chroma == 1)?))
}
