//! The rooms whose HLS needs no token.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::RwLock;

#[derive(Clone, Default)]
pub(crate) struct PublicRooms(Arc<RwLock<HashMap<String, Weak<()>>>>);

/// A room is public until this is dropped, or another room takes its name.
pub(crate) struct Listing {
    rooms: PublicRooms,
    name: String,
    mark: Arc<()>,
}

impl PublicRooms {
    /// Notes a room that is opening.
    pub(crate) fn declare(&self, name: &str, is_public: bool) -> Option<Listing> {
        let mut rooms = self.0.write();
        rooms.remove(name);
        is_public.then(|| {
            let mark = Arc::new(());
            rooms.insert(name.into(), Arc::downgrade(&mark));
            Listing { rooms: self.clone(), name: name.into(), mark }
        })
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.read().contains_key(name)
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        let mut rooms = self.rooms.0.write();
        if rooms.get(&self.name).is_some_and(|mark| mark.as_ptr() == Arc::as_ptr(&self.mark)) {
            rooms.remove(&self.name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_room_of_a_name_decides() {
        let rooms = PublicRooms::default();
        let first = rooms.declare("r", true);
        assert!(rooms.contains("r"));
        assert!(rooms.declare("r", false).is_none() && !rooms.contains("r"));
        let third = rooms.declare("r", true);
        drop(first);
        assert!(rooms.contains("r"));
        drop(third);
        assert!(!rooms.contains("r"));
    }
}
