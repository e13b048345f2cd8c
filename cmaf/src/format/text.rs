//! 3GPP timed text (TS 26.245), which is what players know in an MP4.

use mp4_atom::{RgbaColor, Tx3g};

use super::{Description, Media};

pub(super) fn describe() -> Description {
    let entry = Tx3g {
        data_reference_index: 1,
        // Centred at the bottom, in opaque white of 16 points (§5.15).
        horizontal_justification: 1,
        vertical_justification: -1,
        style_record: [0, 0, 0, 0, 0, 1, 0, 16, 255, 255, 255, 255],
        bg_color_rgba: RgbaColor::default(),
        ..Tx3g::default()
    };
    Description {
        entry: entry.into(),
        codec_string: "tx3g".into(),
        timescale: 1_000,
        media: Media::Text,
    }
}
