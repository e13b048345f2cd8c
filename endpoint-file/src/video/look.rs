//! What a container says of how its video is to be shown.

use ffmpeg_next::codec::packet::side_data;
use ffmpeg_next::{Rational, Stream};
use tympan_engine::{ColourSpace, Format, Ratio, Rotation};

use crate::container::ffi;

#[derive(Clone, Copy)]
pub(super) struct Look {
    rotation: Rotation,
    pub(super) mirrored: bool,
    /// A clockwise turn, in degrees, that no format can state. The pixels then have to be turned.
    pub(super) tilt: Option<f64>,
    pub(super) pixel_aspect: Option<Ratio>,
    colour: ColourSpace,
    pub(super) frame_rate: Option<Ratio>,
}

impl Look {
    pub(super) fn of(stream: &Stream) -> Self {
        use Rotation::{Half, Quarter, ThreeQuarters, Upright};
        let (mirrored, degrees) = orientation(stream).unwrap_or_default();
        let quarters = (degrees / 90.0).round();
        // FFmpeg's tolerance.
        let tilt = ((degrees - 90.0 * quarters).abs() > 1.0).then_some(degrees);
        let mut rates = [stream.avg_frame_rate(), stream.rate()].into_iter().filter_map(ratio);
        Self {
            rotation: [Upright, Quarter, Half, ThreeQuarters][quarters as usize % 4],
            mirrored,
            tilt,
            pixel_aspect: ratio(ffi::pixel_aspect(stream)),
            colour: ffi::colour(&stream.parameters()),
            frame_rate: rates.find(|rate| (0.1..=240.0).contains(&rate.as_f64())),
        }
    }

    /// Adds what holds even for pictures that have been decoded and encoded again.
    pub(super) fn orient(&self, format: &mut Format) {
        format.frame_rate = self.frame_rate;
        if self.tilt.is_none() {
            (format.rotation, format.mirrored) = (self.rotation, self.mirrored);
        }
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

/// Whether the display matrix flips the picture, and by how many degrees it then turns it clockwise.
fn orientation(stream: &Stream) -> Option<(bool, f64)> {
    let matrix = stream.side_data().find(|data| data.kind() == side_data::Type::DisplayMatrix)?;
    let &[a, b, _, c, d, ..] = matrix.data().as_chunks().0 else { return None };
    let [a, b, c, d] = [a, b, c, d].map(|cell| f64::from(i32::from_ne_bytes(cell)));
    let mirrored = a * d < b * c;
    let (cosine, sine) = if mirrored { (-a, -b) } else { (a, b) };
    Some((mirrored, sine.atan2(cosine).to_degrees().rem_euclid(360.0)))
}
