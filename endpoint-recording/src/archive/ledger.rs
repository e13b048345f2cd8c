//! What the clones of an archive, its recorders and its uploaders know of each other.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Weak;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::broadcast::{self, error::RecvError};

use super::catalogue::Catalogue;
use crate::report::MediaFile;
use crate::write::Writer;
use crate::{Error, Recording};

/// How far a listener may fall behind.
const BACKLOG: usize = 1_024;

/// Something that keeps failing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The recording's name; empty for retention, which is the whole archive's.
    pub name: String,
    /// What fails.
    pub task: Task,
    /// The cause, in one line.
    pub reason: String,
}

/// The work that an archive and its recorders do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Task {
    /// Putting media on the disk.
    Writing,
    /// Sending it to a bucket.
    Uploading,
    /// Keeping within the limits.
    Retention,
}

/// Files of one recording that have been deleted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deletion {
    /// The recording's name.
    pub name: String,
    /// The names of the files.
    pub files: Vec<String>,
    /// Their size together.
    pub bytes: u64,
    /// Whether nothing is left of the recording.
    pub is_whole: bool,
    /// Why they were deleted.
    pub cause: Cause,
}

/// Why files were deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Cause {
    /// They were too old.
    Age,
    /// The archive, or their series, was too large.
    Size,
    /// The disk had too little free.
    FreeSpace,
    /// They have moved to the bucket.
    Uploaded,
    /// The application asked for it.
    Request,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Age => "age",
            Self::Size => "size",
            Self::FreeSpace => "free_space",
            Self::Uploaded => "uploaded",
            Self::Request => "request",
        })
    }
}

/// The deletions of an [`Archive`](crate::Archive), as they happen.
#[derive(Debug)]
pub struct Deletions(broadcast::Receiver<Deletion>);

impl Deletions {
    /// The next; `None` once the archive is gone. A listener that is 1,024 behind misses the oldest.
    pub async fn next(&mut self) -> Option<Deletion> {
        loop {
            match self.0.recv().await {
                Err(RecvError::Lagged(_)) => {}
                next => return next.ok(),
            }
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Usage {
    /// The size of all media at the last upkeep.
    pub(super) bytes: u64,
    /// How much its disk then had room for, if it has to keep some free.
    pub(super) capacity: Option<u64>,
    /// What has been recorded since.
    pub(super) written: u64,
}

#[derive(Debug)]
pub(super) struct Ledger {
    pub(super) writers: Mutex<HashMap<String, Weak<Mutex<Writer>>>>,
    pub(super) catalogue: Mutex<Catalogue>,
    pub(super) usage: Mutex<Usage>,
    /// Calls for upkeep.
    pub(super) due: Notify,
    /// Held while recordings are deleted or renamed.
    pub(super) changing: Mutex<()>,
    problems: Mutex<BTreeMap<(String, Task), String>>,
    deletions: broadcast::Sender<Deletion>,
}

impl Default for Ledger {
    fn default() -> Self {
        let (writers, catalogue, usage, due, changing, problems) = Default::default();
        let deletions = broadcast::Sender::new(BACKLOG);
        Self { writers, catalogue, usage, due, changing, problems, deletions }
    }
}

impl Ledger {
    /// Says whether that makes the task begin or cease to fail.
    pub(super) fn set_problem(&self, name: &str, task: Task, reason: Option<String>) -> bool {
        let (mut problems, key) = (self.problems.lock(), (name.to_owned(), task));
        match reason {
            Some(reason) => problems.insert(key, reason).is_none(),
            None => problems.remove(&key).is_some(),
        }
    }

    pub(super) fn problems(&self) -> Vec<Problem> {
        let problems = self.problems.lock().clone().into_iter();
        problems.map(|((name, task), reason)| Problem { name, task, reason }).collect()
    }

    pub(super) fn deletions(&self) -> Deletions {
        Deletions(self.deletions.subscribe())
    }

    /// Deletes all that is left of a recording.
    pub(super) fn remove(
        &self,
        name: &str,
        recording: &Recording,
        cause: Cause,
    ) -> Result<(), Error> {
        recording.remove()?;
        self.set_problem(name, Task::Uploading, None);
        self.tell_of(name, recording.report().files(), true, cause);
        Ok(())
    }

    pub(super) fn tell_of<'a>(
        &self,
        name: &str,
        deleted: impl Iterator<Item = &'a MediaFile>,
        is_whole: bool,
        cause: Cause,
    ) {
        let (files, sizes): (Vec<_>, Vec<_>) =
            deleted.map(|it| (it.name.clone(), it.bytes)).unzip();
        let (bytes, what) = (sizes.iter().sum(), if is_whole { "a" } else { "pieces of a" });
        tracing::info!(name, %cause, files = files.len(), bytes, "deleted {what} recording");
        _ = self.deletions.send(Deletion { name: name.into(), files, bytes, is_whole, cause });
    }
}
