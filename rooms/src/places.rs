//! Who gets a place, and who gives way in a room that is full.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tympan_engine::EndpointId;

use crate::roster::Roster;
use crate::{Dismissal, JoinError, Peer, Purpose, Room, RoomsBuilder};

/// How many peers with one shared token may each push a viewer out.
const MOST_DISPLACERS: usize = 16;

/// The places for peers that all rooms share.
pub(crate) struct Places {
    pub(crate) free: Arc<Semaphore>,
    pub(crate) limit: usize,
    per_subject: usize,
    per_token: usize,
}

impl Places {
    pub(crate) fn new(settings: &RoomsBuilder) -> Self {
        let own = || Arc::new(Semaphore::new(settings.max_peers.min(Semaphore::MAX_PERMITS)));
        Self {
            free: settings.shared_places.clone().unwrap_or_else(own),
            limit: settings.max_peers,
            per_subject: settings.max_sessions_per_subject,
            per_token: settings.max_sessions_per_token,
        }
    }

    /// A place for `peer`, which may have been another's. One at an edge needs none of ours.
    pub(crate) fn take(
        &self,
        room: &Room,
        roster: &mut Roster,
        peer: &Peer,
    ) -> Result<Option<OwnedSemaphorePermit>, JoinError> {
        let share = if peer.subject.is_some() { self.per_subject } else { self.per_token };
        if peer.holder.is_some() && roster.held_by(peer) >= share {
            return Err(JoinError::TooManySessions(share));
        }
        if let Some(limit) = room.policy().max_peers.filter(|limit| roster.len() >= *limit) {
            let loser = giving_way_to(peer, roster).ok_or(JoinError::Full(limit))?;
            _ = roster.dismiss(loser.as_str(), Dismissal::Displaced);
            _ = room.engine().remove_endpoint(&loser);
        }
        let place = (!peer.is_at_edge).then(|| self.free.clone().try_acquire_owned());
        place.transpose().map_err(|_| JoinError::TooMany(self.limit))
    }
}

/// A viewer gives way to a publisher. Among equals, a session that has not connected gives way to
/// a holder with fewer, so that one token cannot lock the others out.
fn giving_way_to(newcomer: &Peer, roster: &Roster) -> Option<EndpointId> {
    let own = roster.held_by(newcomer);
    let losers = roster.by_arrival().filter(|(_, peer)| {
        match (newcomer.is_publisher(), peer.is_publisher()) {
            (true, false) if own < MOST_DISPLACERS => true,
            (false, true) => false,
            _ => peer.is_half_open && roster.held_by(peer) > own + 1,
        }
    });
    let (_, loser) = losers.max_by_key(|(arrival, peer)| {
        (peer.purpose == Purpose::Watch, peer.is_half_open, roster.held_by(peer), *arrival)
    })?;
    Some(loser.id.clone())
}
