//! What a container says of how its video is to be shown.

use ffmpeg_next::codec::packet::side_data;
use ffmpeg_next::{Rational, Stream};
use tympan_engine::{ColourSpace, Format, Ratio, Rotation};

use crate::container::ffi;

#[derive(Clone, Copy)]
pub(super) struct Look {
    rotation: Rotation,
    mirrored: bool,
    pub(super) pixel_aspect: Option<Ratio>,
    colour: ColourSpace,
    pub(super) frame_rate: Option<Ratio>,
}

impl Look {
    pub(super) fn of(stream: &Stream) -> Self {
        let (rotation, mirrored) = orientation(stream).unwrap_or_default();
        let mut rates = [stream.avg_frame_rate(), stream.rate()].into_iter().filter_map(ratio);
        Self {
            rotation,
            mirrored,
            pixel_aspect: ratio(ffi::pixel_aspect(stream)),
            colour: ffi::colour(&stream.parameters()),
            frame_rate: rates.find(|rate| (0.1..=240.0).contains(&rate.as_f64())),
        }
    }

    /// Adds what holds even for pictures that have been decoded and encoded again.
    pub(super) fn orient(&self, format: &mut Format) {
        (format.rotation, format.mirrored, format.frame_rate) =
            (self.rotation, self.mirrored, self.frame_rate);
    }

    /// Adds what holds for the file's own pixels.
    pub(super) fn describe_pixels(&self, format: &mut Format) {
        format.pixel_aspect = self.pixel_aspect.unwrap_or(format.pixel_aspect);
        format.colour = format.colour.or(self.colour);
    }
}

fn ratio(fraction: Rational) -> Option<Ratio> {
    Ratio::new(fraction.numerator().try_into().ok()?, fraction.denominator().try_into().ok()?)
}

/// The quarter turn that is nearest to what the display matrix does, and whether it flips first.
fn orientation(stream: &Stream) -> Option<(Rotation, bool)> {
    let matrix = stream.side_data().find(|data| data.kind() == side_data::Type::DisplayMatrix)?;
    let &[a, b, _, c, d, ..] = matrix.data().as_chunks().0 else { return None };
    let [a, b, c, d] = [a, b, c, d].map(|cell| i64::from(i32::from_ne_bytes(cell)));
    let mirrored = a * d < b * c;
    let (cosine, sine) = if mirrored { (-a, -b) } else { (a, b) };
    let rotation = match sine.abs() > cosine.abs() {
        true if sine > 0 => Rotation::Quarter,
        true => Rotation::ThreeQuarters,
        false if cosine < 0 => Rotation::Half,
        false => Rotation::Upright,
    };
    Some((rotation, mirrored))
}
