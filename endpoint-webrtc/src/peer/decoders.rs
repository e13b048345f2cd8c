//! Which video codecs the peers of a room can decode, so that publishers send one that all can.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::watch;
use tympan_engine::Codec;

/// How many peers have each list of codecs. A crowd has few different ones.
type Counts = HashMap<Vec<Codec>, usize>;

/// For every room that has a peer.
#[derive(Default)]
pub(super) struct Registry(Mutex<HashMap<String, Weak<watch::Sender<Counts>>>>);

impl Registry {
    pub(super) fn enter(&self, room: &str) -> Decoders {
        let mut rooms = self.0.lock();
        let shared = rooms.get(room).and_then(Weak::upgrade).unwrap_or_else(|| {
            let shared = Arc::default();
            rooms.retain(|_, room| room.strong_count() > 0);
            rooms.insert(room.into(), Arc::downgrade(&shared));
            shared
        });
        Decoders { own: None, has_a_say: false, changes: shared.subscribe(), shared }
    }
}

/// One peer's part in its room's list.
pub(super) struct Decoders {
    own: Option<Vec<Codec>>,
    has_a_say: bool,
    shared: Arc<watch::Sender<Counts>>,
    changes: watch::Receiver<Counts>,
}

impl Decoders {
    /// Only the first list counts, so that a peer cannot have everyone change over and over.
    pub(super) fn learn(&mut self, codecs: Vec<Codec>) {
        self.own.get_or_insert(codecs);
    }

    /// A peer that is sent nothing has no say in what others send.
    pub(super) fn have_a_say(&mut self, has_a_say: bool) {
        let Some(own) = self.own.as_ref().filter(|_| has_a_say != self.has_a_say) else { return };
        self.has_a_say = has_a_say;
        self.shared.send_if_modified(|counts| {
            let before = counts.remove(own).unwrap_or(0);
            let count = if has_a_say { before + 1 } else { before - 1 };
            counts.extend((count > 0).then(|| (own.clone(), count)));
            // A second with the same list is news to the first, and a third to nobody.
            has_a_say && count <= 2
        });
    }

    pub(super) fn others_all_decode(&self, codec: Codec) -> bool {
        let own = self.own.as_ref().filter(|_| self.has_a_say);
        let counts = self.changes.borrow();
        let mut others =
            counts.iter().filter(|(codecs, count)| Some(*codecs) != own || **count > 1);
        others.all(|(codecs, _)| codecs.contains(&codec))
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
