//! The layouts that come with the mixer.

use std::str::FromStr;

use tympan_engine::Kind;
use tympan_media::Rect;

use super::{Input, Layout, Tile};
use crate::SettingError;

/// Each tile costs a decoder, and more would be too small to make out.
const MOST_IN_GRID: usize = 25;
/// The strip is as thick as one of this many tiles along it.
const MOST_IN_STRIP: usize = 5;

/// A ready [`Layout`]. A grid holds 25 inputs and a strip five. Of more, the speaker and those with
/// video go first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// Equal cells, in the number of columns that makes the pictures largest.
    Grid,
    /// Shared screens large, and the others in a strip beside them. Without a screen, a grid.
    #[default]
    ScreenShare,
    /// The speaker large, and the others in a strip.
    Speaker,
}

impl FromStr for Preset {
    type Err = SettingError;

    /// Reads `grid`, `screen-share` or `speaker`.
    fn from_str(name: &str) -> Result<Self, SettingError> {
        match name {
            "grid" => Ok(Self::Grid),
            "screen-share" => Ok(Self::ScreenShare),
            "speaker" => Ok(Self::Speaker),
            _ => Err(SettingError {
                setting: "layout",
                reason: "the layout must be grid, screen-share or speaker",
            }),
        }
    }
}

impl Layout for Preset {
    fn arrange(&mut self, canvas: Rect, inputs: &[Input]) -> Vec<Tile> {
        let speaker = inputs.iter().position(Input::is_speaker).unwrap_or(0);
        let (large, small): (Vec<_>, Vec<_>) = (0..inputs.len()).partition(|index| match self {
            Self::Grid => true,
            Self::ScreenShare => inputs[*index].is_screen,
            Self::Speaker => *index == speaker,
        });
        if large.is_empty() || small.is_empty() {
            return grid(canvas, inputs, (0..inputs.len()).collect());
        }
        let (main, strip) = split(canvas);
        let small = foremost(inputs, small, MOST_IN_STRIP);
        let tiles = if strip.height > strip.width {
            let cell = (strip.width, strip.height / MOST_IN_STRIP as u32);
            cells(strip, &small, 1, cell)
        } else {
            cells(strip, &small, MOST_IN_STRIP, (strip.width / MOST_IN_STRIP as u32, strip.height))
        };
        [grid(main, inputs, large), tiles].concat()
    }
}

/// The main area, and a strip at its right or, on an upright canvas, below it.
fn split(canvas: Rect) -> (Rect, Rect) {
    let rest = |length: u32| (length - length / MOST_IN_STRIP as u32) & !1;
    if canvas.width >= canvas.height {
        let main = Rect { width: rest(canvas.width), ..canvas };
        (main, Rect { x: main.right(), width: canvas.width - main.width, ..canvas })
    } else {
        let main = Rect { height: rest(canvas.height), ..canvas };
        (main, Rect { y: main.bottom(), height: canvas.height - main.height, ..canvas })
    }
}

/// The `most` of `chosen` that matter most, in their own order.
fn foremost(inputs: &[Input], mut chosen: Vec<usize>, most: usize) -> Vec<usize> {
    let rank = |input: &Input| (!input.is_speaker, input.track.kind() != Kind::Video);
    chosen.sort_by_key(|index| rank(&inputs[*index]));
    chosen.truncate(most);
    chosen.sort_unstable();
    chosen
}

fn grid(area: Rect, inputs: &[Input], chosen: Vec<usize>) -> Vec<Tile> {
    let chosen = foremost(inputs, chosen, MOST_IN_GRID);
    let cell = |columns: usize| {
        (area.width / columns as u32, area.height / chosen.len().div_ceil(columns) as u32)
    };
    // By the product of the pictures' areas, so that none is made tiny for the sake of another.
    let worth = |columns: &usize| -> f64 {
        let (width, height) = cell(*columns);
        let places = chosen.iter().map(|at| inputs[*at].place_in(Rect::new(0, 0, width, height)));
        let pixels = |place: Rect| f64::from(place.width) * f64::from(place.height);
        places.map(|place| place.map_or(0.0, pixels).ln_1p()).sum()
    };
    let best = (1..=chosen.len()).max_by(|a, b| worth(a).total_cmp(&worth(b)));
    best.map_or_else(Vec::new, |columns| cells(area, &chosen, columns, cell(columns)))
}

/// Rows of cells of one size, in the middle of `area`.
fn cells(area: Rect, chosen: &[usize], columns: usize, (width, height): (u32, u32)) -> Vec<Tile> {
    let (width, height) = (width & !1, height & !1);
    let top = area.centred(area.width, height * chosen.len().div_ceil(columns) as u32).y;
    let mut tiles = Vec::new();
    for (row, inputs) in (0..).zip(chosen.chunks(columns)) {
        let left = area.centred(width * inputs.len() as u32, height).x;
        for (column, input) in (0..).zip(inputs) {
            let (x, y) = (left + column * width as i32, top + row * height as i32);
            tiles.push(Tile::new(*input, Rect::new(x & !1, y & !1, width, height)));
        }
    }
    tiles
}
