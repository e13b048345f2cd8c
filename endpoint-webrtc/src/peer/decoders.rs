//! Which video codecs the peers of a room can decode, so that publishers send one that all can.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::watch;
use tympan_engine::Codec;

type ByPeer = HashMap<u64, Vec<Codec>>;

/// For every room that has a peer.
#[derive(Default)]
pub(super) struct Registry(Mutex<HashMap<String, Weak<watch::Sender<ByPeer>>>>);

impl Registry {
    pub(super) fn enter(&self, room: &str) -> Decoders {
        let mut rooms = self.0.lock();
        let shared = rooms.get(room).and_then(Weak::upgrade).unwrap_or_else(|| {
            let shared = Arc::default();
            rooms.retain(|_, room| room.strong_count() > 0);
            rooms.insert(room.into(), Arc::downgrade(&shared));
            shared
        });
        Decoders { peer: fastrand::u64(..), own: None, changes: shared.subscribe(), shared }
    }
}

/// One peer's part in its room's list.
pub(super) struct Decoders {
    peer: u64,
    own: Option<Vec<Codec>>,
    shared: Arc<watch::Sender<ByPeer>>,
    changes: watch::Receiver<ByPeer>,
}

impl Decoders {
    /// Only the first list counts, so that a peer cannot have everyone change over and over.
    pub(super) fn learn(&mut self, codecs: Vec<Codec>) {
        self.own.get_or_insert(codecs);
    }

    /// A peer that is sent nothing has no say in what others send.
    pub(super) fn have_a_say(&self, has_a_say: bool) {
        self.shared.send_if_modified(|peers| match self.own.as_ref().filter(|_| has_a_say) {
            Some(codecs) => peers.insert(self.peer, codecs.clone()).is_none(),
            None => {
                peers.remove(&self.peer);
                false
            }
        });
    }

    pub(super) fn others_all_decode(&self, codec: Codec) -> bool {
        let peers = self.changes.borrow();
        let mut others = peers.iter().filter(|(peer, _)| **peer != self.peer);
        others.all(|(_, codecs)| codecs.contains(&codec))
    }

    /// Safe to cancel.
    pub(super) async fn changed(&mut self) {
        // We hold the sender ourselves.
        _ = self.changes.changed().await;
    }
}

impl Drop for Decoders {
    /// Nobody is told: to change back would cost everyone a keyframe and gain little.
    fn drop(&mut self) {
        self.have_a_say(false);
    }
}
