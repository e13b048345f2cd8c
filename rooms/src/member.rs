use std::fmt;
use std::sync::Arc;
use std::vec;

use parking_lot::MutexGuard;
use serde_json::Value;
use tokio::sync::{mpsc, watch};
use tympan_engine::{BoxedEndpoint, EndpointId, Engine, Identity};

use crate::guard::RoomHooks;
use crate::mailbox::Mailbox;
use crate::places::Places;
use crate::roster::Roster;
use crate::{
    Body, Dismissal, Exit, ExposureUpdates, JoinError, Message, Peer, Quality, Recipients, Rights,
    Room, SendError,
};

/// A peer's place in a room, held by whatever connects that peer. Dropping it leaves.
///
/// The holder adds the peer's endpoint under [`id`](Self::id), and enforces its rights.
pub struct Member {
    id: EndpointId,
    stay: Stay,
    hooks: Arc<dyn RoomHooks>,
    /// The rights that the holder knows of.
    told: Rights,
    mailbox: Arc<Mailbox>,
    batches: mpsc::Receiver<Vec<Message>>,
    batch: vec::IntoIter<Message>,
}

/// News for a [`Member`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Update {
    /// The application has changed its rights to these.
    Rights(Rights),
    /// A message, or a notice about a peer or a track.
    Message(Message),
}

impl Member {
    pub(crate) fn seat(
        room: Room,
        hooks: Arc<dyn RoomHooks>,
        peer: Peer,
        places: &Places,
    ) -> Result<Self, JoinError> {
        let (id, told, hold) = (peer.id.clone(), peer.rights.clone(), room.hold());
        let (peer, mailbox) = {
            let mut roster = room.roster();
            if roster.stopped {
                return Err(JoinError::Stopped);
            }
            let has_endpoint = room.engine().endpoint::<BoxedEndpoint>(&id).is_some();
            if has_endpoint || roster.peer(id.as_str()).is_some() {
                return Err(JoinError::Duplicate(id));
            }
            let place = places.take(&room, &mut roster, &peer)?;
            roster.add(peer, place)
        };
        let ((deliveries, batches), batch) = (mpsc::channel(1), Default::default());
        let mut stay = Stay { room, peer };
        let member = Self {
            id,
            stay: stay.clone(),
            hooks: hooks.clone(),
            told,
            mailbox: mailbox.clone(),
            batches,
            batch,
        };
        tokio::spawn(async move {
            let deliver = mailbox.deliver(&*hooks, stay.peer.clone(), deliveries);
            tokio::select! {
                biased;
                () = stay.ended() => {}
                _ = deliver => stay.end(),
            }
            if mailbox.fell_behind() {
                let peer = &stay.peer().id;
                tracing::warn!(%peer, "removed a peer that was too far behind with its messages");
            }
            let mut peer = Arc::unwrap_or_clone(stay.peer());
            peer.exit = stay.dismissal(&mailbox).map_or(peer.exit, Exit::Dismissed);
            hooks.leave(&peer).await;
            drop(hold);
        });
        Ok(member)
    }

    /// The id that is reserved for the peer and its endpoint.
    pub fn id(&self) -> &EndpointId {
        &self.id
    }

    /// The room's engine.
    pub fn engine(&self) -> &Engine {
        self.stay.room.engine()
    }

    /// What the peer's endpoint should give as its [identity](tympan_engine::Endpoint::identity).
    pub fn identity(&self) -> Identity {
        self.stay.peer().identity.clone()
    }

    /// The peer as it is now.
    pub fn peer(&self) -> Peer {
        Arc::unwrap_or_clone(self.stay.peer())
    }

    /// The metadata that the peer gives a track, with the application's values for pinned keys.
    pub fn track_metadata(&self, metadata: Value) -> Value {
        self.stay.peer().pinned.correct(metadata)
    }

    /// The peer's metadata, as the join hook left it or as it was last set.
    pub fn metadata(&self) -> Value {
        self.stay.peer().metadata.clone()
    }

    /// The peer's rights, as it joined with them or as [`next`](Self::next) last gave them.
    pub fn rights(&self) -> Rights {
        self.told.clone()
    }

    /// `None` once the peer has been removed or the room has stopped. Safe to cancel.
    ///
    /// A member that leaves its messages untaken for a minute is removed.
    pub async fn next(&mut self) -> Option<Update> {
        self.next_update(true).await
    }

    /// The same, but leaves messages waiting: for a peer that has no room for more just now.
    pub async fn next_rights(&mut self) -> Option<Rights> {
        self.next_update(false).await.map(|_| self.rights())
    }

    /// A message that came together with the last, and can be had without waiting.
    pub fn next_of_batch(&mut self) -> Option<Message> {
        // New rights, and the end, come first.
        let is_unchanged = self.stay.peer.has_changed().is_ok_and(|changed| !changed);
        is_unchanged.then(|| self.batch.next())?
    }

    async fn next_update(&mut self, with_messages: bool) -> Option<Update> {
        loop {
            if with_messages && let Some(message) = self.next_of_batch() {
                return Some(Update::Message(message));
            }
            tokio::select! {
                biased;
                changed = self.stay.peer.changed() => changed.ok()?,
                batch = self.batches.recv(), if with_messages && self.batch.len() == 0 => {
                    self.batch = batch?.into_iter();
                    continue;
                }
            }
            let peer = self.stay.peer();
            if peer.rights != self.told {
                self.told = peer.rights.clone();
                return Some(Update::Rights(self.rights()));
            }
        }
    }

    /// Waits until the peer has been removed or the room has stopped, and takes no news meanwhile.
    pub async fn ended(&self) {
        self.stay.clone().ended().await;
    }

    /// Why the room has let go of it, if it has.
    pub fn dismissal(&self) -> Option<Dismissal> {
        self.stay.dismissal(&self.mailbox)
    }

    /// Resolves when it is out, with the reason unless it left by itself. This outlives the member,
    /// for whoever has handed that to an endpoint.
    pub fn dismissed(&self) -> impl Future<Output = Option<Dismissal>> + Send + use<> {
        let (mut stay, mailbox) = (self.stay.clone(), self.mailbox.clone());
        async move {
            stay.ended().await;
            stay.dismissal(&mailbox)
        }
    }

    /// Follows who sees the room from outside the call, for a peer that should be told.
    pub fn exposure(&self) -> ExposureUpdates {
        ExposureUpdates::new(self.stay.room.follow_exposure())
    }

    /// Says that a peer which joined [half-open](crate::Join::half_open) now has its media.
    pub fn mark_connected(&self) {
        let is_first = self.stay.peer().join_time.is_none();
        let connect = |peer: &mut Peer| {
            (peer.is_half_open, peer.join_time) = (false, Some(peer.time_since_join()));
        };
        if is_first && self.note(connect) {
            self.hooks.connect(&self.stay.peer());
        }
    }

    /// Tells the application, through [`Peer::quality`], how the peer's connection is doing.
    pub fn set_quality(&self, quality: Quality) {
        let measure = |peer: &mut Peer| {
            peer.summary.add(&quality);
            peer.quality = quality;
        };
        if self.note(measure) {
            self.hooks.measure(&self.stay.peer());
        }
    }

    /// Says why the peer is about to leave, if it has not just hung up.
    pub fn set_exit(&self, exit: Exit) {
        self.note(|peer| peer.exit = exit);
    }

    /// Says whether the peer was still there.
    fn note(&self, change: impl FnOnce(&mut Peer)) -> bool {
        self.stay.roster().map(|roster| roster.note(self.id.as_str(), change)).is_some()
    }

    /// Has a notice of tracks or speakers for this peer pass the forward hook. What the hook leaves
    /// of it comes from [`next`](Self::next), in order with the room's own notices.
    pub fn notify(&self, notice: Body) {
        if let Some(mut roster) = self.stay.roster() {
            roster.notify(self.id.as_str(), notice);
        }
    }

    /// Sends `data` to peers in the call. It waits for none of them, and only yields, so that a
    /// burst does not outrun those that keep up.
    pub async fn send(&self, to: Recipients, data: Value) -> Result<(), SendError> {
        let sent = self.stay.roster().map(|mut roster| roster.send(&self.id, to, data));
        tokio::task::yield_now().await;
        sent.unwrap_or(Err(SendError::NotInCall))
    }

    /// Replaces the metadata of the peer and of its endpoint, and tells the others in the call.
    /// Whatever a hook has set stays.
    pub async fn set_metadata(&self, metadata: Value) {
        let metadata = self.stay.peer().pinned.over(metadata);
        if let Some(mut roster) = self.stay.roster() {
            _ = self.engine().set_metadata(&self.id, metadata.clone());
            _ = roster.set_metadata(self.id.as_str(), metadata);
        }
        tokio::task::yield_now().await;
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.stay.end();
    }
}

impl fmt::Debug for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Member").field("room", &self.stay.room).field("id", &self.id).finish()
    }
}

/// One stay of a peer in a room. Once it is over, it cannot act for a successor with the same id.
#[derive(Clone)]
struct Stay {
    room: Room,
    peer: watch::Receiver<Arc<Peer>>,
}

impl Stay {
    fn peer(&self) -> Arc<Peer> {
        self.peer.borrow().clone()
    }

    /// The roster, if the peer is still on it.
    fn roster(&self) -> Option<MutexGuard<'_, Roster>> {
        let roster = self.room.roster();
        self.peer.has_changed().is_ok().then_some(roster)
    }

    fn end(&self) {
        if let Some(mut roster) = self.roster() {
            _ = roster.remove(self.peer().id.as_str());
        }
    }

    fn dismissal(&self, mailbox: &Mailbox) -> Option<Dismissal> {
        let peer = self.peer();
        let lacks_right = !peer.purpose.is_allowed_by(&peer.rights);
        (peer.dismissal)
            .or(mailbox.fell_behind().then_some(Dismissal::FellBehind))
            .or(lacks_right.then_some(Dismissal::Removed))
    }

    async fn ended(&mut self) {
        while self.peer.changed().await.is_ok() {}
    }
}
