//! Starting an offline room, and keeping it from waiting on itself.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::Room;

/// A writer that has waited through two checks, with no reader moving, counts as stalled.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

impl Room {
    pub(crate) fn start(&self) {
        let mut state = self.state.lock();
        state.started = true;
        state.buffers().for_each(|buffer| buffer.start());
    }

    pub(super) fn watch_for_stalls(self: &Arc<Self>, runtime: &tokio::runtime::Handle) {
        if !self.clock.is_offline()
            || std::mem::replace(&mut self.state.lock().watched_for_stalls, true)
        {
            return;
        }
        let room = Arc::downgrade(self);
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(CHECK_INTERVAL).await;
                match room.upgrade() {
                    Some(room) if !room.is_closed() => room.relieve_stalls(),
                    _ => return,
                }
            }
        });
    }

    fn relieve_stalls(&self) {
        let state = self.state.lock();
        if !state.started {
            return;
        }
        // An endpoint that publishes without ever having listened is a plain source.
        for published in state.tracks.values() {
            let member = state.members.get(&published.track.publisher());
            if let Some(mailbox) = member.and_then(|member| member.mailbox.as_ref())
                && !published.track.is_derived()
            {
                mailbox.release_holds_if_deaf();
            }
        }
        let mut starved = HashSet::new();
        state.buffers().for_each(|buffer| buffer.collect_starved(&mut starved));
        state.buffers().for_each(|buffer| buffer.relieve(&starved));
    }
}
