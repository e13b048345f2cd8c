//! An endpoint that keeps what it reads.

use std::time::Duration;

use tokio::sync::watch;

use crate::{
    Context, Endpoint, EndpointError, Followed, Follower, Item, Kind, Packet, Selection,
    Subscription, Track,
};

/// Long enough for any test on a real clock. On a paused one it passes in no time.
const PATIENCE: Duration = Duration::from_secs(600);

/// What a [`Probe`] has read of one track.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// The track.
    pub track: Track,
    /// Its packets and changes, in order.
    pub items: Vec<Item>,
    /// Whether it has been read to its end.
    pub ended: bool,
}

impl Reading {
    /// The packets among the items.
    pub fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.items.iter().filter_map(|item| match item {
            Item::Media(packet) => Some(packet),
            _ => None,
        })
    }

    /// How many frames have been read to their last packet.
    pub fn frames(&self) -> usize {
        self.packets().filter(|packet| packet.frame_end).count()
    }
}

/// An endpoint that keeps all it reads. Add a clone to the room, and ask the original.
///
/// It fails if a selected track cannot be read.
#[derive(Clone, Debug, Default)]
pub struct Probe {
    selection: Selection,
    subscription: Subscription,
    readings: watch::Sender<Vec<Reading>>,
}

impl Probe {
    /// A probe that reads every track that is not derived.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads only this selection.
    #[must_use]
    pub fn selection(self, selection: Selection) -> Self {
        Self { selection, ..self }
    }

    /// Subscribes in this way.
    #[must_use]
    pub fn subscription(self, subscription: Subscription) -> Self {
        Self { subscription, ..self }
    }

    /// What it has read so far, in the order that the tracks appeared.
    pub fn readings(&self) -> Vec<Reading> {
        self.readings.borrow().clone()
    }

    /// Waits for a track whose reading meets `condition`.
    ///
    /// # Panics
    ///
    /// If none does within ten minutes of tokio's clock.
    pub async fn wait_for(&self, mut condition: impl FnMut(&Reading) -> bool) -> Reading {
        let mut readings = self.readings.subscribe();
        let mut found = None;
        let search = readings.wait_for(|readings| {
            found = readings.iter().find(|reading| condition(reading)).cloned();
            found.is_some()
        });
        _ = tokio::time::timeout(PATIENCE, search).await;
        found.expect("the probe should have read what the test waits for")
    }

    /// Waits until a track of this kind has been read to its end.
    ///
    /// # Panics
    ///
    /// As [`wait_for`](Self::wait_for) does.
    pub async fn ended(&self, kind: Kind) -> Reading {
        self.wait_for(|reading| reading.ended && reading.track.kind() == kind).await
    }
}

impl Endpoint for Probe {
    async fn run(self, mut room: Context) -> Result<(), EndpointError> {
        let mut follower = Follower::new(self.selection).subscription(self.subscription);
        while let Some(followed) = follower.next(&mut room).await {
            let (id, item) = match followed {
                Followed::Began(track) => {
                    let reading = Reading { track, items: Vec::new(), ended: false };
                    self.readings.send_modify(|readings| readings.push(reading));
                    continue;
                }
                Followed::Item(id, item) => (id, Some(item)),
                Followed::Ended(track) => (track.id(), None),
                Followed::Refused(_, error) => return Err(error.into()),
                Followed::Failed(_, error) => return Err(error),
                Followed::Event(_) => continue,
            };
            self.readings.send_modify(|readings| {
                if let Some(reading) = readings.iter_mut().rfind(|each| each.track.id() == id) {
                    reading.ended = item.is_none();
                    reading.items.extend(item);
                }
            });
        }
        Ok(())
    }
}
