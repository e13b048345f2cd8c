//! H.264's sequence parameter set, and the `avcC` record of ISO/IEC 14496-15.

use h264_reader::nal::sps::{PicOrderCntType, SeqParameterSet};
use h264_reader::rbsp::BitReader;

use super::Description;
use super::bits::take_prefixed;
use super::nal::{self, Role};
use super::sets::ParameterSets;

const BASELINE: u8 = 66;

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

pub(super) fn describe(sets: &ParameterSets) -> Option<Description> {
    let body = nal::unescape(sets.with_role(Role::Sps).next()?.get(1..)?);
    let &[profile, constraints, level] = body.first_chunk()?;
    let sps = SeqParameterSet::from_bits(BitReader::new(body.as_slice())).ok()?;
    let (width, height) = sps.pixel_dimensions().ok()?;

    let mut config = vec![1, profile, constraints, level, 0xff, 0xe0 | sets.count(Role::Sps)];
    sets.put(Role::Sps, &mut config);
    config.push(sets.count(Role::Pps));
    sets.put(Role::Pps, &mut config);
    if sps.profile_idc.has_chroma_info() {
        let chroma = &sps.chroma_info;
        config.extend([
            0xfc | chroma.chroma_format.to_u32() as u8,
            0xf8 | chroma.bit_depth_luma_minus8,
            0xf8 | chroma.bit_depth_chroma_minus8,
            0,
        ]);
    }
    Some(Description { width, height, profile, reorder_depth: reorder_depth(&sps), config })
}

/// Only what the stream states counts. Where it is silent the standard assumes the deepest
/// reordering, but the hardware encoders that are silent mostly use none.
fn reorder_depth(sps: &SeqParameterSet) -> u32 {
    let constraints = sps.constraint_flags;
    let in_order = u8::from(sps.profile_idc) == BASELINE
        || constraints.flag0()
        || constraints.flag5()
        || matches!(sps.pic_order_cnt, PicOrderCntType::TypeTwo);
    let stated = sps.vui_parameters.as_ref().and_then(|vui| vui.bitstream_restrictions.as_ref());
    stated.filter(|_| !in_order).map_or(0, |stated| stated.max_num_reorder_frames)
}
