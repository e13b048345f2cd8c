use std::any::Any;
use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use serde_json::Value;
use tokio::sync::{RwLock, RwLockReadGuard, watch};
use tympan_engine::{EndpointId, Engine, Track};

use crate::exposure::Census;
use crate::messenger::Home;
use crate::roster::Roster;
use crate::settings::Policy;
use crate::{
    Dismissal, Exposure, Messages, NoSuchPeer, Peer, Recipients, Rights, RoomSettings, SendError,
};

/// An engine, and the peers that have [joined](crate::Rooms::join) it. Clones refer to the same
/// room.
#[derive(Clone)]
pub struct Room(Arc<Inner>);

#[derive(Clone, Debug, Default)]
pub(crate) struct WeakRoom(Weak<Inner>);

impl WeakRoom {
    pub(crate) fn upgrade(&self) -> Option<Room> {
        self.0.upgrade().map(Room)
    }
}

struct Inner {
    name: String,
    policy: watch::Sender<Policy>,
    data: Option<Arc<dyn Any + Send + Sync>>,
    engine: Engine,
    census: Census,
    roster: Mutex<Roster>,
    /// Each join holds it from before its hook until it has a seat.
    joins: RwLock<()>,
    /// Each peer whose leave hook has yet to finish holds a receiver.
    stays: watch::Sender<()>,
}

impl Room {
    pub(crate) fn new(name: String, RoomSettings { policy, data }: RoomSettings) -> Self {
        let (policy, stays) = (watch::Sender::new(policy), watch::Sender::new(()));
        let (engine, census, roster, joins) = Default::default();
        let inner = Arc::new(Inner { name, policy, data, engine, census, roster, joins, stays });
        _ = inner.engine.shared::<Home>().0.set(WeakRoom(Arc::downgrade(&inner)));
        Self(inner)
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What it was [made with](RoomSettings::data), if that is a `T`.
    pub fn data<T: Any>(&self) -> Option<&T> {
        self.0.data.as_ref()?.downcast_ref()
    }

    /// Goes on as if it had been [created](crate::Rooms::create_with) with these settings, but
    /// keeps its data. A lower limit of peers removes nobody.
    pub fn change_settings(&self, settings: RoomSettings) {
        self.0.policy.send_replace(settings.policy);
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
        self.roster().deliver(None, to, data)
    }

    /// Follows all messages that are sent in it from now on.
    pub fn messages(&self) -> Messages {
        Messages(self.roster().follow_messages())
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
        self.roster().change_rights(id.as_ref(), change)
    }

    /// Waits until everyone who has passed the join hook is among the [peers](Self::peers), or
    /// has failed. Call it between a change to what that hook allows and holding the peers to
    /// the change, and not from the hook itself.
    pub async fn joins_settled(&self) {
        drop(self.0.joins.write().await);
    }

    /// Removes a peer and its endpoint, which frees its id at once. Messages that are still on
    /// their way to it are lost.
    pub fn remove(&self, id: impl AsRef<str>) -> Result<(), NoSuchPeer> {
        self.dismiss(id.as_ref(), Dismissal::Removed)
    }

    /// [Removes](Self::remove) a peer, which is told this reason.
    pub fn dismiss(&self, id: &str, why: Dismissal) -> Result<(), NoSuchPeer> {
        // Held throughout, so that the endpoint cannot be a successor's.
        let mut roster = self.roster();
        roster.dismiss(id, why)?;
        _ = self.engine().remove_endpoint(id);
        Ok(())
    }

    pub(crate) fn roster(&self) -> MutexGuard<'_, Roster> {
        self.0.roster.lock()
    }

    pub(crate) async fn begin_join(&self) -> RwLockReadGuard<'_, ()> {
        self.0.joins.read().await
    }

    pub(crate) fn policy(&self) -> Policy {
        *self.0.policy.borrow()
    }

    pub(crate) fn policy_changes(&self) -> watch::Receiver<Policy> {
        self.0.policy.subscribe()
    }

    pub(crate) fn is_unused(&self, is_service: impl Fn(&EndpointId) -> bool) -> bool {
        self.roster().is_empty()
            && self.engine().endpoints().iter().all(|each| is_service(each.id()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.roster().is_empty() && self.engine().tracks().iter().all(Track::is_derived)
    }

    pub(crate) fn follow_exposure(&self) -> watch::Receiver<Exposure> {
        self.0.census.follow(self)
    }

    /// Keeps [`stop`](Self::stop) from returning until it is dropped.
    pub(crate) fn hold(&self) -> watch::Receiver<()> {
        self.0.stays.subscribe()
    }

    pub(crate) async fn stop(&self, why: Dismissal, stop_timeout: Duration) {
        self.roster().stop(why);
        self.engine().shutdown(stop_timeout).await;
        self.0.stays.closed().await;
    }
}

impl fmt::Debug for Room {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Room").field(&self.name()).finish()
    }
}
