//! Where each input's picture goes.

mod preset;

use tympan_engine::Track;
use tympan_media::{Rect, Scale};

pub use self::preset::Preset;

/// The shape of an input that has never had a picture.
const USUAL_SIZE: (u32, u32) = (16, 9);

/// Arranges the inputs of a mix. A function with the arguments of [`arrange`](Self::arrange) is one.
///
/// ```
/// use tympan_endpoint_mixer::{Input, Mixer, Rect, Tile};
///
/// fn picture_in_picture(canvas: Rect, _: &[Input]) -> Vec<Tile> {
///     let corner = Rect::new(canvas.right() - 340, 20, 320, 180);
///     vec![Tile::new(0, canvas), Tile::new(1, corner)]
/// }
///
/// let mixer = Mixer::new().layout(picture_in_picture);
/// ```
pub trait Layout: Send + 'static {
    /// The tiles for `inputs`, which are in the order they came. Later tiles cover earlier ones.
    /// An input without a tile is still heard, and in a live room its video is not decoded.
    ///
    /// This is called whenever an input or its metadata changes, and must not block.
    fn arrange(&mut self, canvas: Rect, inputs: &[Input]) -> Vec<Tile>;
}

impl<F: FnMut(Rect, &[Input]) -> Vec<Tile> + Send + 'static> Layout for F {
    fn arrange(&mut self, canvas: Rect, inputs: &[Input]) -> Vec<Tile> {
        self(canvas, inputs)
    }
}

/// Something to show: a camera, a screen, or someone who has only a microphone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Input {
    pub(crate) track: Track,
    pub(crate) name: String,
    pub(crate) size: Option<(u32, u32)>,
    pub(crate) is_screen: bool,
    pub(crate) is_speaker: bool,
}

impl Input {
    /// Its video track, or its audio track if it has none.
    pub fn track(&self) -> &Track {
        &self.track
    }

    /// The name on its tile.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The width and height of its upright picture, once that is known.
    pub fn size(&self) -> Option<(u32, u32)> {
        self.size
    }

    /// Whether it is a shared screen.
    pub fn is_screen(&self) -> bool {
        self.is_screen
    }

    /// Whether it speaks, or was the last to. A cough or a click does not count.
    pub fn is_speaker(&self) -> bool {
        self.is_speaker
    }

    /// The part of `area` that its picture takes: all in even numbers, and none if it is too small.
    pub(crate) fn place_in(&self, area: Rect) -> Option<Rect> {
        let (width, height) = self.size.unwrap_or(USUAL_SIZE);
        let (width, height) = Scale::Fit(area.width, area.height).of(width, height);
        let place = area.centred(width, height);
        let fits = width <= area.width && height <= area.height;
        fits.then_some(Rect { x: place.x & !1, y: place.y & !1, ..place })
    }
}

/// The place of one input. Its picture is fitted into the middle, and keeps its shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tile {
    pub(crate) input: usize,
    pub(crate) area: Rect,
}

impl Tile {
    /// Shows the input of this index in the part of `area` that is on the canvas. A tile for an
    /// index that is not there is passed over.
    pub fn new(input: usize, area: Rect) -> Self {
        Self { input, area }
    }

    /// The index of its input.
    pub fn input(&self) -> usize {
        self.input
    }

    /// Where it is.
    pub fn area(&self) -> Rect {
        self.area
    }
}
