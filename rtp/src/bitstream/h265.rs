//! H.265's sequence parameter set, and the `hvcC` record of ISO/IEC 14496-15.

use super::bits::{Bits, take_prefixed};
use super::description::chroma_of;
use super::nal::{self, Role};
use super::sets::ParameterSets;
use super::{Description, vui};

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
    let order_bits = bits.golomb().filter(|over_four| *over_four <= 12)? + 4;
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
    let (bit_depth, chroma) = (8 + (depths[0] & 7), chroma_of(chroma));
    let mut description = Description {
        width,
        height,
        profile,
        reorder_depth,
        bit_depth,
        chroma,
        config,
        ..Description::default()
    };
    // A set whose end cannot be read is still of use.
    _ = skip_to_vui(&mut bits, order_bits)
        .and_then(|()| vui::read_head(&mut bits, &mut description));
    Some(description)
}

fn skip_to_vui(bits: &mut Bits, order_bits: u32) -> Option<()> {
    bits.skip_golombs(6)?; // block sizes and transform depths
    if bits.flag()? && bits.flag()? {
        skip_scaling_lists(bits)?;
    }
    bits.skip(2); // amp_enabled_flag, sample_adaptive_offset_enabled_flag
    if bits.flag()? {
        bits.skip(8); // PCM's depths, its sizes and its filter
        bits.skip_golombs(2)?;
        bits.skip(1);
    }
    skip_short_term_sets(bits)?;
    if bits.flag()? {
        let long_term = bits.golomb().filter(|count| *count <= 32)?;
        bits.skip(long_term * (order_bits + 1));
    }
    bits.skip(2); // up to strong_intra_smoothing_enabled_flag
    Some(())
}

/// §7.3.4.
fn skip_scaling_lists(bits: &mut Bits) -> Option<()> {
    for (lists, codes) in [(6, 16), (6, 64), (6, 65), (2, 65)] {
        for _ in 0..lists {
            let is_spelt_out = bits.flag()?;
            bits.skip_golombs(if is_spelt_out { codes } else { 1 })?;
        }
    }
    Some(())
}

/// §7.3.7.
fn skip_short_term_sets(bits: &mut Bits) -> Option<()> {
    let mut pictures = 0;
    for index in 0..bits.golomb().filter(|count| *count <= 64)? {
        if index > 0 && bits.flag()? {
            bits.skip(1); // delta_rps_sign
            bits.golomb()?;
            let is_kept = |_| Some(u32::from(bits.flag()? || bits.flag()?));
            pictures = (0..=pictures).map(is_kept).sum::<Option<u32>>()?;
        } else {
            pictures = bits.golomb()?.checked_add(bits.golomb()?)?;
            for _ in 0..pictures {
                bits.golomb()?;
                bits.skip(1);
            }
        }
    }
    Some(())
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
