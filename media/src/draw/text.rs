//! One line of text.

use std::fmt;

use ab_glyph::{Font as _, FontArc, Glyph, ScaleFont, point};

use super::{Colour, Rect, blend};
use crate::{Error, Plane, VideoFrame};

/// These bound the work and the memory of one line.
const HIGHEST: u32 = 1_024;
const WIDEST: u32 = 8_192;
const MOST_CHARACTERS: usize = 1_024;

/// A typeface. The default is DejaVu Sans, which is built in.
///
/// Letters are set one by one from the left, so scripts that join or run from the right come out
/// wrong. One that the font lacks is drawn as a box.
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
pub struct Font(FontArc);

impl Font {
    /// Reads a TrueType or OpenType file.
    pub fn from_bytes(file: Vec<u8>) -> Result<Self, Error> {
        let font = FontArc::try_from_vec(file);
        font.map(Self).map_err(|_| Error::Unsupported("a font must be TrueType or OpenType".into()))
    }

    /// Sets `text` on one line of `height` pixels. If that would be wider than `max_width`, it is
    /// cut short and ends in an ellipsis. Control characters become spaces.
    pub fn render(&self, text: &str, height: u32, max_width: u32) -> Text {
        let height = height.clamp(1, HIGHEST);
        let (glyphs, width) = self.set(text, height as f32, max_width.min(WIDEST) as f32);
        let width = width.ceil() as u32;
        let mut coverage = vec![0_u8; (width * height) as usize];
        for outline in glyphs.into_iter().filter_map(|glyph| self.0.outline_glyph(glyph)) {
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

    /// The glyphs that fit, and how wide they are.
    fn set(&self, text: &str, height: f32, max_width: f32) -> (Vec<Glyph>, f32) {
        let font = self.0.as_scaled(height);
        let place = |character: char, x: f32| Glyph {
            position: point(x, font.ascent().round()),
            ..font.scaled_glyph(if character.is_control() { ' ' } else { character })
        };
        let end = |glyph: &Glyph| glyph.position.x + font.h_advance(glyph.id);
        let mut glyphs = Vec::<Glyph>::new();
        for character in text.chars().take(MOST_CHARACTERS) {
            let id = font.glyph_id(character);
            let x = glyphs.last().map_or(0.0, |last| end(last) + font.kern(last.id, id));
            glyphs.push(place(character, x));
        }
        if glyphs.last().is_some_and(|last| end(last) > max_width) {
            let ellipses = glyphs.iter().map(|glyph| place('…', glyph.position.x));
            let fitting = ellipses.take_while(|ellipsis| end(ellipsis) <= max_width);
            let last = fitting.enumerate().last();
            glyphs.truncate(last.as_ref().map_or(0, |(count, _)| *count));
            glyphs.extend(last.map(|(_, ellipsis)| ellipsis));
        }
        let width = glyphs.last().map_or(0.0, end);
        (glyphs, width)
    }
}

impl Default for Font {
    fn default() -> Self {
        Self(FontArc::try_from_slice(dejavu::sans::regular()).expect("the built-in font is valid"))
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
