//! Drawing on pictures. Whatever lies beyond a picture's edge is left out.

pub(crate) mod colour;
#[cfg(feature = "text")]
mod faces;
#[cfg(feature = "png")]
mod image;
mod rect;
#[cfg(feature = "text")]
mod shaping;
#[cfg(feature = "text")]
mod text;

pub use self::colour::Colour;
#[cfg(feature = "png")]
pub use self::image::Image;
pub use self::rect::Rect;
#[cfg(feature = "text")]
pub use self::text::{Font, Text};
use crate::{Plane, VideoFrame};

impl VideoFrame {
    /// The whole picture.
    pub fn area(&self) -> Rect {
        Rect::new(0, 0, self.width(), self.height())
    }

    /// Fills a rectangle. Colour has half the resolution, so edges at even numbers are sharpest.
    pub fn fill(&mut self, area: Rect, colour: Colour) {
        let Some(area) = area.intersection(self.area()) else { return };
        for (plane, value) in Plane::ALL.into_iter().zip(colour.yuv(self.matrix())) {
            for row in self.rows_mut(plane, area) {
                match colour.opacity {
                    u8::MAX => row.fill(value),
                    opacity => row.iter_mut().for_each(|pixel| blend(pixel, value, opacity)),
                }
            }
        }
    }

    /// Draws a line of this `thickness` along the inside of a rectangle's edge.
    pub fn outline(&mut self, area: Rect, thickness: u32, colour: Colour) {
        let both = thickness.saturating_mul(2);
        if both >= area.width.min(area.height) {
            return self.fill(area, colour);
        }
        let inside = area.centred(area.width - both, area.height - both);
        for side in [
            Rect { height: thickness, ..area },
            Rect { y: inside.bottom(), height: thickness, ..area },
            Rect { x: area.x, width: thickness, ..inside },
            Rect { x: inside.right(), width: thickness, ..inside },
        ] {
            self.fill(side, colour);
        }
    }

    /// The rows of `plane` that `area` touches. It must lie within the picture.
    pub(crate) fn rows_mut(&mut self, plane: Plane, area: Rect) -> impl Iterator<Item = &mut [u8]> {
        let area = if plane == Plane::Y { area } else { area.halved() };
        let (stride, _) = self.plane_size(plane);
        let rows = self.plane_mut(plane).chunks_exact_mut(stride);
        let rows = rows.skip(area.y as usize).take(area.height as usize);
        rows.map(move |row| &mut row[area.x as usize..area.right() as usize])
    }
}

fn blend(pixel: &mut u8, value: u8, opacity: u8) {
    let (over, under) = (u16::from(opacity), u16::from(u8::MAX - opacity));
    *pixel = ((u16::from(value) * over + u16::from(*pixel) * under + 127) / 255) as u8;
}
