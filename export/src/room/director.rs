//! Brings each part into the room just before its time, so that a mix costs what those present do.

use std::collections::HashMap;
use std::time::Duration;

use futures::channel::mpsc::{UnboundedSender, unbounded};
use futures::{FutureExt, StreamExt, TryStreamExt};
use tokio::sync::{mpsc, oneshot, watch};
use tympan_endpoint_mixer::{Command, Mixer};
use tympan_engine::{Engine, Handle, Kind, RoomTime};

use super::pacer::Pacer;
use super::{Running, add, start};
use crate::Error;
use crate::replay::{Replay, Stage};
use crate::script::Part;

/// How long before its start a part comes in. Beats are at least as far apart.
const LEAD: Duration = Duration::from_secs(1);

pub(super) struct Director<'a> {
    engine: &'a Engine,
    stage: Stage,
    pace: Option<Pace>,
}

struct Pace {
    mixer: Handle<Mixer>,
    beats: mpsc::Sender<RoomTime>,
    latest: RoomTime,
    /// How far the mix has come out.
    progress: watch::Receiver<RoomTime>,
}

impl<'a> Director<'a> {
    pub(super) fn new(engine: &'a Engine, stage: Stage) -> Self {
        Self { engine, stage, pace: None }
    }

    /// Keeps `mixer` from running past a part that has not come in yet.
    pub(super) async fn pace(
        &mut self,
        id: &str,
        mixer: Handle<Mixer>,
        progress: watch::Receiver<RoomTime>,
    ) -> Result<(), Error> {
        let ((beats, heard), (published, is_published)) = (mpsc::channel(1), oneshot::channel());
        add(self.engine, id, Pacer { beats: heard, published })?;
        self.pace = Some(Pace { mixer, beats, latest: RoomTime::ZERO, progress });
        is_published.await.map_err(Error::failed)
    }

    /// Ends when all have been played, or at the first that fails.
    pub(super) async fn play(self, parts: Vec<Part>) -> Result<(), Error> {
        // It never holds more than one for each endpoint of the script.
        let (begun, running) = unbounded();
        let watch = running.buffer_unordered(usize::MAX).try_collect::<()>().boxed();
        tokio::try_join!(self.cue_all(parts, begun), watch).map(drop)
    }

    async fn cue_all(
        mut self,
        parts: Vec<Part>,
        begun: UnboundedSender<Running>,
    ) -> Result<(), Error> {
        let last_parts: HashMap<_, _> = (parts.iter().enumerate())
            .map(|(index, part)| {
                (part.track().origin.clone(), (index, part.track().origin_metadata.clone()))
            })
            .collect();
        let mut present = HashMap::new();
        for (index, part) in parts.into_iter().enumerate() {
            if let Some(pace) = &mut self.pace {
                pace.advance_to(self.stage.room_time(part.start()) - LEAD).await;
            }
            let origin = part.track().origin.clone();
            let (last, metadata) = last_parts[&origin].clone();
            let cues = match present.remove(&origin) {
                Some(cues) => cues,
                None => {
                    let (cues, heard) = mpsc::channel(1);
                    let replay = Replay { stage: self.stage.clone(), metadata, cues: heard };
                    _ = begun.unbounded_send(start(self.engine, &origin, replay)?);
                    cues
                }
            };
            let mutes = if part.kind() == Kind::Video { part.mutes.clone() } else { Vec::new() };
            let (published, track) = oneshot::channel();
            // A stand-in or a mixer that is gone has failed, and that is told by its own end.
            _ = cues.send((part, published)).await;
            if let (Ok(track), Some(pace)) = (track.await, &self.pace) {
                for mute in mutes {
                    let during = self.stage.room_time(mute.start)..self.stage.room_time(mute.end);
                    _ = pace.mixer.send(Command::muted(track, during)).await;
                }
            }
            present.extend((index < last).then_some((origin, cues)));
        }
        Ok(())
    }
}

impl Pace {
    async fn advance_to(&mut self, time: RoomTime) {
        if time > self.latest + LEAD {
            self.latest = time;
            _ = self.beats.send(time).await;
            _ = self.progress.wait_for(|reached| *reached + LEAD >= time).await;
        }
    }
}
