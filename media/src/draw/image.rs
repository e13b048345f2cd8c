//! Pictures with transparency, such as a logo.

use std::fmt;
use std::io::Cursor;
use std::ops::Range;
use std::sync::Arc;

use png::{Decoder, Transformations};

use super::{Colour, Rect, blend};
use crate::{Error, Matrix, Plane, VideoFrame};

const MOST_PIXELS: u64 = 4_096 * 4_096;

/// A picture with transparency. Clones share its pixels.
#[derive(Clone)]
pub struct Image {
    width: u32,
    height: u32,
    /// Y, U and V by BT.601, and the opacity.
    pixels: Arc<[[u8; 4]]>,
}

impl Image {
    /// Reads a PNG file of any kind, of up to 4,096 × 4,096 pixels. This blocks for some milliseconds.
    pub fn from_png(file: &[u8]) -> Result<Self, Error> {
        let refuse =
            |cause| Error::Unsupported(format!("it is not a PNG that can be read: {cause}"));
        let mut decoder = Decoder::new(Cursor::new(file));
        decoder
            .set_transformations(Transformations::normalize_to_color8() | Transformations::ALPHA);
        let mut reader = decoder.read_info().map_err(refuse)?;
        let (width, height) = reader.info().size();
        if u64::from(width) * u64::from(height) > MOST_PIXELS {
            return Err(Error::PictureTooLarge { width, height, limit: MOST_PIXELS });
        }
        let mut samples = vec![0; reader.output_buffer_size().unwrap_or_default()];
        let channels = reader.next_frame(&mut samples).map_err(refuse)?.color_type.samples();
        let pixels = samples.chunks_exact(channels).map(|pixel| {
            let [red, green, blue] = [0, 1, 2].map(|at| pixel[if channels < 3 { 0 } else { at }]);
            let [y, u, v] = Colour::rgb(red, green, blue).yuv(Matrix::Bt601);
            [y, u, v, pixel[channels - 1]]
        });
        Ok(Self { width, height, pixels: pixels.collect() })
    }

    /// Its width and height.
    pub fn size(&self) -> (u32, u32) {
        (self.width, self.height)
    }

    /// The same at another size, each pixel the mean of those that it covers.
    #[must_use]
    pub fn resized(&self, width: u32, height: u32) -> Self {
        if (width, height) == self.size() {
            return self.clone();
        }
        let covered = |at: u32, new: u32, old: u32| {
            let [start, end] =
                [at, at + 1].map(|edge| (u64::from(edge) * u64::from(old) / u64::from(new)) as u32);
            start..end.max(start + 1)
        };
        let places = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
        let pixels = places.map(|(x, y)| {
            self.mean(covered(x, width, self.width), covered(y, height, self.height))
        });
        Self { width, height, pixels: pixels.collect() }
    }

    /// Colours count by their opacity, so that those of clear pixels leave no fringe.
    fn mean(&self, columns: Range<u32>, rows: Range<u32>) -> [u8; 4] {
        let (mut sums, count) = ([0_u64; 4], (columns.len() * rows.len()) as u64);
        for row in rows {
            for &[y, u, v, opacity] in &self.row(row)[columns.start as usize..columns.end as usize]
            {
                sums.iter_mut()
                    .zip([y, u, v, 1])
                    .for_each(|(sum, value)| *sum += u64::from(value) * u64::from(opacity));
            }
        }
        let [y, u, v] = [0, 1, 2].map(|at| (sums[at] / sums[3].max(1)) as u8);
        [y, u, v, (sums[3] / count) as u8]
    }

    fn row(&self, row: u32) -> &[[u8; 4]] {
        &self.pixels[(row * self.width) as usize..][..self.width as usize]
    }
}

impl VideoFrame {
    /// Draws `image` with its top left corner at `x` and `y`, on a picture whose matrix is BT.601.
    pub fn draw_image(&mut self, image: &Image, x: i32, y: i32) {
        let Some(area) = Rect::new(x, y, image.width, image.height).intersection(self.area())
        else {
            return;
        };
        let (left, top) = (area.x.abs_diff(x) as usize, area.y.abs_diff(y));
        for (at, plane) in Plane::ALL.into_iter().enumerate() {
            let step = if plane == Plane::Y { 1 } else { 2 };
            for (row, line) in self.rows_mut(plane, area).zip((top..image.height).step_by(step)) {
                for (pixel, own) in row.iter_mut().zip(image.row(line)[left..].iter().step_by(step))
                {
                    blend(pixel, own[at], own[3]);
                }
            }
        }
    }
}

impl fmt::Debug for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Image({}×{})", self.width, self.height)
    }
}
