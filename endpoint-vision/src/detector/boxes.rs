//! Drawing a detection.

use std::sync::LazyLock;

use tympan_media::{Colour, Font, Rect, VideoFrame};

use super::Detection;

/// Rare in nature, and light enough for black letters.
const COLOURS: [Colour; 6] = [
    Colour::rgb(0, 255, 64),
    Colour::rgb(255, 230, 0),
    Colour::rgb(255, 110, 255),
    Colour::rgb(255, 150, 0),
    Colour::rgb(170, 255, 0),
    Colour::rgb(0, 230, 255),
];

static FONT: LazyLock<Font> = LazyLock::new(Font::default);

pub(super) fn draw(frame: &mut VideoFrame, detection: &Detection) {
    let Detection { label, score, left, top, right, bottom } = detection;
    let (width, height) = (frame.width(), frame.height());
    // Colour has half the resolution, so all lengths are even.
    let even = |length: f32| (length / 2.0).round() as u32 * 2;
    let [left, right] = [left, right].map(|edge| even(edge * width as f32));
    let [top, bottom] = [top, bottom].map(|edge| even(edge * height as f32));
    let shorter = width.min(height) as f32;
    let (thickness, line) = (even(shorter / 180.0).max(2), even(shorter / 24.0).max(14));

    // A label has the same colour in every frame.
    let colour = COLOURS[label.bytes().map(usize::from).sum::<usize>() % COLOURS.len()];
    let (wide, high) = (right.saturating_sub(left), bottom.saturating_sub(top));
    frame.outline(Rect::new(left as i32, top as i32, wide, high), thickness, colour);

    let text = FONT.render(&format!("{label} {:.0}%", score * 100.0), line, width);
    let tag_width = even((text.width() + 2 * thickness) as f32);
    // The tag is above the box, or else inside it, and never leaves the picture.
    let x = left.min(width.saturating_sub(tag_width)) as i32;
    let y = top.checked_sub(line).unwrap_or(top) as i32;
    frame.fill(Rect::new(x, y, tag_width, line), colour);
    frame.draw_text(&text, x + thickness as i32, y, Colour::BLACK);
}
