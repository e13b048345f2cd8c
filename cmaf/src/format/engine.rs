//! The format of one of the engine's tracks.

use tympan_engine::{Codec, ColourSpace};

use crate::{Error, Format};

impl TryFrom<&tympan_engine::Format> for Format {
    type Error = Error;

    fn try_from(track: &tympan_engine::Format) -> Result<Self, Error> {
        let (config, width, height) = (&track.config, track.width, track.height);
        let format = match track.codec {
            Codec::H264 => Self::h264(config, width, height),
            Codec::H265 => Self::h265(config, width, height),
            Codec::Av1 => Self::av1(config, width, height),
            Codec::Vp9 => Self::vp9(config, width, height),
            Codec::Aac => Self::aac(config),
            Codec::Opus => Self::opus(track.channels, config),
            other => Err(Error::Codec(other.to_string())),
        };
        let (wide, high) =
            if track.has_square_pixels() { (1, 1) } else { track.pixel_aspect.terms() };
        let format = format?.with_quarter_turns(track.rotation.quarter_turns());
        let format = format.with_mirroring(track.mirrored).with_pixel_aspect(wide, high);
        if track.colour == ColourSpace::default() {
            return Ok(format);
        }
        // Chromium disregards colours that are stated in part.
        let primaries = if track.colour.matrix == 9 { 9 } else { 1 };
        let matrix = track.colour.matrix_for(track.width, track.height);
        let whole =
            track.colour.or(ColourSpace { primaries, transfer: 1, matrix, full_range: false });
        Ok(format.with_colour(whole.primaries, whole.transfer, whole.matrix, whole.full_range))
    }
}
