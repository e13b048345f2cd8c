//! The rooms whose HLS needs no token.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::time::Instant;

/// How long HLS goes on serving the end of a room that has closed.
const AFTERLIFE: Duration = Duration::from_secs(60);

/// Each with the time at which it closed, if it has.
#[derive(Clone, Default)]
pub(crate) struct PublicRooms(Arc<RwLock<HashMap<String, Option<Instant>>>>);

impl PublicRooms {
    /// Notes a room that is opening, or whose settings have changed.
    pub(crate) fn declare(&self, name: &str, is_public: bool) {
        let mut rooms = self.0.write();
        rooms.remove(name);
        rooms.extend(is_public.then(|| (name.into(), None)));
    }

    pub(crate) fn close(&self, name: &str) {
        let mut rooms = self.0.write();
        if let Some(closed) = rooms.get_mut(name) {
            *closed = Some(Instant::now());
            rooms.retain(|_, closed| is_served(closed));
        }
    }

    pub(super) fn contains(&self, name: &str) -> bool {
        self.0.read().get(name).is_some_and(is_served)
    }
}

fn is_served(closed: &Option<Instant>) -> bool {
    closed.is_none_or(|at| at.elapsed() < AFTERLIFE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_latest_room_of_a_name_decides() {
        let rooms = PublicRooms::default();
        rooms.declare("r", true);
        rooms.close("r");
        assert!(rooms.contains("r"));
        rooms.declare("r", false);
        assert!(!rooms.contains("r"));
        rooms.declare("r", true);
        tokio::time::sleep(AFTERLIFE).await;
        assert!(rooms.contains("r"));
        rooms.close("r");
        tokio::time::sleep(AFTERLIFE).await;
        assert!(!rooms.contains("r"));
    }
}
