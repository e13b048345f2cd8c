//! Sample entries and codec strings of the video codecs.

use mp4_atom::{Atom, Av01, Av1c, Avc1, Avcc, Codec, Hvc1, Hvcc, Visual, Vp09, VpcC};

use super::{Description, Media, nal};
use crate::time::VIDEO_RATE;

pub(super) fn h264(config: &[u8], width: u32, height: u32) -> Result<Description, String> {
    let avcc = Avcc { length_size: nal::LENGTH_SIZE, ..read(config)? };
    if avcc.sequence_parameter_sets.is_empty() || avcc.picture_parameter_sets.is_empty() {
        return Err("its avcC lacks an SPS or a PPS".into());
    }
    let name = format!(
        "avc1.{:02x}{:02x}{:02x}",
        avcc.avc_profile_indication, avcc.profile_compatibility, avcc.avc_level_indication
    );
    let sets = [&avcc.sequence_parameter_sets[..], &avcc.picture_parameter_sets].concat();
    describe(name, width, height, Some(sets), |visual| {
        Avc1 { visual, avcc, ..Default::default() }.into()
    })
}

pub(super) fn h265(config: &[u8], width: u32, height: u32) -> Result<Description, String> {
    const VPS_SPS_PPS: [u8; 3] = [32, 33, 34];

    let mut hvcc = Hvcc { length_size_minus_one: nal::LENGTH_SIZE - 1, ..read(config)? };
    let mut sets = Vec::new();
    for kind in VPS_SPS_PPS {
        let array = (hvcc.arrays.iter_mut())
            .find(|array| array.nal_unit_type == kind && !array.nalus.is_empty())
            .ok_or("its hvcC lacks a VPS, an SPS or a PPS")?;
        array.completeness = true;
        sets.extend_from_slice(&array.nalus);
    }
    describe(h265_name(&hvcc), width, height, Some(sets), |visual| {
        Hvc1 { visual, hvcc, ..Default::default() }.into()
    })
}

/// By ISO/IEC 14496-15, annex E.
fn h265_name(hvcc: &Hvcc) -> String {
    let space = ["", "A", "B", "C"][usize::from(hvcc.general_profile_space & 3)];
    let compatibility = u32::from_be_bytes(hvcc.general_profile_compatibility_flags).reverse_bits();
    let tier = if hvcc.general_tier_flag { 'H' } else { 'L' };
    let flags = hvcc.general_constraint_indicator_flags;
    let used = flags.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    let constraints: String = flags[..used].iter().map(|byte| format!(".{byte:02X}")).collect();
    let (profile, level) = (hvcc.general_profile_idc, hvcc.general_level_idc);
    format!("hvc1.{space}{profile}.{compatibility:X}.{tier}{level}{constraints}")
}

pub(super) fn av1(config: &[u8], width: u32, height: u32) -> Result<Description, String> {
    let av1c: Av1c = read(config)?;
    let tier = if av1c.seq_tier_0 { 'H' } else { 'M' };
    let depth = match (av1c.high_bitdepth, av1c.twelve_bit) {
        (false, _) => 8,
        (true, false) => 10,
        (true, true) => 12,
    };
    let name = format!("av01.{}.{:02}{tier}.{depth:02}", av1c.seq_profile, av1c.seq_level_idx_0);
    describe(name, width, height, None, |visual| Av01 { visual, av1c, ..Default::default() }.into())
}

pub(super) fn vp9(config: &[u8], width: u32, height: u32) -> Result<Description, String> {
    let vpcc: VpcC = read(config)?;
    let name = format!("vp09.{:02}.{:02}.{:02}", vpcc.profile, vpcc.level, vpcc.bit_depth);
    describe(name, width, height, None, |visual| Vp09 { visual, vpcc, ..Default::default() }.into())
}

/// Reads a configuration box, and makes sure that it can be written again.
fn read<Config: Atom>(mut body: &[u8]) -> Result<Config, String> {
    Config::decode_body(&mut body)
        .and_then(|config| config.encode_body(&mut Vec::new()).map(|()| config))
        .map_err(|error| format!("its {} cannot be read: {error}", Config::KIND))
}

fn describe(
    codec_string: String,
    width: u32,
    height: u32,
    parameter_sets: Option<Vec<Vec<u8>>>,
    entry: impl FnOnce(Visual) -> Codec,
) -> Result<Description, String> {
    let (Ok(width @ 1..), Ok(height @ 1..)) = (u16::try_from(width), u16::try_from(height)) else {
        return Err(format!("its size is {width}x{height}"));
    };
    Ok(Description {
        entry: entry(Visual { data_reference_index: 1, width, height, ..Visual::default() }),
        codec_string,
        timescale: VIDEO_RATE,
        media: Media::Video { width, height, parameter_sets },
    })
}
