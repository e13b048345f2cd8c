//! What the mix shows besides its inputs.

use tympan_media::{Colour, Image, Rect, Scale};

/// The background, overlays, name tags and slate of a mix.
#[derive(Clone, Debug)]
#[must_use]
pub struct Look {
    pub(crate) background: Backdrop,
    pub(crate) slate: Option<Backdrop>,
    pub(crate) overlays: Vec<Overlay>,
    pub(crate) name_tags: NameTags,
    pub(crate) marks_mutes: bool,
}

/// What fills the whole picture.
#[derive(Clone, Debug)]
pub struct Backdrop {
    pub(crate) colour: Colour,
    pub(crate) image: Option<Image>,
}

/// A picture above all tiles, such as a logo or a lower third.
#[derive(Clone, Debug)]
#[must_use]
pub struct Overlay {
    pub(crate) image: Image,
    x: i32,
    y: i32,
    width: Option<u32>,
}

/// How names are written on tiles.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct NameTags {
    pub(crate) colour: Colour,
    pub(crate) background: Colour,
    pub(crate) height: Option<u32>,
}

impl Look {
    /// Black behind the tiles, white names, and nothing else.
    pub fn new() -> Self {
        Self {
            background: Colour::BLACK.into(),
            slate: None,
            overlays: Vec::new(),
            name_tags: NameTags::new(),
            marks_mutes: false,
        }
    }

    /// Shows this behind the tiles: a [`Colour`], or an [`Image`] that is scaled to cover the picture.
    pub fn background(self, background: impl Into<Backdrop>) -> Self {
        Self { background: background.into(), ..self }
    }

    /// Shows this in place of the background while there is no tile. A live mix with a slate begins at
    /// once, and not with its first input.
    pub fn slate(self, slate: impl Into<Backdrop>) -> Self {
        Self { slate: Some(slate.into()), ..self }
    }

    /// Adds an overlay, above those that it has.
    pub fn overlay(mut self, overlay: Overlay) -> Self {
        self.overlays.push(overlay);
        self
    }

    /// Writes names in this style.
    pub fn name_tags(self, name_tags: NameTags) -> Self {
        Self { name_tags, ..self }
    }

    /// Sets whether a tile whose audio is muted has a crossed-out microphone.
    pub fn mute_marks(self, shown: bool) -> Self {
        Self { marks_mutes: shown, ..self }
    }
}

impl Default for Look {
    fn default() -> Self {
        Self::new()
    }
}

impl From<Colour> for Backdrop {
    fn from(colour: Colour) -> Self {
        Self { colour, image: None }
    }
}

impl From<Image> for Backdrop {
    fn from(image: Image) -> Self {
        Self { colour: Colour::BLACK, image: Some(image) }
    }
}

impl Overlay {
    /// Has its top left corner `x` and `y` pixels from that of the picture. A negative one counts from
    /// the right or the bottom edge to its own.
    pub fn new(image: Image, x: i32, y: i32) -> Self {
        Self { image, x, y, width: None }
    }

    /// Scales it to this width, and no larger than 4,096 either way. It keeps its shape.
    pub fn width(self, width: u32) -> Self {
        Self { width: Some(width), ..self }
    }

    /// Where it is, on even pixels.
    pub(crate) fn area(&self, canvas: Rect) -> Rect {
        let (width, height) = self.image.size();
        let (width, height) = self
            .width
            .map_or(Scale::Original, |it| Scale::Fit(it.min(4_096), 4_096))
            .of(width, height);
        let place = |at: i32, own: u32, whole: i32| if at < 0 { at.saturating_add(whole).saturating_sub_unsigned(own) } else { at } & !1;
        Rect::new(
            place(self.x, width, canvas.right()),
            place(self.y, height, canvas.bottom()),
            width,
            height,
        )
    }
}

impl NameTags {
    /// White on translucent black, in a size that suits each tile.
    pub fn new() -> Self {
        Self { colour: Colour::WHITE, background: Colour::BLACK.with_opacity(160), height: None }
    }

    /// Sets the colour of the letters.
    pub fn colour(self, colour: Colour) -> Self {
        Self { colour, ..self }
    }

    /// Sets the colour behind them.
    pub fn background(self, background: Colour) -> Self {
        Self { background, ..self }
    }

    /// Sets the height of a line in pixels, up to a third of its tile's.
    pub fn height(self, height: u32) -> Self {
        Self { height: Some(height), ..self }
    }
}

impl Default for NameTags {
    fn default() -> Self {
        Self::new()
    }
}
