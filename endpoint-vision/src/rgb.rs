//! FilteredVideo in red, green and blue.

use std::fmt;

use tympan_engine::RoomTime;
use tympan_media::{Matrix, Plane, VideoFrame};

/// Video has black at 16, and uses 219 steps of brightness and 224 of colour where RGB has 255.
const BLACK: f32 = 16.0;
const GREY: f32 = 128.0;
const BRIGHTNESS_RANGE: f32 = 219.0 / 255.0;
const COLOUR_RANGE: f32 = 224.0 / 255.0;

/// An upright picture at its place in the room, in 8-bit red, green and blue.
///
/// It converts from and to a [`VideoFrame`], with that frame's own [`Matrix`].
#[derive(Clone, PartialEq, Eq)]
pub struct RgbFrame {
    width: u32,
    height: u32,
    time: RoomTime,
    matrix: Matrix,
    pixels: Vec<[u8; 3]>,
}

impl RgbFrame {
    /// The width in pixels.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The height in pixels.
    pub fn height(&self) -> u32 {
        self.height
    }

    /// When it is shown.
    pub fn time(&self) -> RoomTime {
        self.time
    }

    /// The pixels, row after row from the top left.
    pub fn pixels(&self) -> &[[u8; 3]] {
        &self.pixels
    }

    /// The pixels, to change them.
    pub fn pixels_mut(&mut self) -> &mut [[u8; 3]] {
        &mut self.pixels
    }
}

impl From<&VideoFrame> for RgbFrame {
    fn from(frame: &VideoFrame) -> Self {
        let weights = Weights::of(frame.matrix());
        let [(columns, rows), (half, _)] = [Plane::Y, Plane::U].map(|each| frame.plane_size(each));
        let mut pixels = Vec::with_capacity(columns * rows);
        for (y, row) in frame.plane(Plane::Y).chunks_exact(columns).enumerate() {
            let [blue, red] = [Plane::U, Plane::V].map(|each| &frame.plane(each)[y / 2 * half..]);
            let row = row.iter().enumerate();
            pixels.extend(row.map(|(x, bright)| weights.to_rgb(*bright, blue[x / 2], red[x / 2])));
        }
        let (width, height) = (frame.width(), frame.height());
        Self { width, height, time: frame.time(), matrix: frame.matrix(), pixels }
    }
}

impl From<&RgbFrame> for VideoFrame {
    fn from(rgb: &RgbFrame) -> Self {
        let weights = Weights::of(rgb.matrix);
        let mut frame = Self::black(rgb.width, rgb.height, rgb.time).with_matrix(rgb.matrix);
        for (bright, pixel) in frame.plane_mut(Plane::Y).iter_mut().zip(&rgb.pixels) {
            *bright = weights.to_yuv(pixel.map(f32::from))[0];
        }
        let [(columns, rows), (half, _)] = [Plane::Y, Plane::U].map(|each| frame.plane_size(each));
        let at = |x: usize, y: usize| rgb.pixels[y.min(rows - 1) * columns + x.min(columns - 1)];
        for (index, plane) in [(1, Plane::U), (2, Plane::V)] {
            for (place, colour) in frame.plane_mut(plane).iter_mut().enumerate() {
                let (x, y) = (place % half * 2, place / half * 2);
                let four = [at(x, y), at(x + 1, y), at(x, y + 1), at(x + 1, y + 1)];
                let mean = |part: usize| four.iter().map(|each| f32::from(each[part]) / 4.0).sum();
                *colour = weights.to_yuv([mean(0), mean(1), mean(2)])[index];
            }
        }
        frame
    }
}

impl fmt::Debug for RgbFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RgbFrame({}×{} at {:?})", self.width, self.height, self.time)
    }
}

/// How much each colour adds to brightness.
#[derive(Clone, Copy)]
struct Weights {
    red: f32,
    green: f32,
    blue: f32,
}

impl Weights {
    fn of(matrix: Matrix) -> Self {
        let (red, blue) = match matrix {
            Matrix::Bt709 => (0.2126, 0.0722),
            Matrix::Bt2020 => (0.2627, 0.0593),
            _ => (0.299, 0.114),
        };
        Self { red, green: 1.0 - red - blue, blue }
    }

    fn to_rgb(self, y: u8, u: u8, v: u8) -> [u8; 3] {
        let bright = (f32::from(y) - BLACK) / BRIGHTNESS_RANGE;
        let red = bright + (f32::from(v) - GREY) / COLOUR_RANGE * 2.0 * (1.0 - self.red);
        let blue = bright + (f32::from(u) - GREY) / COLOUR_RANGE * 2.0 * (1.0 - self.blue);
        let green = (bright - self.red * red - self.blue * blue) / self.green;
        [nearest(red), nearest(green), nearest(blue)]
    }

    fn to_yuv(self, [red, green, blue]: [f32; 3]) -> [u8; 3] {
        let bright = self.red * red + self.green * green + self.blue * blue;
        [
            nearest(BLACK + bright * BRIGHTNESS_RANGE),
            nearest(GREY + (blue - bright) / (2.0 * (1.0 - self.blue)) * COLOUR_RANGE),
            nearest(GREY + (red - bright) / (2.0 * (1.0 - self.red)) * COLOUR_RANGE),
        ]
    }
}

fn nearest(value: f32) -> u8 {
    (value + 0.5) as u8
}
