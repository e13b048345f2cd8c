//! Whether anyone else is in the room.

use std::collections::HashSet;

use tokio::time::Instant;
use tympan_engine::{EndpointId, Event, Role, TrackId};

#[derive(Default)]
pub(super) struct Company {
    listeners: HashSet<EndpointId>,
    tracks: HashSet<TrackId>,
    /// When the last one left. Whoever is first in a room has not been left.
    pub(super) left: Option<Instant>,
}

impl Company {
    pub(super) fn note(&mut self, event: &Event, now: Instant) {
        let has_changed = match event {
            // These are someone even while they publish nothing.
            Event::EndpointAdded(other) if matches!(other.role(), Role::Caller | Role::Viewer) => {
                self.listeners.insert(other.id().clone())
            }
            Event::EndpointRemoved(id) => self.listeners.remove(id),
            Event::TrackAdded(track) => self.tracks.insert(track.id()),
            Event::TrackRemoved(track) => self.tracks.remove(&track.id()),
            _ => false,
        };
        if has_changed {
            self.left = (self.listeners.is_empty() && self.tracks.is_empty()).then_some(now);
        }
    }
}
