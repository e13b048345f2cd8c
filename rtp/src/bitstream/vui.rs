//! The start of the video usability information, which H.264 §E.1.1 and H.265 §E.2.1 share.

use tympan_engine::{ColourSpace, Ratio};

use super::Description;
use super::bits::Bits;
use super::nal::{self, Syntax};

/// By `aspect_ratio_idc`, from 1.
const PIXEL_ASPECTS: [(u32, u32); 16] = [
    (1, 1),
    (12, 11),
    (10, 11),
    (16, 11),
    (40, 33),
    (24, 11),
    (20, 11),
    (32, 11),
    (80, 33),
    (18, 11),
    (15, 11),
    (64, 33),
    (160, 99),
    (4, 3),
    (3, 2),
    (2, 1),
];
const EXTENDED: usize = 255;

/// Reads from `vui_parameters_present_flag` up to the chroma sample location; `None` without a VUI.
pub(super) fn read_head(bits: &mut Bits, into: &mut Description) -> Option<()> {
    into.vui_at = Some(bits.position());
    bits.flag()?.then_some(())?;
    if bits.flag()? {
        let terms = match bits.read(8)? as usize {
            EXTENDED => Some((bits.read(16)?, bits.read(16)?)),
            known => PIXEL_ASPECTS.get(known.wrapping_sub(1)).copied(),
        };
        into.pixel_aspect = terms.and_then(|(width, height)| Ratio::new(width, height));
    }
    bits.skip_optional(1)?; // overscan_appropriate_flag
    if bits.flag()? {
        bits.skip(3); // video_format
        into.colour.full_range = bits.flag()?;
        if bits.flag()? {
            let (primaries, transfer, matrix) = (bits.small(8)?, bits.small(8)?, bits.small(8)?);
            into.colour = ColourSpace { primaries, transfer, matrix, ..into.colour };
        }
    }
    if bits.flag()? {
        bits.skip_golombs(2)?;
    }
    Some(())
}

/// `sps`, whose VUI would begin at the bit `vui_at`, with this pixel aspect ratio.
pub(super) fn restate(syntax: Syntax, sps: &[u8], vui_at: usize, aspect: Ratio) -> Option<Vec<u8>> {
    let (header, body) = sps.split_at_checked(syntax.header_len())?;
    let body = nal::unescape(body);
    let (mut old, (width, height)) = (Bits::new(&body), aspect.terms());
    let mut new: Vec<_> = (0..vui_at).map_while(|_| old.flag()).collect();
    let stated = [
        [0x03, EXTENDED as u8],
        u16::try_from(width).ok()?.to_be_bytes(),
        u16::try_from(height).ok()?.to_be_bytes(),
    ];
    // Two flags, for the VUI and for its aspect ratio, and then the ratio.
    let stated = stated.concat();
    let mut stated = Bits::new(&stated);
    stated.skip(6);
    new.extend(std::iter::from_fn(|| stated.flag()));
    if !old.flag()? {
        // Each of the VUI's other parts is absent.
        new.extend(vec![false; if syntax == Syntax::H264 { 8 } else { 9 }]);
    } else if old.flag()? && old.read(8)? as usize == EXTENDED {
        old.skip(32);
    }
    new.extend(std::iter::from_fn(|| old.flag()));
    let bytes =
        new.chunks(8).map(|bits| (0..).zip(bits).map(|(at, bit)| u8::from(*bit) << (7 - at)).sum());
    Some([header, &nal::escape(nal::without_trailing_zeros(&Vec::from_iter(bytes)))].concat())
}
