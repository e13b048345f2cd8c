//! Rectangles and text on pictures.

use tympan_engine::RoomTime;
use tympan_media::{Colour, Font, Matrix, Plane, Rect, VideoFrame};

fn black(width: u32, height: u32) -> VideoFrame {
    VideoFrame::black(width, height, RoomTime::ZERO)
}

/// A line of `#` and `.` for each row.
fn sketch(picture: &VideoFrame) -> Vec<String> {
    let rows = picture.plane(Plane::Y).chunks(picture.width() as usize);
    rows.map(|row| row.iter().map(|level| if *level > 125 { '#' } else { '.' }).collect()).collect()
}

#[test]
fn a_colour_is_written_as_the_picture_says_it_is_read() {
    let red = Colour::rgb(255, 0, 0);
    for (matrix, colour, planes) in [
        (Matrix::Bt601, red, [81, 90, 240]),
        (Matrix::Bt709, red, [63, 102, 240]),
        (Matrix::Unstated, Colour::WHITE.with_opacity(128), [126, 128, 128]),
    ] {
        let mut picture = black(3, 3).with_matrix(matrix);
        picture.fill(picture.area(), colour);
        assert_eq!(Plane::ALL.map(|plane| *picture.plane(plane).last().unwrap()), planes);
    }
}

#[test]
fn an_outline_lies_inside_its_rectangle_and_is_cut_at_the_edge() {
    let mut picture = black(9, 5);
    picture.outline(Rect::new(1, 1, 4, 3), 1, Colour::WHITE);
    picture.outline(Rect::new(6, -2, 9, 6), 2, Colour::WHITE);
    assert_eq!(sketch(&picture), ["......##.", ".####.##.", ".#..#.###", ".####.###", "........."]);
}

#[test]
fn text_has_the_shapes_of_its_letters_and_is_cut_short_to_fit() {
    let font = Font::default();
    let letter = font.render("L", 20, 100);
    let mut picture = black(letter.width(), letter.height());
    picture.draw_text(&letter, 0, 0, Colour::WHITE);
    let strokes = sketch(&picture).into_iter().map(|row| row.matches('#').count());
    let strokes: Vec<_> = strokes.filter(|width| *width > 0).collect();
    assert!(strokes.len() > 10 && strokes[0] <= 2 && strokes.last() >= Some(&7), "{strokes:?}");

    let fitting = font.render("Zoë Ж…", 20, 1_000);
    assert_eq!(font.render(&"Zoë Ж".repeat(9_999), 20, fitting.width()), fitting);
    assert_eq!(font.render("a\n", 20, 99), font.render("a ", 20, 99));
    assert_eq!(font.render("abc", 20, 3).width(), 0);
    assert!(Font::from_bytes(b"not a font".to_vec()).is_err());
}

#[test]
fn text_is_joined_and_runs_in_its_own_direction() {
    let set = |text: &str| Font::default().render(text, 24, 1_000);
    // U+202D forces what follows to run from the left, so the letters are given as they are seen.
    assert_eq!(set("שלום"), set("\u{202d}םולש"));
    assert_eq!(set("Dana שלום 12"), set("\u{202d}Dana 12 םולש"));
    // Unicode's presentation forms name the initial, medial and final shapes.
    assert_eq!(set("بيت"), set("\u{fe91}\u{fef4}\u{fe96}"));
    assert_ne!(set("بيت"), set("\u{fe8f}\u{fef1}\u{fe95}"));
}

#[test]
fn the_systems_fonts_have_what_the_font_lacks() {
    let set = |text: &str| Font::default().render(text, 24, 1_000);
    assert_eq!(set("\u{10fff0}"), set("\u{10fff1}"), "both are a box");
    let mut picture = black(24, 24);
    picture.draw_text(&set("三"), 0, 0, Colour::WHITE);
    let is_stroke = |row: &String| row.matches(|it| it != '.').count() > 10;
    let rows: Vec<_> = sketch(&picture).iter().map(is_stroke).collect();
    let strokes = rows.windows(2).filter(|pair| pair == &[false, true]).count();
    assert_eq!(strokes, 3, "a Chinese font must be installed: {:#?}", sketch(&picture));
}

#[test]
fn nothing_is_drawn_outside_its_place_wherever_that_is() {
    let mut random = fastrand::Rng::with_seed(5);
    let text = Font::default().render("Wg", 12, 99);
    for _ in 0..2_000 {
        let mut place = || [i32::MIN, i32::MAX, random.i32(-20..20)][random.usize(..9).min(2)];
        let (x, y) = (place(), place());
        let mut length = || [u32::MAX, random.u32(..20)][random.usize(..9).min(1)];
        let (area, thickness) = (Rect::new(x, y, length(), length()), length());
        let mut picture = black(random.u32(1..16), random.u32(1..16));
        picture.outline(area, thickness, Colour::WHITE);
        picture.draw_text(&text, x, y, Colour::WHITE);
        let places = [area, Rect::new(x, y, text.width(), text.height())];
        for (at, level) in (0..).zip(picture.plane(Plane::Y)) {
            let width = picture.width() as i32;
            let pixel = Rect::new(at % width, at / width, 1, 1);
            assert!(*level == 16 || places.iter().any(|place| place.intersection(pixel).is_some()));
        }
    }
}
