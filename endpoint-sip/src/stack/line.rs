//! A call's place on the gateway.

use std::net::IpAddr;
use std::sync::Arc;

use rsipstack::dialog::DialogId;
use rsipstack::transaction::transaction::Transaction;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio_util::sync::DropGuard;

use super::{Hop, Stack};
use crate::Error;

/// How many requests may wait for a call's task. The far end repeats those that do not fit.
const WAITING_REQUESTS: usize = 16;

/// The Call-ID and our tag, which nobody outside the call can guess.
pub(super) type Key = (String, String);

pub(super) struct Entry {
    peer: IpAddr,
    requests: mpsc::Sender<Transaction>,
}

/// Counts towards the gateway's calls, keeps it running, and gets the requests of one dialog.
pub(crate) struct Line {
    pub(crate) stack: Arc<Stack>,
    key: Option<Key>,
    _permit: OwnedSemaphorePermit,
    _running: Arc<DropGuard>,
}

impl Stack {
    pub(crate) fn take_line(self: &Arc<Self>) -> Result<Line, Error> {
        let running = self.running.upgrade().filter(|_| !self.closing.is_cancelled());
        let _running = running.ok_or(Error::ShutDown)?;
        let _permit = self.free_lines.clone().try_acquire_owned().or(Err(Error::AllLinesBusy))?;
        Ok(Line { stack: self.clone(), key: None, _permit, _running })
    }

    pub(super) fn line_of(&self, dialog: DialogId) -> Option<mpsc::Sender<Transaction>> {
        let lines = self.lines.lock();
        lines.get(&(dialog.call_id, dialog.local_tag)).map(|entry| entry.requests.clone())
    }

    pub(super) fn has_call_with(&self, peer: IpAddr) -> bool {
        self.lines.lock().values().any(|entry| entry.peer == peer)
    }
}

impl Line {
    /// The requests of `dialog`, in place of those of an earlier one.
    pub(crate) fn listen(&mut self, dialog: DialogId, hop: Hop) -> mpsc::Receiver<Transaction> {
        self.forget();
        let (requests, receiver) = mpsc::channel(WAITING_REQUESTS);
        let key = self.key.insert((dialog.call_id, dialog.local_tag)).clone();
        self.stack.lines.lock().insert(key, Entry { peer: hop.address.ip(), requests });
        receiver
    }

    fn forget(&mut self) {
        if let Some(key) = self.key.take() {
            self.stack.lines.lock().remove(&key);
        }
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.forget();
    }
}
