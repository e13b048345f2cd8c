//! Font files, and those of the system for the characters that one lacks.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use ab_glyph::FontRef;
use fontdb::{Database, Style, Weight};
use rustybuzz::ttf_parser;

/// One face of a TrueType or OpenType file.
#[derive(Clone)]
pub(super) struct Face {
    file: Arc<Cow<'static, [u8]>>,
    index: u32,
}

impl Face {
    pub(super) fn new(file: Cow<'static, [u8]>, index: u32) -> Option<Self> {
        Some(Self { file: Arc::new(file), index }).filter(|face| face.parse().is_some())
    }

    /// Its tables, to shape with and to draw.
    pub(super) fn parse(&self) -> Option<(rustybuzz::Face<'_>, FontRef<'_>)> {
        let outlines = FontRef::try_from_slice_and_index(&self.file, self.index).ok()?;
        Some((rustybuzz::Face::from_slice(&self.file, self.index)?, outlines))
    }

    /// Itself, and then faces of the system for the characters of `text` that it lacks. The first
    /// use of such a character reads the system's fonts.
    pub(super) fn with_fallbacks(&self, text: &str) -> Vec<Self> {
        let mut lacking = text.chars().collect();
        strike_out(&self.file, self.index, &mut lacking);
        let mut faces = vec![self.clone()];
        if !lacking.is_empty() {
            faces.extend(SYSTEM.lock().unwrap_or_else(PoisonError::into_inner).covering(lacking));
        }
        faces
    }
}

/// Some faces of emoji have only bitmaps.
fn drawable(file: &[u8], index: u32) -> Option<ttf_parser::Face<'_>> {
    let face = ttf_parser::Face::parse(file, index).ok();
    face.filter(|face| face.tables().glyf.is_some() || face.tables().cff.is_some())
}

/// Removes the characters that a face has, and says whether there were any.
fn strike_out(file: &[u8], index: u32, characters: &mut BTreeSet<char>) -> bool {
    let before = characters.len();
    if let Some(face) = drawable(file, index) {
        characters.retain(|character| face.glyph_index(*character).is_none());
    }
    characters.len() < before
}

static SYSTEM: LazyLock<Mutex<System>> = LazyLock::new(|| {
    let mut installed = Database::new();
    installed.load_system_fonts();
    let mut is_covered = vec![false; char::MAX as usize + 1];
    for face in installed.faces() {
        installed.with_face_data(face.id, |file, index| {
            let face = drawable(file, index)?;
            for table in face.tables().cmap?.subtables.into_iter().filter(|it| it.is_unicode()) {
                table.codepoints(|code| {
                    if let Some(character) = char::from_u32(code) {
                        is_covered[code as usize] |= face.glyph_index(character).is_some();
                    }
                });
            }
            Some(())
        });
    }
    Mutex::new(System { installed, loaded: Vec::new(), is_covered })
});

struct System {
    installed: Database,
    loaded: Vec<Face>,
    /// For each character, so that one which no font has is not looked for.
    is_covered: Vec<bool>,
}

impl System {
    fn covering(&mut self, mut lacking: BTreeSet<char>) -> Vec<Face> {
        lacking.retain(|character| self.is_covered[*character as usize]);
        let useful = self.loaded.iter().filter(|it| strike_out(&it.file, it.index, &mut lacking));
        let mut found: Vec<_> = useful.cloned().collect();

        let mut candidates: Vec<_> = self.installed.faces().collect();
        candidates.sort_by_key(|it| {
            let boldness = it.weight.0.abs_diff(Weight::NORMAL.0);
            (it.style != Style::Normal, boldness, it.monospaced, &it.post_script_name)
        });
        for candidate in candidates {
            if lacking.is_empty() {
                break;
            }
            let face = self.installed.with_face_data(candidate.id, |file, index| {
                strike_out(file, index, &mut lacking)
                    .then(|| Face::new(file.to_vec().into(), index))?
            });
            found.extend(face.flatten().inspect(|face| self.loaded.push(face.clone())));
        }
        lacking.into_iter().for_each(|character| self.is_covered[character as usize] = false);
        found
    }
}
