//! Draws the frames of the mix.

use tympan_engine::{RoomTime, TrackId};
use tympan_media::{Colour, Font, Rect, Scaler, Text, VideoFrame};

const PLACEHOLDER: Colour = Colour::rgb(48, 48, 48);
const INITIAL: Colour = Colour::rgb(170, 170, 170);
const BEHIND_NAME: Colour = Colour::BLACK.with_opacity(160);
/// Smaller letters cannot be read.
const LEAST_TEXT_HEIGHT: u32 = 12;

/// One frame of the mix, yet to be drawn.
pub(crate) struct Scene {
    pub(crate) time: RoomTime,
    pub(crate) panes: Vec<Pane>,
}

pub(crate) struct Pane {
    pub(crate) track: TrackId,
    pub(crate) area: Rect,
    pub(crate) name: String,
    /// `None` for the placeholder.
    pub(crate) picture: Option<VideoFrame>,
}

/// A pane as it is on the canvas.
struct Drawn {
    track: TrackId,
    area: Rect,
    name: String,
    label: Option<Text>,
    scaler: Scaler,
    /// The time of its picture, if it has one; `None` until it is drawn.
    shows: Option<Option<RoomTime>>,
}

/// Keeps its canvas from frame to frame, and draws only what has changed.
pub(crate) struct Painter {
    canvas: VideoFrame,
    font: Font,
    drawn: Vec<Drawn>,
}

impl Painter {
    pub(crate) fn new((width, height): (u32, u32), font: Font) -> Self {
        Self { canvas: VideoFrame::black(width, height, RoomTime::ZERO), font, drawn: Vec::new() }
    }

    /// The frame shares the canvas's pixels, so drop it before the next, or they are copied.
    pub(crate) fn paint(&mut self, scene: &Scene) -> VideoFrame {
        let before = self.drawn.iter().map(|drawn| (drawn.track, drawn.area, &drawn.name));
        if before.ne(scene.panes.iter().map(|pane| (pane.track, pane.area, &pane.name))) {
            self.canvas.fill(self.canvas.area(), Colour::BLACK);
            self.drawn = scene.panes.iter().map(|pane| self.prepare(pane)).collect();
        }
        let mut changed = Vec::<Rect>::new();
        for (drawn, pane) in self.drawn.iter_mut().zip(&scene.panes) {
            let shows = Some(pane.picture.as_ref().map(VideoFrame::time));
            let is_covered = changed.iter().any(|area| area.intersection(pane.area).is_some());
            if std::mem::replace(&mut drawn.shows, shows) != shows || is_covered {
                drawn.draw(pane.picture.as_ref(), &mut self.canvas, &self.font);
                changed.push(pane.area);
            }
        }
        self.canvas.clone().with_time(scene.time)
    }

    fn prepare(&self, pane: &Pane) -> Drawn {
        let Pane { track, area, .. } = *pane;
        let largest = (self.canvas.height() / 28).max(LEAST_TEXT_HEIGHT);
        let height = (area.height / 14).clamp(LEAST_TEXT_HEIGHT, largest) & !1;
        let label = self.font.render(&pane.name, height, area.width.saturating_sub(height));
        let label = Some(label).filter(|label| label.width() > 0 && area.height >= 3 * height);
        Drawn { track, area, name: pane.name.clone(), label, scaler: Scaler::new(), shows: None }
    }
}

impl Drawn {
    /// Covers all of its area, and nothing else.
    fn draw(&mut self, picture: Option<&VideoFrame>, canvas: &mut VideoFrame, font: &Font) {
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
            canvas.fill(plate, BEHIND_NAME);
            let place = plate.centred(label.width(), label.height());
            canvas.draw_text(label, place.x, place.y, Colour::WHITE);
        }
    }
}
