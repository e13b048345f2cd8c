//! An edge's say in its mirrored rooms, which is to tell the origin of everything.

use std::sync::{Arc, OnceLock};

use tympan::rooms::{Applicant, Hooks, Peer, Refusal, Rights, Room};

use super::link::Link;
use crate::services::Services;

/// It holds the rooms that hold these hooks, so it comes later.
pub(super) struct EdgeHooks(pub(super) Arc<OnceLock<Services>>);

impl EdgeHooks {
    fn services(&self) -> Result<&Services, Refusal> {
        self.0.get().ok_or_else(|| Refusal::unavailable("the server is starting"))
    }
}

impl Hooks for EdgeHooks {
    type State = ();

    /// The token says who it is. Whether it may watch is for the origin to say.
    async fn on_knock(&self, room: &str, applicant: &mut Applicant) -> Result<(), Refusal> {
        if let Some(authorizer) = &self.services()?.authorizer {
            let token = authorizer.keys.verify(applicant.credentials(), room)?;
            token.claims.admit(Rights::all(), applicant);
        }
        Ok(())
    }

    async fn on_create(&self, room: &Room) -> Result<(), Refusal> {
        Link::open(self.services()?, room).await.map_err(|error| {
            tracing::warn!(room = room.name(), "cannot serve as an edge: {error:#}");
            Refusal::unavailable("the room's node is full, and no other can reach it")
        })
    }

    fn on_connect(&self, room: &Room, (): &(), peer: &Peer) {
        Link::of(room).tell_of(peer);
    }

    fn on_measure(&self, room: &Room, (): &(), peer: &Peer) {
        Link::of(room).tell_of(peer);
    }

    async fn on_leave(&self, room: &Room, (): &(), peer: &Peer) {
        Link::of(room).leave(peer).await;
    }

    async fn on_stop(&self, room: &Room, (): &()) {
        Link::of(room).close().await;
    }
}
