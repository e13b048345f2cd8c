use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use serde_json::Value;
use tokio::sync::watch;
use tympan_engine::{EndpointId, Engine, Track};

use crate::roster::Roster;
use crate::{NoSuchPeer, Purpose, Quality, Recipients, Rights, RoomSettings, SendError};

/// An engine, and the peers that have [joined](crate::Rooms::join) it. Clones refer to the same
/// room.
#[derive(Clone)]
pub struct Room(Arc<Inner>);

struct Inner {
    name: String,
    settings: RoomSettings,
    engine: Engine,
    is_evacuated: AtomicBool,
    roster: Mutex<Roster>,
    /// Each peer whose leave hook has yet to finish holds a receiver.
    stays: watch::Sender<()>,
}

impl Room {
    pub(crate) fn new(name: String, settings: RoomSettings) -> Self {
        let (engine, stays) = (Engine::new(), watch::Sender::new(()));
        let (is_evacuated, roster) = Default::default();
        Self(Arc::new(Inner { name, settings, engine, is_evacuated, roster, stays }))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What it was [made with](RoomSettings::data), if that is a `T`.
    pub fn data<T: Any>(&self) -> Option<&T> {
        self.0.settings.data.as_ref()?.downcast_ref()
    }

    /// Its endpoints and tracks.
    pub fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Its peers of every purpose, in order of id.
    pub fn peers(&self) -> Vec<Peer> {
        self.roster().peers().map(Arc::unwrap_or_clone).collect()
    }

    /// One of its peers.
    pub fn peer(&self, id: impl AsRef<str>) -> Option<Peer> {
        self.roster().peer(id.as_ref()).map(Arc::unwrap_or_clone)
    }

    /// Sends `data` from the application to peers in the call, without waiting for them.
    pub fn send(&self, to: Recipients, data: Value) -> Result<(), SendError> {
        self.roster().send(None, to, data)
    }

    /// Replaces a peer's rights, while it stays connected.
    pub fn set_rights(&self, id: impl AsRef<str>, rights: Rights) -> Result<(), NoSuchPeer> {
        self.change_rights(id, |_| rights)
    }

    /// Changes them so that no other change can come between. `change` must not call the room.
    pub fn change_rights(
        &self,
        id: impl AsRef<str>,
        change: impl FnOnce(Rights) -> Rights,
    ) -> Result<(), NoSuchPeer> {
        self.roster().change(id.as_ref(), |peer| peer.rights = change(peer.rights.clone()))
    }

    /// Removes a peer and its endpoint, which frees its id at once. Messages that are still on
    /// their way to it are lost.
    pub fn remove(&self, id: impl AsRef<str>) -> Result<(), NoSuchPeer> {
        // Held throughout, so that the endpoint cannot be a successor's.
        let mut roster = self.roster();
        roster.remove(id.as_ref())?;
        _ = self.engine().remove_endpoint(id);
        Ok(())
    }

    pub(crate) fn roster(&self) -> MutexGuard<'_, Roster> {
        self.0.roster.lock()
    }

    pub(crate) fn max_peers(&self) -> Option<usize> {
        self.0.settings.max_peers
    }

    pub(crate) fn is_unused(&self, is_service: impl Fn(&EndpointId) -> bool) -> bool {
        self.roster().is_empty()
            && self.engine().endpoints().iter().all(|each| is_service(each.id()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.roster().is_empty() && self.engine().tracks().iter().all(Track::is_derived)
    }

    pub(crate) fn mark_evacuated(&self) {
        self.0.is_evacuated.store(true, Ordering::SeqCst);
    }

    pub(crate) fn is_evacuated(&self) -> bool {
        self.0.is_evacuated.load(Ordering::SeqCst)
    }

    /// Keeps [`stop`](Self::stop) from returning until it is dropped.
    pub(crate) fn hold(&self) -> watch::Receiver<()> {
        self.0.stays.subscribe()
    }

    pub(crate) async fn stop(&self, stop_timeout: Duration) {
        self.roster().stop();
        self.engine().shutdown(stop_timeout).await;
        self.0.stays.closed().await;
    }
}

impl fmt::Debug for Room {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Room").field(&self.name()).finish()
    }
}

/// A peer in a room, as it was when looked up.
#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    pub(crate) id: EndpointId,
    pub(crate) purpose: Purpose,
    pub(crate) metadata: Value,
    pub(crate) rights: Rights,
    pub(crate) quality: Quality,
}

impl Peer {
    /// Its id, which is also its endpoint's.
    pub fn id(&self) -> &EndpointId {
        &self.id
    }

    /// What it came for.
    pub fn purpose(&self) -> Purpose {
        self.purpose
    }

    /// Its metadata. A peer in a call can replace its own.
    pub fn metadata(&self) -> &Value {
        &self.metadata
    }

    /// What it may do with media.
    pub fn rights(&self) -> &Rights {
        &self.rights
    }

    /// How its connection is doing.
    pub fn quality(&self) -> &Quality {
        &self.quality
    }
}
