//! AV1's OBUs, its sequence header, and the `av1C` record.

use std::ops::Range;

use tympan_engine::{Chroma, ColourSpace};

use super::Description;
use super::bits::{Bits, pack, unpack};

const HAS_EXTENSION: u8 = 0x04;
const HAS_SIZE: u8 = 0x02;

/// An open bitstream unit.
#[derive(Clone, Copy)]
pub(crate) struct Obu<'a> {
    header: u8,
    extension: Option<u8>,
    body: &'a [u8],
}

impl<'a> Obu<'a> {
    /// Takes one off `data`. One without a size field is all of it.
    pub(crate) fn take(data: &mut &'a [u8]) -> Option<Self> {
        let header = *data.split_off_first().filter(|&header| header & 0x80 == 0)?;
        let extension = match header & HAS_EXTENSION {
            0 => None,
            _ => Some(*data.split_off_first()?),
        };
        let size = if header & HAS_SIZE == 0 { data.len() } else { take_leb128(data)? };
        Some(Self { header, extension, body: data.split_off(..size)? })
    }

    pub(crate) fn is_sequence_header(self) -> bool {
        self.header >> 3 == 1
    }

    /// Temporal delimiters, tile lists and padding belong neither in RTP nor in MP4.
    pub(crate) fn is_carried(self) -> bool {
        !matches!(self.header >> 3, 2 | 8 | 15)
    }

    pub(crate) fn temporal_layer(self) -> Option<u8> {
        self.extension.map(|extension| extension >> 5)
    }

    /// Appends it as frames hold it, with a size field.
    pub(crate) fn put_sized(self, out: &mut Vec<u8>) {
        out.push(self.header | HAS_SIZE);
        out.extend(self.extension);
        put_leb128(out, self.body.len());
        out.extend_from_slice(self.body);
    }

    /// As RTP carries it, without a size field.
    pub(crate) fn to_unsized(self) -> Vec<u8> {
        [&[self.header & !HAS_SIZE], self.extension.as_slice(), self.body].concat()
    }
}

pub(crate) fn take_leb128(data: &mut &[u8]) -> Option<usize> {
    let mut value = 0_u64;
    for shift in (0..56).step_by(7) {
        let byte = data.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 {
            return value.try_into().ok();
        }
    }
    None
}

pub(crate) fn put_leb128(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

fn sequence_header(mut obus: &[u8]) -> Option<Obu<'_>> {
    std::iter::from_fn(|| Obu::take(&mut obus)).find(|obu| obu.is_sequence_header())
}

/// The OBUs of an `av1C`. FFmpeg also gives them without the record's first four bytes.
fn record_obus(record: &[u8]) -> &[u8] {
    match record {
        [0x81, _, _, _, obus @ ..] => obus,
        obus => obus,
    }
}

pub(crate) fn record_sequence_header(record: &[u8]) -> Option<Obu<'_>> {
    sequence_header(record_obus(record))
}

pub(super) fn describe_record(record: &[u8]) -> Option<Description> {
    describe(record_obus(record))
}

/// Follows the AV1 specification's §5.5.
pub(super) fn describe(obus: &[u8]) -> Option<Description> {
    let obu = sequence_header(obus)?;
    let mut bits = Bits::new(obu.body);
    let profile = bits.small(3)?;
    bits.skip(1); // still_picture
    let reduced = bits.flag()?;
    let (level, tier) = match reduced {
        true => (bits.small(5)?, 0),
        false => read_operating_points(&mut bits)?.first().map(|it| (it.level, it.tier))?,
    };
    let (width_bits, height_bits) = (bits.read(4)? + 1, bits.read(4)? + 1);
    let (width, height) = (bits.read(width_bits)? + 1, bits.read(height_bits)? + 1);
    skip_coding_tools(&mut bits, reduced)?;
    let mut description = Description { width, height, profile, ..Description::default() };
    let colour = read_colour(&mut bits, &mut description)?;

    let mut config = vec![0x81, profile << 5 | level, tier << 7 | colour, 0];
    obu.put_sized(&mut config);
    Some(Description { config, ..description })
}

/// A sequence header without the operating points that need a spatial layer above `highest`.
/// `None` if it has none of them, or no other.
pub(crate) fn without_layers_above(mut obu: &[u8], highest: u8) -> Option<Vec<u8>> {
    const COUNT_BITS: usize = 5;
    let obu = Obu::take(&mut obu).filter(|obu| obu.is_sequence_header())?;
    let mut bits = Bits::new(obu.body);
    bits.skip(4); // seq_profile, still_picture
    bits.flag().filter(|reduced| !reduced)?;
    let points = read_operating_points(&mut bits)?;
    let kept = points.iter().filter(|it| it.spatial_layers >> highest.min(3) <= 1);
    let count = Some(kept.clone().count()).filter(|count| (1..points.len()).contains(count))?;
    let end = bits.position();

    let old = unpack(obu.body);
    let mut new = old[..points[0].place.start - COUNT_BITS].to_vec();
    new.extend((0..COUNT_BITS).rev().map(|bit| (count - 1) >> bit & 1 == 1));
    for point in kept {
        new.extend(old.get(point.place.clone())?);
    }
    // Up to the trailing one (§5.3.4).
    new.extend(old.get(end..=old.iter().rposition(|bit| *bit)?)?);
    Some(Obu { body: &pack(&new), ..obu }.to_unsized())
}

struct OperatingPoint {
    /// A bit for each.
    spatial_layers: u8,
    level: u8,
    tier: u8,
    /// Its bits in the sequence header.
    place: Range<usize>,
}

fn read_operating_points(bits: &mut Bits) -> Option<Vec<OperatingPoint>> {
    let mut delay_bits = None;
    if bits.flag()? {
        bits.skip(64); // num_units_in_display_tick, time_scale
        if bits.flag()? {
            bits.golomb()?; // num_ticks_per_picture_minus_1
        }
        if bits.flag()? {
            delay_bits = Some(bits.read(5)? + 1);
            bits.skip(42); // the rest of decoder_model_info
        }
    }
    let has_display_delays = bits.flag()?;
    let mut points = Vec::new();
    for _ in 0..=bits.read(5)? {
        let (start, spatial_layers) = (bits.position(), bits.small(4)?);
        bits.skip(8); // the temporal layers of operating_point_idc
        let level = bits.small(5)?;
        let tier = if level > 7 { bits.small(1)? } else { 0 };
        if let Some(delay_bits) = delay_bits {
            bits.skip_optional(2 * delay_bits + 1)?;
        }
        if has_display_delays {
            bits.skip_optional(4)?;
        }
        points.push(OperatingPoint { spatial_layers, level, tier, place: start..bits.position() });
    }
    Some(points)
}

fn skip_coding_tools(bits: &mut Bits, reduced: bool) -> Option<()> {
    if reduced {
        bits.skip(6);
        return Some(());
    }
    bits.skip_optional(7)?; // frame id lengths
    bits.skip(7); // use_128x128_superblock to enable_dual_filter
    let order_hints = bits.flag()?;
    bits.skip(2 * u32::from(order_hints));
    let screen_content = bits.flag()? || bits.flag()?; // chosen per frame, or forced
    if screen_content && !bits.flag()? {
        bits.skip(1); // seq_force_integer_mv
    }
    bits.skip(3 * u32::from(order_hints) + 3); // up to enable_restoration
    Some(())
}

/// Reads `color_config`, and gives the low seven bits of an `av1C`'s third byte.
fn read_colour(bits: &mut Bits, into: &mut Description) -> Option<u8> {
    const SRGB: [u8; 3] = [1, 13, 0];
    let profile = into.profile;
    let deep = bits.flag()?;
    let twelve = profile == 2 && deep && bits.flag()?;
    let grey = profile != 1 && bits.flag()?;
    let stated = match bits.flag()? {
        true => [bits.small(8)?, bits.small(8)?, bits.small(8)?],
        false => [ColourSpace::UNSPECIFIED; 3],
    };
    let ([primaries, transfer, matrix], srgb) = (stated, stated == SRGB);
    let full_range = srgb && !grey || bits.flag()?;
    let (half_width, half_height) = match profile {
        _ if grey => (true, true),
        _ if srgb => (false, false),
        0 => (true, true),
        1 => (false, false),
        _ if twelve => bits.flag().and_then(|half| Some((half, half && bits.flag()?)))?,
        _ => (true, false),
    };
    let position = if half_height && !grey { bits.small(2)? } else { 0 };
    into.colour = ColourSpace { primaries, transfer, matrix, full_range };
    into.bit_depth = 8 + 2 * u8::from(deep) + 2 * u8::from(twelve);
    into.chroma = match (half_width, half_height) {
        _ if grey => Chroma::Monochrome,
        (true, true) => Chroma::Yuv420,
        (true, false) => Chroma::Yuv422,
        (false, _) => Chroma::Yuv444,
    };
    let flags = [deep, twelve, grey, half_width, half_height];
    Some(flags.iter().fold(0, |packed, &flag| packed << 1 | u8::from(flag)) << 2 | position)
}
