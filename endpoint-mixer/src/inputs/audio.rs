//! An audio track on its way into the mix.

use std::task::{self, Poll};
use std::time::Duration;

use tympan_engine::{Context, Item, RoomTime, TrackId, VariantId};
use tympan_media::{AudioMixer, AudioReader, Error};

use super::life::Life;
use crate::schedule::{CHANNELS, RATE};

/// How much of a claim to be the speaker is left after each 20 ms.
const CLAIM_KEPT: f32 = 0.97;
/// Audio that ended longer ago than this has stopped, and is not just late.
const STOPPED_AFTER: Duration = Duration::from_millis(60);

pub(super) struct AudioInput {
    pub(super) life: Life,
    reader: Option<AudioReader>,
    /// How much it has been the loudest of late.
    pub(super) claim: f32,
}

impl AudioInput {
    pub(super) fn new(life: Life) -> Self {
        Self { life, reader: None, claim: 0.0 }
    }

    /// Gives `mixer` all that a live track has, and an offline one up to `horizon`. Says whether
    /// there is nothing to wait for.
    pub(super) fn read(
        &mut self,
        cx: &mut task::Context<'_>,
        room: &Context,
        horizon: RoomTime,
        mixer: &mut AudioMixer<TrackId>,
    ) -> Result<bool, Error> {
        if let Some(reader) = self.life.open(room, |_| VariantId::default()) {
            let reader = AudioReader::new(reader, RATE, CHANNELS)?.keep_holes();
            self.reader =
                Some(if self.life.clock.is_offline() { reader.outlast_damage() } else { reader });
        }
        let id = self.life.track.id();
        while let Some(reader) = &mut self.reader
            && (!self.life.clock.is_offline() || self.life.end <= horizon)
        {
            let Poll::Ready(item) = reader.poll_next(cx) else { return Ok(false) };
            match item.inspect_err(|_| self.reader = None)? {
                Some(Item::Media(frame)) if self.life.note(frame.time(), frame.end()) => {
                    mixer.push(id, &frame)?;
                    self.life.lag = mixer.lag_of(&id);
                }
                Some(_) => {}
                None => self.life.finish(self.reader.take().map_or(0, |it| it.damaged())),
            }
        }
        Ok(true)
    }

    pub(super) fn rest(&mut self) {
        self.reader = None;
        self.life.close(Duration::ZERO);
    }

    pub(super) fn is_short_of(&self, time: RoomTime) -> bool {
        self.reader.is_some()
            && (time - STOPPED_AFTER..time).contains(&(self.life.end + self.life.lag))
    }

    pub(super) fn is_decoding(&self) -> bool {
        self.reader.as_ref().is_some_and(AudioReader::is_decoding)
    }

    pub(super) fn weigh(&mut self, is_loudest: bool) {
        self.claim = self.claim * CLAIM_KEPT + f32::from(is_loudest);
    }
}
