//! One line of text.

use std::fmt;

use super::faces::Face;
use super::shaping::{Line, Shaper};
use super::{Colour, Rect, blend};
use crate::{Error, Plane, VideoFrame};

/// These bound the work and the memory of one line.
const HIGHEST: u32 = 1_024;
const WIDEST: u32 = 8_192;
const MOST_CHARACTERS: usize = 1_024;

/// A typeface. The default is DejaVu Sans, which is built in.
///
/// Text is shaped, so scripts that join or run from the right come out as they are written. A
/// character that it lacks is taken from the system's fonts, or else drawn as a box.
///
/// ```
/// use tympan_engine::RoomTime;
/// use tympan_media::{Colour, Font, Rect, VideoFrame};
///
/// let (mut picture, red) = (VideoFrame::black(640, 360, RoomTime::ZERO), Colour::rgb(220, 0, 0));
/// let label = Font::default().render("cat 93%", 20, 200);
/// picture.outline(Rect::new(100, 80, 200, 160), 2, red);
/// picture.fill(Rect::new(100, 60, label.width(), label.height()), red);
/// picture.draw_text(&label, 100, 60, Colour::WHITE);
/// ```
#[derive(Clone)]
pub struct Font(Face);

impl Font {
    /// Reads a TrueType or OpenType file.
    pub fn from_bytes(file: Vec<u8>) -> Result<Self, Error> {
        let font = Face::new(file.into(), 0).map(Self);
        font.ok_or_else(|| Error::Unsupported("a font must be TrueType or OpenType".into()))
    }

    /// Sets `text` on one line of `height` pixels. If that would be wider than `max_width`, it is
    /// cut short and ends in an ellipsis. Control characters become spaces. It may read the
    /// system's fonts, and so block.
    pub fn render(&self, text: &str, height: u32, max_width: u32) -> Text {
        let height = height.clamp(1, HIGHEST);
        let shown =
            text.chars().take(MOST_CHARACTERS).map(|it| if it.is_control() { ' ' } else { it });
        let text: String = shown.collect();
        let faces = self.0.with_fallbacks(&format!("{text}…"));
        let shaper = Shaper::new(&faces, height as f32);
        let line = fitting(&shaper, &text, max_width.min(WIDEST) as f32);
        let width = line.width.ceil() as u32;
        let mut coverage = vec![0_u8; (width * height) as usize];
        for outline in shaper.outlines(line) {
            let corner = outline.px_bounds().min;
            outline.draw(|x, y, covered| {
                let x = x.checked_add_signed(corner.x as i32).filter(|x| *x < width);
                let y = y.checked_add_signed(corner.y as i32).filter(|y| *y < height);
                if let Some((x, y)) = x.zip(y) {
                    let pixel = &mut coverage[(y * width + x) as usize];
                    *pixel = pixel.saturating_add((covered * 255.0) as u8);
                }
            });
        }
        Text { width, height, coverage }
    }
}

/// All of `text`, or as much of its beginning as fits with an ellipsis.
fn fitting(shaper: &Shaper, text: &str, max_width: f32) -> Line {
    let whole = shaper.set(text);
    if whole.width <= max_width {
        return whole;
    }
    let cut_at = |end: &usize| shaper.set(&format!("{}…", &text[..*end]));
    let ends: Vec<_> = text.char_indices().map(|(at, _)| at).collect();
    let fitting = ends.partition_point(|end| cut_at(end).width <= max_width);
    ends[..fitting].last().map(cut_at).unwrap_or_default()
}

impl Default for Font {
    fn default() -> Self {
        Self(Face::new(dejavu::sans::regular().into(), 0).expect("the built-in font is valid"))
    }
}

impl fmt::Debug for Font {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Font").finish_non_exhaustive()
    }
}

/// A line that a [`Font`] has set. Keep it to draw it on many pictures.
#[derive(Clone, PartialEq, Eq)]
pub struct Text {
    width: u32,
    height: u32,
    coverage: Vec<u8>,
}

impl Text {
    /// Its width in pixels.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// Its height in pixels.
    pub fn height(&self) -> u32 {
        self.height
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Text({}×{})", self.width, self.height)
    }
}

impl VideoFrame {
    /// Draws `text` with its top left corner at `x` and `y`.
    pub fn draw_text(&mut self, text: &Text, x: i32, y: i32, colour: Colour) {
        let Some(area) = Rect::new(x, y, text.width, text.height).intersection(self.area()) else {
            return;
        };
        let (left, top) = (area.x.abs_diff(x) as usize, area.y.abs_diff(y) as usize);
        for (plane, value) in Plane::ALL.into_iter().zip(colour.yuv(self.matrix())) {
            let step = if plane == Plane::Y { 1 } else { 2 };
            let lines = text.coverage.chunks_exact(text.width as usize).skip(top).step_by(step);
            for (row, line) in self.rows_mut(plane, area).zip(lines) {
                for (pixel, covered) in row.iter_mut().zip(line[left..].iter().step_by(step)) {
                    if *covered > 0 {
                        let opacity = u16::from(*covered) * u16::from(colour.opacity) / 255;
                        blend(pixel, value, opacity as u8);
                    }
                }
            }
        }
    }
}
