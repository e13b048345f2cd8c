//! HDR and wide-gamut pictures as SDR in BT.709.

use ffmpeg_next::frame;
use tympan_engine::{ColourSpace, RoomTime};

use crate::draw::colour::{to_yuv, weights};
use crate::{Matrix, Plane, VideoFrame};

/// In nits: the white of paper and graphics in HDR, which is SDR's peak (ITU-R BT.2408 §2.1).
const REFERENCE_WHITE: f32 = 203.0;
/// The display that HLG is rendered for, whose system gamma is 1.2 (BT.2100 table 5).
const HLG_PEAK: f32 = 1_000.0;
/// That of an SDR display (BT.1886).
const GAMMA: f32 = 2.4;
/// Light up to this share of the reference white is left alone, and all above is eased into the rest.
const KNEE: f32 = 0.6;
/// The entries of a table that stands for a curve from 0 to 1.
const STEPS: usize = 1_024;

const SAME_GAMUT: [[f32; 3]; 3] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
/// Linear light to BT.709's primaries, from BT.2020's (BT.2407 §2.2) and from those of Display P3.
const FROM_BT2020: [[f32; 3]; 3] =
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]];
const FROM_P3: [[f32; 3]; 3] =
    [[1.2249, -0.2249, 0.0], [-0.0421, 1.0421, 0.0], [-0.0196, -0.0786, 1.0983]];

fn gamut_of(colour: ColourSpace) -> Option<[[f32; 3]; 3]> {
    match colour.primaries {
        9 => Some(FROM_BT2020),
        12 => Some(FROM_P3),
        ColourSpace::UNSPECIFIED if colour.is_hdr() => Some(FROM_BT2020),
        _ => None,
    }
}

struct Curve(Vec<f32>);

impl Curve {
    fn new(value: impl Fn(f32) -> f32) -> Self {
        Self((0..=STEPS).map(|step| value(step as f32 / STEPS as f32)).collect())
    }

    fn at(&self, x: f32) -> f32 {
        self.0[((x * STEPS as f32 + 0.5) as usize).min(STEPS)]
    }
}

pub(super) struct ToneMap {
    pub(super) colour: ColourSpace,
    /// From a signal to its light, where the reference white is 1; for HLG, to scene light.
    to_light: Curve,
    /// For HLG: from the root of scene luminance to the gain that gives display light.
    hlg_gain: Option<Curve>,
    /// From the root of light to an SDR signal. The root spends the table's entries on the dark end.
    to_signal: Curve,
}

impl ToneMap {
    /// Whether pictures of these colours are shown wrong without one.
    pub(super) fn is_needed(colour: ColourSpace) -> bool {
        colour.is_hdr() || gamut_of(colour).is_some()
    }

    pub(super) fn new(colour: ColourSpace) -> Self {
        // BT.2100 tables 4 and 5.
        let to_light = Curve::new(|signal| match colour.transfer {
            ColourSpace::PQ => {
                let root = signal.powf(1.0 / 78.843_75);
                let share = (root - 0.835_937_5).max(0.0) / (18.851_563 - 18.6875 * root);
                share.powf(1.0 / 0.159_301_76) * 10_000.0 / REFERENCE_WHITE
            }
            ColourSpace::HLG if signal <= 0.5 => signal * signal / 3.0,
            ColourSpace::HLG => {
                (((signal - 0.559_910_7) / 0.178_832_77).exp() + 0.284_668_92) / 12.0
            }
            _ => signal.powf(GAMMA),
        });
        let hlg_gain = (colour.transfer == ColourSpace::HLG)
            .then(|| Curve::new(|root| root.powf(0.4) * HLG_PEAK / REFERENCE_WHITE));
        Self { colour, to_light, hlg_gain, to_signal: Curve::new(|root| root.powf(2.0 / GAMMA)) }
    }

    /// `frame` is in 10-bit little-endian YUV 4:2:0, by `matrix`.
    pub(super) fn apply(&self, frame: &frame::Video, matrix: Matrix, time: RoomTime) -> VideoFrame {
        let (black, luma_range, chroma_range) =
            if self.colour.full_range { (0.0, 1_023.0, 1_023.0) } else { (64.0, 876.0, 896.0) };
        let planes = [0, 1, 2].map(|plane| (frame.data(plane), frame.stride(plane)));
        let sample = |plane: usize, x: usize, y: usize| {
            let (data, at) = (planes[plane].0, y * planes[plane].1 + 2 * x);
            f32::from(u16::from_le_bytes([data[at], data[at + 1]]))
        };
        let ([of_red, of_green, of_blue], gamut) =
            (weights(matrix), gamut_of(self.colour).unwrap_or(SAME_GAMUT));

        let mut picture =
            VideoFrame::black(frame.width(), frame.height(), time).with_matrix(Matrix::Bt709);
        let ((width, height), (columns, rows)) =
            (picture.plane_size(Plane::Y), picture.plane_size(Plane::U));
        let (luma, mut chroma) = (picture.plane_mut(Plane::Y), Vec::with_capacity(columns * rows));
        for (row, column) in (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column)))
        {
            let [u, v] = [1, 2].map(|plane| (sample(plane, column, row) - 512.0) / chroma_range);
            let (red, blue) = (2.0 * (1.0 - of_red) * v, 2.0 * (1.0 - of_blue) * u);
            let tint = [red, -(of_red * red + of_blue * blue) / of_green, blue];
            let mut mean = [128.5; 2];
            for (down, right) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let (x, y) =
                    ((2 * column + right).min(width - 1), (2 * row + down).min(height - 1));
                let grey = (sample(0, x, y) - black) / luma_range;
                let [bright, u, v] =
                    to_yuv(self.map(tint.map(|it| grey + it), &gamut), Matrix::Bt709);
                luma[y * width + x] = (16.5 + bright) as u8;
                mean = [mean[0] + u / 4.0, mean[1] + v / 4.0];
            }
            chroma.push(mean.map(|it| it as u8));
        }
        for (index, plane) in [Plane::U, Plane::V].into_iter().enumerate() {
            picture
                .plane_mut(plane)
                .iter_mut()
                .zip(&chroma)
                .for_each(|(to, from)| *to = from[index]);
        }
        picture
    }

    fn map(&self, signal: [f32; 3], gamut: &[[f32; 3]; 3]) -> [f32; 3] {
        let light = signal.map(|it| self.to_light.at(it));
        let weigh = |by: [f32; 3]| by[0] * light[0] + by[1] * light[1] + by[2] * light[2];
        let gain = self
            .hlg_gain
            .as_ref()
            .map_or(1.0, |gain| gain.at(weigh(weights(Matrix::Bt2020)).sqrt()));
        let light = gamut.map(|row| (gain * weigh(row)).max(0.0));
        // All three are scaled alike, so that a highlight keeps its hue.
        let peak = light[0].max(light[1]).max(light[2]);
        let scale = match (peak - KNEE) / (1.0 - KNEE) {
            over if over > 0.0 && self.colour.is_hdr() => {
                (KNEE + (1.0 - KNEE) * over / (1.0 + over)) / peak
            }
            _ => 1.0,
        };
        light.map(|it| self.to_signal.at((it * scale).sqrt()))
    }
}
