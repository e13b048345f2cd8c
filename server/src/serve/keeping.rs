//! Keeping the standing rooms open: those of the settings file, and those that the API has made.

use std::collections::HashMap;
use std::time::Duration;

use futures::StreamExt;
use tokio_util::sync::CancellationToken;

use crate::services::Services;

const LOOK_EVERY: Duration = Duration::from_millis(500);
const OPENED_AT_ONCE: usize = 32;

pub(super) struct RoomKeeper {
    services: Services,
    /// Why each room last failed to open, so that it is logged once.
    failures: HashMap<String, String>,
}

impl RoomKeeper {
    pub(super) fn new(services: Services) -> Self {
        Self { services, failures: HashMap::new() }
    }

    /// Opens the rooms of a server that is alone. A mistake in the settings file stops the start.
    pub(super) async fn open_all(&mut self) -> anyhow::Result<()> {
        for room in self.services.declared.iter() {
            room.open(&self.services).await?;
        }
        self.restore(self.services.store.unopened()).await;
        Ok(())
    }

    /// Stores what is unsaved and, until `draining`, opens the rooms that fall to this node.
    pub(super) async fn run(mut self, draining: CancellationToken) {
        let services = self.services.clone();
        // Apart, since opening waits for a Redis that has just come back, which waits for records.
        let tending = async {
            loop {
                tokio::time::sleep(LOOK_EVERY).await;
                for room in services.store.tend().await {
                    services.cluster.iter().for_each(|cluster| cluster.give_up(room.clone()));
                }
            }
        };
        let opening = async {
            while draining.run_until_cancelled(tokio::time::sleep(LOOK_EVERY)).await.is_some() {
                self.open_missing().await;
            }
        };
        tokio::join!(tending, opening);
    }

    async fn open_missing(&mut self) {
        let services = &self.services;
        let Some(cluster) = &services.cluster else {
            return self.restore(services.store.unopened()).await;
        };
        for room in services.declared.iter().filter(|room| !services.rooms.contains(room.name())) {
            if cluster.is_mine(room.name()).await
                && let Err(error) = room.open(services).await
            {
                tracing::error!(room = room.name(), "{error}");
            }
        }
        self.restore(cluster.take_unopened()).await;
    }

    async fn restore(&mut self, rooms: Vec<String>) {
        let restore = |room: String| {
            let services = self.services.clone();
            async move {
                let is_mine = match &services.cluster {
                    Some(cluster) => cluster.is_mine(&room).await,
                    None => true,
                };
                let failure = if is_mine { services.restore_room(&room).await.err() } else { None };
                failure.map(|failure| (room, failure.to_string()))
            }
        };
        let outcomes = futures::stream::iter(rooms).map(restore).buffer_unordered(OPENED_AT_ONCE);
        for (room, reason) in outcomes.collect::<Vec<_>>().await.into_iter().flatten() {
            if self.failures.insert(room.clone(), reason.clone()).as_ref() != Some(&reason) {
                tracing::error!(room, reason, "cannot restore a room, and will go on trying");
            }
        }
    }
}
