//! One recording's place in an archive, as its recorder and its uploader see it.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Archive, Task};
use crate::Retention;
use crate::write::{Pieces, Writer, Written};

/// The pieces that are open make up no more than one part in this many of what a limit allows.
const PARTS: u32 = 12;

#[derive(Clone, Debug)]
pub(crate) struct Slot {
    archive: Archive,
    name: String,
    retention: Option<Retention>,
}

/// While it lasts, retention deletes a recording's pieces through its writer.
pub(crate) struct Enrolment(Slot);

impl Slot {
    pub(crate) fn new(archive: &Archive, name: &str, retention: Option<Retention>) -> Self {
        Self { archive: archive.clone(), name: name.into(), retention }
    }

    pub(crate) fn retention(&self) -> Option<&Retention> {
        self.retention.as_ref()
    }

    pub(crate) fn enrol(&self, writer: &Arc<Mutex<Writer>>) -> Enrolment {
        self.archive.ledger.writers.lock().insert(self.name.clone(), Arc::downgrade(writer));
        // Its limits may be tighter than those that its series had.
        if self.retention.as_ref().is_some_and(Retention::has_limits) {
            self.archive.ledger.due.notify_one();
        }
        Enrolment(self.clone())
    }

    /// The largest pieces with which the limits can be kept.
    pub(crate) fn pieces(&self) -> Pieces {
        let (archive, own) = (&self.archive, self.retention.as_ref());
        let recorders = archive.ledger.writers.lock().len().max(1) as u64;
        let shared =
            [archive.max_bytes, archive.ledger.usage.lock().capacity].into_iter().flatten();
        let bytes = shared.map(|bytes| bytes / recorders).chain(own.and_then(|it| it.max_bytes));
        let ages = archive.max_age.into_iter().chain(self.own_age());
        Pieces {
            duration: (ages.min().unwrap_or(Duration::MAX) / PARTS).max(Duration::from_secs(1)),
            bytes: bytes.min().unwrap_or(u64::MAX) / u64::from(PARTS),
        }
    }

    fn own_age(&self) -> Option<Duration> {
        self.retention.as_ref()?.max_age
    }

    /// Calls for upkeep if a limit may have been passed, or something may now be deleted.
    pub(crate) fn note(&self, written: &Written) {
        let Archive { max_age, max_bytes, min_free_bytes, ledger, .. } = &self.archive;
        let own = self.retention.as_ref().and_then(|it| it.max_bytes);
        let limit = [*max_bytes, *min_free_bytes, own].into_iter().flatten().min();
        let mut usage = ledger.usage.lock();
        usage.written += written.bytes;
        let has_grown = limit.is_some_and(|limit| usage.written >= limit / u64::from(2 * PARTS));
        let has_limits = limit.is_some() || max_age.or(self.own_age()).is_some();
        if has_grown || has_limits && written.closed_a_file {
            ledger.due.notify_one();
        }
    }

    /// Says whether that makes the task begin or cease to fail.
    pub(crate) fn set_problem(&self, task: Task, reason: Option<String>) -> bool {
        self.archive.ledger.set_problem(&self.name, task, reason)
    }

    #[cfg(not(feature = "s3"))]
    pub(crate) fn is_uploaded(&self) -> bool {
        false
    }
}

#[cfg(feature = "s3")]
mod uploading {
    use std::fs;
    use std::path::PathBuf;

    use tokio::sync::mpsc;

    use super::Slot;
    use crate::archive::upload::{self, Destination};
    use crate::error::failed_to;
    use crate::folder::UPLOADING;
    use crate::{Cause, Error, Notice, Recording};

    impl Slot {
        pub(crate) fn is_uploaded(&self) -> bool {
            self.archive.bucket.is_some()
        }

        /// Starts the upload, if the archive has a bucket, and gives its news.
        pub(crate) fn upload(self, folder: PathBuf) -> Option<mpsc::Receiver<Notice>> {
            let destination = Destination::new(self.archive.bucket.as_ref()?, &self.name);
            Some(upload::spawn(folder, destination, self))
        }

        /// Notes that the bucket has all of it. This blocks.
        pub(crate) fn finish_upload(&self, recording: &Recording) -> Result<(), Error> {
            let (ledger, marker) = (&self.archive.ledger, recording.folder().join(UPLOADING));
            let _turn = ledger.changing.lock();
            match self.archive.moves {
                true => ledger.remove(&self.name, recording, Cause::Uploaded),
                false => fs::remove_file(&marker).map_err(failed_to("delete", &marker)),
            }
        }
    }
}

impl Drop for Enrolment {
    fn drop(&mut self) {
        let Slot { archive, name, .. } = &self.0;
        archive.ledger.writers.lock().remove(name);
        archive.ledger.set_problem(name, Task::Writing, None);
    }
}
