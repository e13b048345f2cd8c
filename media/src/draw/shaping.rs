//! From characters to placed glyphs: direction (Unicode Annex 9), joining and ligatures.

use ab_glyph::{Font, FontRef, Glyph, GlyphId, OutlinedGlyph, point};
use rustybuzz::{Direction, UnicodeBuffer};
use unicode_bidi::ParagraphBidiInfo;
use unicode_script::{Script, UnicodeScript};

use super::faces::Face;

/// Sets lines of one height. Each character comes from the first face that has it.
pub(super) struct Shaper<'a> {
    faces: Vec<(rustybuzz::Face<'a>, FontRef<'a>)>,
    /// In pixels, and the same for all faces so that their letters match.
    em: f32,
    baseline: f32,
}

#[derive(Default)]
pub(super) struct Line {
    /// Each with the index of its face.
    glyphs: Vec<(usize, Glyph)>,
    pub(super) width: f32,
}

impl<'a> Shaper<'a> {
    pub(super) fn new(faces: &'a [Face], height: f32) -> Self {
        let faces: Vec<_> = faces.iter().filter_map(Face::parse).collect();
        let (em, baseline) = faces.first().map_or((0.0, 0.0), |(tables, outlines)| {
            let unit = height / outlines.height_unscaled().max(1.0);
            (unit * tables.units_per_em() as f32, (unit * outlines.ascent_unscaled()).round())
        });
        Self { faces, em, baseline }
    }

    pub(super) fn set(&self, text: &str) -> Line {
        let mut line = Line::default();
        if text.is_empty() {
            return line;
        }
        let (levels, runs) = ParagraphBidiInfo::new(text, None).visual_runs(0..text.len());
        for run in runs {
            let is_rtl = levels[run.start].is_rtl();
            let mut items = self.itemise(&text[run]);
            if is_rtl {
                items.reverse();
            }
            for (face, item) in items {
                self.append(&mut line, face, &item, is_rtl);
            }
        }
        line
    }

    pub(super) fn outlines(&self, line: Line) -> impl Iterator<Item = OutlinedGlyph> {
        line.glyphs.into_iter().filter_map(|(face, glyph)| self.faces[face].1.outline_glyph(glyph))
    }

    /// Cuts a run into the stretches that have one face and one script.
    fn itemise(&self, run: &str) -> Vec<(usize, String)> {
        let (mut items, mut script) = (Vec::<(usize, String)>::new(), None);
        for character in run.chars() {
            let has_it = |face: &usize| self.faces[*face].0.glyph_index(character).is_some();
            let own = Some(character.script())
                .filter(|it| !matches!(it, Script::Common | Script::Inherited));
            // Marks and punctuation stay with what they follow.
            let present = items.last().map(|(face, _)| *face).filter(|_| own.is_none());
            let face = present
                .into_iter()
                .chain(0..self.faces.len())
                .find(has_it)
                .or(present)
                .unwrap_or(0);
            let is_same_script = own.zip(script).is_none_or(|(own, script)| own == script);
            match items.last_mut() {
                Some((last, item)) if *last == face && is_same_script => item.push(character),
                _ => items.push((face, character.into())),
            }
            script = own.or(script);
        }
        items
    }

    fn append(&self, line: &mut Line, face: usize, item: &str, is_rtl: bool) {
        let Some((tables, outlines)) = self.faces.get(face) else { return };
        let mut buffer = UnicodeBuffer::new();
        buffer.push_str(item);
        buffer.set_direction(if is_rtl { Direction::RightToLeft } else { Direction::LeftToRight });
        let (shaped, unit) =
            (rustybuzz::shape(tables, &[], buffer), self.em / tables.units_per_em() as f32);
        for (info, place) in shaped.glyph_infos().iter().zip(shaped.glyph_positions()) {
            let x = line.width + unit * place.x_offset as f32;
            let at = point(x, self.baseline - unit * place.y_offset as f32);
            let glyph = GlyphId(info.glyph_id as u16);
            line.glyphs
                .push((face, glyph.with_scale_and_position(unit * outlines.height_unscaled(), at)));
            line.width += unit * place.x_advance as f32;
        }
    }
}
