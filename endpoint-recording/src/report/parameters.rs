//! How a file's format is stored.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tympan_engine::{Codec, ColourSpace, Format, Kind, Ratio, Rotation};
use tympan_rtp::bitstream::format_from_config;

use super::{is_default, stored};

const ROTATIONS: [(Rotation, u16); 4] = [
    (Rotation::Upright, 0),
    (Rotation::Quarter, 90),
    (Rotation::Half, 180),
    (Rotation::ThreeQuarters, 270),
];

/// The rest of a [`Format`]. What is zero or empty is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Parameters {
    #[serde(skip_serializing_if = "is_default")]
    width: u32,
    #[serde(skip_serializing_if = "is_default")]
    height: u32,
    #[serde(skip_serializing_if = "is_default")]
    rotation: u16,
    #[serde(skip_serializing_if = "is_default")]
    mirrored: bool,
    #[serde(skip_serializing_if = "is_default")]
    pixel_aspect: Option<(u32, u32)>,
    /// The primaries, transfer characteristics and matrix, by ITU-T H.273.
    #[serde(skip_serializing_if = "is_default")]
    colour: Option<[u8; 3]>,
    #[serde(skip_serializing_if = "is_default")]
    full_range: bool,
    #[serde(skip_serializing_if = "is_default")]
    frame_rate: Option<(u32, u32)>,
    #[serde(skip_serializing_if = "is_default")]
    sample_rate: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub(super) channels: u8,
    #[serde(skip_serializing_if = "is_default", with = "stored::hex")]
    config: Bytes,
}

impl Parameters {
    pub(super) fn of(format: &Format) -> Self {
        let ColourSpace { primaries, transfer, matrix, full_range } = format.colour;
        Self {
            width: format.width,
            height: format.height,
            rotation: degrees(format.rotation),
            mirrored: format.mirrored,
            pixel_aspect: (format.pixel_aspect != Ratio::ONE).then(|| format.pixel_aspect.terms()),
            colour: Some([primaries, transfer, matrix])
                .filter(|it| *it != [ColourSpace::UNSPECIFIED; 3]),
            full_range,
            frame_rate: format.frame_rate.map(Ratio::terms),
            sample_rate: if format.kind() == Kind::Audio { format.clock_rate } else { 0 },
            channels: format.channels,
            config: format.config.clone(),
        }
    }

    pub(super) fn format(&self, codec: Codec) -> Option<Format> {
        let &Self { sample_rate, channels, full_range, .. } = self;
        let mut format = match codec.kind() {
            // The configuration tells the rest, such as the profile and the bit depth.
            Kind::Video => format_from_config(codec, &self.config).unwrap_or(Format::video(codec)),
            Kind::Audio if sample_rate > 0 && channels > 0 => {
                Format::audio(codec, sample_rate, channels)
            }
            _ => return None,
        };
        let ratio = |terms: Option<(u32, u32)>| Ratio::new(terms?.0, terms?.1);
        let [primaries, transfer, matrix] = self.colour.unwrap_or([ColourSpace::UNSPECIFIED; 3]);
        (format.rotation, _) =
            ROTATIONS.into_iter().find(|(_, degrees)| *degrees == self.rotation)?;
        format.mirrored = self.mirrored;
        format.pixel_aspect = ratio(self.pixel_aspect).unwrap_or(format.pixel_aspect);
        format.colour = ColourSpace { primaries, transfer, matrix, full_range }.or(format.colour);
        format.frame_rate = ratio(self.frame_rate);
        Some(format.with_size(self.width, self.height).with_config(self.config.clone()))
    }
}

pub(crate) fn degrees(rotation: Rotation) -> u16 {
    ROTATIONS.into_iter().find(|(each, _)| *each == rotation).map_or(0, |(_, degrees)| degrees)
}
