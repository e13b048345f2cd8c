//! Changing a picture's size.

use std::fmt;

use ffmpeg_next::format::Pixel;
use ffmpeg_next::frame;
use ffmpeg_next::software::scaling::{self, Flags};

use super::{paste, planes};
use crate::ffmpeg::{Scaling, silence};
use crate::{Error, Rect, VideoFrame};

/// The size that pictures are to have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scale {
    /// Their own.
    #[default]
    Original,
    /// The largest of their own shape that fits this width and height, in even numbers.
    Fit(u32, u32),
    /// This width and height, whatever their shape.
    Exact(u32, u32),
}

impl Scale {
    /// What becomes of a picture of this width and height.
    pub fn of(self, width: u32, height: u32) -> (u32, u32) {
        match self {
            Self::Original => (width, height),
            Self::Exact(width, height) => (width, height),
            Self::Fit(most_wide, most_high) => {
                let (width, height) = (f64::from(width), f64::from(height));
                let factor = (f64::from(most_wide) / width).min(f64::from(most_high) / height);
                let even = |length: f64| ((length * factor).round() as u32 & !1).max(2);
                (even(width), even(height))
            }
        }
    }
}

/// Scales pictures. It is quickest when the sizes stay the same, so keep one for each source.
#[derive(Default)]
pub struct Scaler(Option<Scaling>);

impl Scaler {
    /// A scaler for any sizes.
    pub fn new() -> Self {
        Self::default()
    }

    /// `picture` at another size. This takes a millisecond or so: keep it off async threads.
    pub fn scale(&mut self, picture: &VideoFrame, scale: Scale) -> Result<VideoFrame, Error> {
        let size = (picture.width(), picture.height());
        let (width, height) = scale.of(size.0, size.1);
        if (width, height) == size {
            return Ok(picture.clone());
        }
        let scaled = match picture.borrowed() {
            Some(frame) => self.run(frame, Pixel::YUV420P, (width, height))?,
            None => self.run(&planes::export(picture, size), Pixel::YUV420P, (width, height))?,
        };
        Ok(VideoFrame::borrowing(scaled, picture.time()).with_matrix(picture.matrix()))
    }

    /// Draws `picture` so that it fills `area` of `canvas`, in the canvas's colours. An odd left or
    /// top edge is moved back by a pixel.
    pub fn draw(
        &mut self,
        picture: &VideoFrame,
        canvas: &mut VideoFrame,
        area: Rect,
    ) -> Result<(), Error> {
        let area = Rect { x: area.x & !1, y: area.y & !1, ..area };
        let Some(visible) = area.intersection(canvas.area()) else { return Ok(()) };
        if area == visible && paste::can_halve(picture, area) {
            paste::halved(picture, canvas, area);
        } else {
            let scaled = self.scale(picture, Scale::Exact(area.width, area.height))?;
            paste::copy(&scaled, canvas, area, visible);
        }
        paste::recolour(canvas, visible, picture.matrix());
        Ok(())
    }

    pub(super) fn run(
        &mut self,
        from: &frame::Video,
        format: Pixel,
        (width, height): (u32, u32),
    ) -> Result<frame::Video, Error> {
        let input = (from.format(), from.width(), from.height());
        let unsupported = || {
            let size = format!("{}×{}", input.1, input.2);
            Error::Unsupported(format!("a picture of {size} cannot be made {width}×{height}"))
        };
        if !VideoFrame::can_have(width, height) {
            return Err(unsupported());
        }
        let fitting = self.0.take().filter(|Scaling(context)| {
            let (from, to) = (context.input(), context.output());
            (from.format, from.width, from.height) == input
                && (to.format, to.width, to.height) == (format, width, height)
        });
        let open = || {
            silence();
            scaling::Context::get(input.0, input.1, input.2, format, width, height, Flags::BILINEAR)
        };
        let scaling = fitting.map_or_else(|| open().map(Scaling), Ok).map_err(|_| unsupported())?;
        let mut to = frame::Video::empty();
        self.0.insert(scaling).0.run(from, &mut to).map_err(|_| unsupported())?;
        Ok(to)
    }
}

impl fmt::Debug for Scaler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scaler").finish_non_exhaustive()
    }
}
