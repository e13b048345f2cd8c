//! The video and the audio of an export, side by side.

use tokio::sync::mpsc;
use tympan_engine::{Kind, RoomTime};

use crate::Error;
use crate::mp4::Batch;
use crate::replay::Stage;
use crate::room::{self, Recipe};

/// Each track is made in a room of its own, so neither ever waits for the other.
#[derive(Debug, Default)]
pub(crate) struct Playback {
    /// Those that have not ended.
    sources: Vec<Source>,
}

#[derive(Debug)]
struct Source {
    frames: mpsc::Receiver<Result<Batch, Error>>,
    /// When its latest frame is decoded.
    reached: Option<RoomTime>,
}

impl Playback {
    /// Adds a track, if there is a recipe for one.
    pub(crate) fn with(mut self, kind: Kind, recipe: Option<Recipe>, stage: &Stage) -> Self {
        let frames = recipe.map(|recipe| room::play(kind, recipe, stage.clone()));
        self.sources.extend(frames.map(|frames| Source { frames, reached: None }));
        self
    }

    /// Frames of the track that is behind, which may be none; `None` once both have ended.
    pub(crate) async fn next(&mut self) -> Result<Option<Batch>, Error> {
        let behind = (0..self.sources.len()).min_by_key(|&index| self.sources[index].reached);
        let Some(index) = behind else { return Ok(None) };
        let source = &mut self.sources[index];
        let Some(batch) = source.frames.recv().await.transpose()? else {
            self.sources.remove(index);
            return Ok(Some(Batch::new()));
        };
        source.reached = batch.last().map(|(_, frame)| frame.room_decode_time).or(source.reached);
        Ok(Some(batch))
    }

    /// The time up to which both tracks have come; `None` until each has begun or ended.
    pub(crate) fn reached(&self) -> Option<RoomTime> {
        let times = self.sources.iter().map(|source| source.reached);
        times.min().unwrap_or(Some(RoomTime::from_nanos(i64::MAX)))
    }
}
