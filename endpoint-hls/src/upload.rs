//! Writing to storage without ever making the room wait.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, mem};

use backon::{BackoffBuilder, ExponentialBuilder};
use bytes::Bytes;
use futures::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::storage::{Object, Storage};
use crate::{Notice, earlier, names};

/// Enough for four minutes of an outage at 4 Mbit/s.
pub(crate) const DEFAULT_BACKLOG: usize = 128 << 20;
const PARALLEL_CALLS: usize = 4;
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(2);
/// How often in a row a store may fail when somebody is waiting for it: about three seconds.
const PATIENCE: u32 = 5;

/// [`Storage`] as a trait object, with a time limit on each call.
pub(crate) trait AnyStorage: fmt::Display + Send + Sync {
    fn prepare(&self) -> BoxFuture<'_, io::Result<()>>;
    fn put<'a>(&'a self, object: &'a Object) -> BoxFuture<'a, io::Result<()>>;
    fn read<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<Option<Bytes>>>;
    fn delete<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<()>>;
}

impl<S: Storage> AnyStorage for S {
    fn prepare(&self) -> BoxFuture<'_, io::Result<()>> {
        limited(Storage::prepare(self))
    }

    fn put<'a>(&'a self, object: &'a Object) -> BoxFuture<'a, io::Result<()>> {
        limited(Storage::put(self, object))
    }

    fn read<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<Option<Bytes>>> {
        limited(Storage::read(self, name))
    }

    fn delete<'a>(&'a self, name: &'a str) -> BoxFuture<'a, io::Result<()>> {
        limited(Storage::delete(self, name))
    }
}

fn limited<'a, T>(
    call: impl Future<Output = io::Result<T>> + Send + 'a,
) -> BoxFuture<'a, io::Result<T>> {
    Box::pin(async { timeout(CALL_TIMEOUT, call).await? })
}

/// Work for the store, done in the order of its fields so that nothing is named before it exists.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) media: Vec<Object>,
    pub(crate) playlists: Vec<Object>,
    pub(crate) indexes: Vec<Object>,
    pub(crate) notices: Vec<Notice>,
    pub(crate) deletes: Vec<String>,
}

impl Batch {
    /// Adds later work, and drops the work that it makes pointless.
    fn merge(&mut self, later: Self) {
        self.media.extend(later.media);
        for (old, new) in
            [(&mut self.playlists, later.playlists), (&mut self.indexes, later.indexes)]
        {
            old.retain(|old| new.iter().all(|new| new.name() != old.name()));
            old.extend(new);
        }
        self.notices.extend(later.notices);
        for name in later.deletes {
            match self.media.iter().position(|object| object.name() == name) {
                Some(unsent) => _ = self.media.remove(unsent),
                None => self.deletes.push(name),
            }
        }
    }

    fn bytes(&self) -> usize {
        self.media.iter().map(|object| object.data().len()).sum()
    }

    fn is_empty(&self) -> bool {
        [&self.media, &self.playlists, &self.indexes].iter().all(|list| list.is_empty())
            && self.notices.is_empty()
            && self.deletes.is_empty()
    }
}

#[derive(Debug, Default)]
struct Queue {
    waiting: Batch,
    bytes_in_flight: usize,
    closed: bool,
}

/// What is still to be written.
#[derive(Debug)]
pub(crate) struct Backlog {
    queue: Mutex<Queue>,
    capacity: usize,
    added: Notify,
    written: Notify,
}

impl Backlog {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { queue: Mutex::default(), capacity, added: Notify::new(), written: Notify::new() }
    }

    pub(crate) fn add(&self, batch: Batch) {
        self.queue.lock().waiting.merge(batch);
        self.added.notify_one();
    }

    /// Whether more media should be turned into gaps, or in an offline room be held back.
    pub(crate) fn is_full(&self) -> bool {
        let queue = self.queue.lock();
        queue.waiting.bytes() + queue.bytes_in_flight > self.capacity
    }

    pub(crate) async fn room(&self) {
        while self.is_full() {
            self.written.notified().await;
        }
    }

    /// Lets the uploader end once all is written.
    pub(crate) fn close(&self) {
        self.queue.lock().closed = true;
        self.added.notify_one();
    }

    /// Moves all waiting work to `batch`, and says whether that was the last.
    fn take_into(&self, batch: &mut Batch) -> bool {
        let mut queue = self.queue.lock();
        batch.merge(mem::take(&mut queue.waiting));
        queue.bytes_in_flight = batch.bytes();
        self.written.notify_one();
        queue.closed
    }
}

/// A store failed for good.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to {storage}: {reason}")]
pub(crate) struct StorageError {
    storage: String,
    reason: io::Error,
}

/// Empties a [`Backlog`] into a store.
pub(crate) struct Uploader {
    storage: Arc<dyn AnyStorage>,
    /// What we have stored and not deleted, if it is to be cleaned up. A name that another run
    /// may take over has our content with it.
    stored: Option<HashMap<String, Option<Bytes>>>,
    /// Whether the multivariant playlists of earlier runs are kept under dated names.
    keeps_runs: bool,
}

impl Uploader {
    pub(crate) fn new(storage: Arc<dyn AnyStorage>, will_clean_up: bool, keeps_runs: bool) -> Self {
        Self { storage, stored: will_clean_up.then(HashMap::new), keeps_runs }
    }

    /// Writes until the backlog is closed and empty. While the stream is `live`, it never gives up.
    pub(crate) async fn run(
        &mut self,
        backlog: &Backlog,
        live: bool,
        notify: impl Fn(Notice),
    ) -> Result<(), StorageError> {
        self.storage.prepare().await.map_err(|reason| self.error(reason))?;
        let mut batch = Batch::default();
        let (mut failures, mut awaited_failures) = (0, 0);
        loop {
            let last = backlog.take_into(&mut batch);
            if batch.is_empty() {
                if last {
                    return Ok(());
                }
                backlog.added.notified().await;
                continue;
            }
            let Err(reason) = self.write(&mut batch, &notify).await else {
                if failures > 0 {
                    notify(Notice::StorageRecovered);
                }
                (failures, awaited_failures) = (0, 0);
                continue;
            };
            let error = self.error(reason);
            awaited_failures += u32::from(last || !live);
            if awaited_failures > PATIENCE {
                return Err(error);
            }
            if failures == 0 {
                notify(Notice::StorageFailing { reason: error.to_string() });
            }
            let backoff = if last { awaited_failures - 1 } else { failures.min(PATIENCE) };
            back_off(backoff).await;
            failures += 1;
        }
    }

    /// Deletes all that was stored and is still ours, playlists first.
    pub(crate) async fn clean_up(mut self) -> Result<(), StorageError> {
        let mut stored = Vec::from_iter(self.stored.take().unwrap_or_default());
        let stage =
            |(name, ours): &(String, Option<Bytes>)| (ours.is_none(), !name.ends_with(".m3u8"));
        stored.sort_by_key(stage);
        let stages = stored.chunk_by(|one, next| stage(one) == stage(next));
        for some in stages.flat_map(|stage| stage.chunks(PARALLEL_CALLS)) {
            let deleting = some.iter().map(|(name, ours)| self.delete_own(name, ours.as_ref()));
            join_all(deleting).await.into_iter().collect::<Result<(), _>>()?;
        }
        Ok(())
    }

    async fn delete_own(&self, name: &str, ours: Option<&Bytes>) -> Result<(), StorageError> {
        let mut failures = 0;
        loop {
            let attempt = async {
                match ours {
                    Some(ours) if self.storage.read(name).await?.as_ref() != Some(ours) => {
                        earlier::forget(&*self.storage, name, ours).await
                    }
                    _ => self.storage.delete(name).await,
                }
            };
            match attempt.await {
                Ok(()) => return Ok(()),
                Err(reason) if failures == PATIENCE => return Err(self.error(reason)),
                Err(_) => back_off(failures).await,
            }
            failures += 1;
        }
    }

    /// Does the work in `batch`, leaving there what is not done.
    async fn write(&mut self, batch: &mut Batch, notify: &impl Fn(Notice)) -> io::Result<()> {
        for objects in [&mut batch.media, &mut batch.playlists, &mut batch.indexes] {
            while !objects.is_empty() {
                let some = &objects[..objects.len().min(PARALLEL_CALLS)];
                for index in
                    some.iter().filter(|it| self.keeps_runs && names::is_multivariant(it.name()))
                {
                    earlier::keep(&*self.storage, index).await?;
                }
                if let Some(stored) = &mut self.stored {
                    stored.extend(some.iter().map(|object| {
                        let is_shared = names::is_multivariant(object.name());
                        (object.name().to_owned(), is_shared.then(|| object.data().clone()))
                    }));
                }
                let results = join_all(some.iter().map(|object| self.storage.put(object))).await;
                keep_failed(objects, results)?;
            }
        }
        batch.notices.drain(..).for_each(notify);
        self.delete_all(&mut batch.deletes).await
    }

    async fn delete_all(&mut self, names: &mut Vec<String>) -> io::Result<()> {
        while !names.is_empty() {
            let some = &names[..names.len().min(PARALLEL_CALLS)];
            if let Some(stored) = &mut self.stored {
                some.iter().for_each(|name| _ = stored.remove(name));
            }
            let results = join_all(some.iter().map(|name| self.storage.delete(name))).await;
            keep_failed(names, results)?;
        }
        Ok(())
    }

    fn error(&self, reason: io::Error) -> StorageError {
        StorageError { storage: self.storage.to_string(), reason }
    }
}

async fn back_off(failures: u32) {
    let backoff =
        ExponentialBuilder::new().with_min_delay(FIRST_RETRY).with_max_delay(SLOWEST_RETRY);
    sleep(backoff.without_max_times().build().nth(failures as usize).unwrap_or(SLOWEST_RETRY))
        .await;
}

/// Removes those of the first `work` whose result is good, and returns the first error.
fn keep_failed<T>(work: &mut Vec<T>, results: Vec<io::Result<()>>) -> io::Result<()> {
    let mut done = results.iter().map(Result::is_ok);
    work.retain(|_| done.next() != Some(true));
    results.into_iter().collect()
}
