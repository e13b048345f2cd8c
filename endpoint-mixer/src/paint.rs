//! Draws the frames of the mix.

use std::sync::Arc;

use tympan_engine::{RoomTime, TrackId};
use tympan_media::{Colour, Font, Image, Rect, Scaler, Text, VideoFrame};

use crate::{Backdrop, Look, NameTags};

const PLACEHOLDER: Colour = Colour::rgb(48, 48, 48);
const INITIAL: Colour = Colour::rgb(170, 170, 170);
const BEHIND_MUTE_MARK: Colour = Colour::rgb(200, 30, 30);
/// A crossed-out microphone, in cells.
#[rustfmt::skip]
const MUTE_MARK: [&str; 12] = [
    "            ",
    " #   ##     ",
    " ## ####    ",
    "  ## ###    ",
    "   ## ## #  ",
    "  # ## # #  ",
    "  #  ##  #  ",
    "   #  ##    ",
    "    ## ##   ",
    "     ## ##  ",
    "    #### ## ",
    "            ",
];
/// Smaller letters cannot be read.
const LEAST_TEXT_HEIGHT: u32 = 12;

/// One frame of the mix, yet to be drawn.
pub(crate) struct Scene {
    pub(crate) time: RoomTime,
    pub(crate) panes: Vec<Pane>,
    pub(crate) look: Arc<Look>,
}

pub(crate) struct Pane {
    pub(crate) track: TrackId,
    pub(crate) area: Rect,
    pub(crate) name: String,
    pub(crate) is_muted: bool,
    /// `None` for the placeholder.
    pub(crate) picture: Option<VideoFrame>,
}

/// A pane as it is on the canvas.
struct Drawn {
    track: TrackId,
    area: Rect,
    name: String,
    is_muted: bool,
    label: Option<Text>,
    scaler: Scaler,
    /// The time of its picture, if it has one; `None` until it is drawn.
    shows: Option<Option<RoomTime>>,
}

/// Keeps its canvas from frame to frame, and draws only what has changed.
pub(crate) struct Painter {
    /// Without the overlays, which would grow more opaque with each frame.
    canvas: VideoFrame,
    font: Font,
    drawn: Vec<Drawn>,
    dressing: Option<Dressing>,
}

/// A look at the size of the canvas.
struct Dressing {
    look: Arc<Look>,
    background: VideoFrame,
    slate: Option<VideoFrame>,
    overlays: Vec<(Image, Rect)>,
}

impl Dressing {
    fn new(look: &Arc<Look>, canvas: Rect) -> Self {
        let draw = |Backdrop { colour, image }: &Backdrop| {
            let mut picture = VideoFrame::black(canvas.width, canvas.height, RoomTime::ZERO);
            picture.fill(canvas, *colour);
            if let Some(image) = image {
                // One that is far wider or taller than the canvas is squeezed rather than made huge.
                let (width, height) = image.size();
                let area = canvas.centred(
                    (canvas.height * width.min(1 << 19) / height)
                        .clamp(canvas.width, 2 * canvas.width),
                    (canvas.width * height.min(1 << 19) / width)
                        .clamp(canvas.height, 2 * canvas.height),
                );
                picture.draw_image(&image.resized(area.width, area.height), area.x, area.y);
            }
            picture
        };
        let overlays = look.overlays.iter().map(|it| (it, it.area(canvas)));
        Self {
            look: look.clone(),
            background: draw(&look.background),
            slate: look.slate.as_ref().map(draw),
            overlays: overlays
                .map(|(it, area)| (it.image.resized(area.width, area.height), area))
                .collect(),
        }
    }
}

impl Painter {
    pub(crate) fn new((width, height): (u32, u32), font: Font) -> Self {
        Self {
            canvas: VideoFrame::black(width, height, RoomTime::ZERO),
            font,
            drawn: Vec::new(),
            dressing: None,
        }
    }

    /// The frame shares the canvas's pixels, so drop it before the next, or they are copied.
    pub(crate) fn paint(&mut self, scene: &Scene) -> VideoFrame {
        let (kept, tags) = (
            self.dressing.take().filter(|it| Arc::ptr_eq(&it.look, &scene.look)),
            scene.look.name_tags,
        );
        let before = self.drawn.iter().map(|it| (it.track, it.area, &it.name, it.is_muted));
        let is_same = kept.is_some()
            && before.eq(scene.panes.iter().map(|it| (it.track, it.area, &it.name, it.is_muted)));
        let dressing = kept.unwrap_or_else(|| Dressing::new(&scene.look, self.canvas.area()));
        if !is_same {
            self.canvas = dressing
                .slate
                .as_ref()
                .filter(|_| scene.panes.is_empty())
                .unwrap_or(&dressing.background)
                .clone();
            self.drawn = scene.panes.iter().map(|pane| self.prepare(pane, tags)).collect();
        }
        let mut changed = Vec::<Rect>::new();
        for (drawn, pane) in self.drawn.iter_mut().zip(&scene.panes) {
            let shows = Some(pane.picture.as_ref().map(VideoFrame::time));
            let is_covered = changed.iter().any(|area| area.intersection(pane.area).is_some());
            if std::mem::replace(&mut drawn.shows, shows) != shows || is_covered {
                drawn.draw(pane.picture.as_ref(), &mut self.canvas, &self.font, tags);
                changed.push(pane.area);
            }
        }
        let mut picture = self.canvas.clone().with_time(scene.time);
        for (image, area) in &self.dressing.insert(dressing).overlays {
            picture.draw_image(image, area.x, area.y);
        }
        picture
    }

    fn prepare(&self, pane: &Pane, tags: NameTags) -> Drawn {
        let Pane { track, area, is_muted, .. } = *pane;
        let largest = (self.canvas.height() / 28).max(LEAST_TEXT_HEIGHT);
        let chosen = tags.height.map(|height| height.min(area.height / 3).max(LEAST_TEXT_HEIGHT));
        let height = chosen.unwrap_or((area.height / 14).clamp(LEAST_TEXT_HEIGHT, largest)) & !1;
        let label = self.font.render(&pane.name, height, area.width.saturating_sub(height));
        let label = Some(label).filter(|label| label.width() > 0 && area.height >= 3 * height);
        Drawn {
            track,
            area,
            name: pane.name.clone(),
            is_muted,
            label,
            scaler: Scaler::new(),
            shows: None,
        }
    }
}

impl Drawn {
    /// Covers all of its area, and nothing else.
    fn draw(
        &mut self,
        picture: Option<&VideoFrame>,
        canvas: &mut VideoFrame,
        font: &Font,
        tags: NameTags,
    ) {
        let area = self.area;
        if picture.is_none_or(|picture| self.scaler.draw(picture, canvas, area).is_err()) {
            canvas.fill(area, PLACEHOLDER);
            canvas.outline(area, 2, Colour::BLACK);
            let initial = self.name.chars().take(1).flat_map(char::to_uppercase);
            let initial = font.render(&initial.collect::<String>(), area.height / 3, area.width);
            let middle = area.centred(initial.width(), initial.height());
            canvas.draw_text(&initial, middle.x, middle.y, INITIAL);
        }
        if let Some(label) = &self.label {
            let margin = label.height() / 4;
            let (width, height) = (label.width() + 2 * margin, (label.height() + margin) & !1);
            let plate = Rect::new(area.x, area.bottom() - height as i32, width & !1, height);
            canvas.fill(plate, tags.background);
            let place = plate.centred(label.width(), label.height());
            canvas.draw_text(label, place.x, place.y, tags.colour);
        }
        if self.is_muted {
            draw_mute_mark(canvas, area);
        }
    }
}

/// In the bottom right corner of `tile`.
fn draw_mute_mark(canvas: &mut VideoFrame, tile: Rect) {
    let cell = (tile.height / 90).clamp(1, 6);
    let side = cell * MUTE_MARK.len() as u32;
    let plate = Rect::new(tile.right() - side as i32, tile.bottom() - side as i32, side, side);
    if plate.intersection(tile) != Some(plate) {
        return;
    }
    canvas.fill(plate, BEHIND_MUTE_MARK);
    for (y, row) in (plate.y..).step_by(cell as usize).zip(MUTE_MARK) {
        for (x, _) in
            (plate.x..).step_by(cell as usize).zip(row.bytes()).filter(|(_, it)| *it == b'#')
        {
            canvas.fill(Rect::new(x, y, cell, cell), Colour::WHITE);
        }
    }
}
