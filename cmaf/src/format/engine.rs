//! The format of one of the engine's tracks.

use tympan_engine::Codec;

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
        Ok(format?.with_quarter_turns(track.rotation.quarter_turns()))
    }
}
