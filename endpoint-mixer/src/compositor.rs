//! What each frame of the mix shows.

use std::sync::Arc;

use tympan_engine::RoomTime;
use tympan_media::Rect;

use crate::inputs::{Inputs, VideoInput};
use crate::paint::{Pane, Scene};
use crate::settings::Settings;
use crate::{Input, Layout, Look, Tile};

pub(crate) struct Compositor {
    canvas: Rect,
    names: bool,
    voice_tiles: bool,
    layout: Box<dyn Layout>,
    pub(crate) look: Arc<Look>,
    /// The inputs that `tiles` were arranged for; `None` if they must be arranged again.
    cast: Option<Vec<Input>>,
    tiles: Vec<Tile>,
}

impl Compositor {
    pub(crate) fn new(settings: &Settings, layout: Box<dyn Layout>) -> Self {
        Self {
            canvas: Rect::new(0, 0, settings.size.0, settings.size.1),
            names: settings.names,
            voice_tiles: settings.voice_tiles,
            layout,
            look: settings.look.clone(),
            cast: None,
            tiles: Vec::new(),
        }
    }

    pub(crate) fn set_layout(&mut self, layout: Box<dyn Layout>) {
        self.layout = layout;
        self.rearrange();
    }

    pub(crate) fn rearrange(&mut self) {
        self.cast = None;
    }

    /// The frame at `time`. Tells each input of its tile.
    pub(crate) fn scene(&mut self, inputs: &mut Inputs, time: RoomTime) -> Scene {
        inputs.videos.iter_mut().for_each(|pictures| pictures.advance(time));
        let cast = inputs.cast(time, self.voice_tiles);
        if self.cast.as_ref() != Some(&cast) {
            let on_canvas = |tile: Tile| {
                let area = tile.area.intersection(self.canvas).filter(|_| tile.input < cast.len());
                Some(Tile { area: area?, ..tile })
            };
            let tiles = self.layout.arrange(self.canvas, &cast);
            self.tiles = tiles.into_iter().filter_map(on_canvas).collect();
        }
        let cast = self.cast.insert(cast);

        for pictures in &mut inputs.videos {
            let own =
                self.tiles.iter().filter(|tile| cast[tile.input].track == pictures.life.track);
            pictures.set_tile(own.map(Tile::area).max_by_key(|area| area.width * area.height));
        }
        let pane = |tile: &Tile| {
            let input = &cast[tile.input];
            let is_own = |pictures: &&VideoInput| pictures.life.track == input.track;
            Some(Pane {
                track: input.track.id(),
                area: input.place_in(tile.area)?,
                name: if self.names { input.name.clone() } else { String::new() },
                is_muted: self.look.marks_mutes && inputs.is_muted(&input.track),
                picture: inputs.videos.iter().find(is_own).and_then(|p| p.picture(time)).cloned(),
            })
        };
        Scene { time, panes: self.tiles.iter().filter_map(pane).collect(), look: self.look.clone() }
    }
}
