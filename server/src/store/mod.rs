//! What the API has made and decided, kept across restarts and failover.
//!
//! A change holds from the moment that it is made in memory. It is stored before the API answers,
//! or else as soon as the disk or Redis takes it.

mod backend;
mod record;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use self::backend::Backend;
pub(crate) use self::backend::Put;
pub(crate) use self::record::Record;
use crate::api::NewRoom;
use crate::cluster::Registry;

/// How often the record of an open room is stored anew, so that it cannot expire, in milliseconds.
const RENEW_EVERY: u64 = 24 * 3_600 * 1_000;

/// Seconds since 1970.
pub(crate) fn unix_time() -> f64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

/// Clones are the same.
#[derive(Clone)]
pub(crate) struct Store(Arc<Inner>);

struct Inner {
    backend: Backend,
    entries: Mutex<HashMap<String, Entry>>,
    /// Held while one is stored, so that an older revision cannot overtake a newer.
    writing: tokio::sync::Mutex<()>,
    is_failing: AtomicBool,
    /// The server is stopping, so rooms and endpoints end without being over.
    frozen: CancellationToken,
}

#[derive(Default)]
struct Entry {
    record: Record,
    is_unsaved: bool,
    is_superseded: bool,
    run: Option<Arc<Run>>,
}

/// One opening of a room on this node.
pub(crate) struct Run {
    /// Those in force, wherever they came from.
    pub(crate) settings: Mutex<Option<NewRoom>>,
    pub(crate) settings_changed: tokio::sync::watch::Sender<()>,
    /// Whether it came from a record, and so may be created once more.
    pub(crate) is_restored: bool,
    /// The endpoints that are watched over, by id.
    pub(crate) standing: Mutex<HashMap<String, Standing>>,
    /// A room that opened only for a join that failed has not had its life.
    pub(crate) was_used: AtomicBool,
    pub(crate) ended: CancellationToken,
}

pub(crate) struct Standing {
    pub(crate) body: Value,
    /// Whether the server added it by itself, and so it may be created once more.
    pub(crate) is_restored: bool,
    /// Why it is not running, while it is being tried again.
    pub(crate) failure: Option<String>,
    pub(crate) deleted: CancellationToken,
}

impl Entry {
    fn change<T>(&mut self, change: impl FnOnce(&mut Record) -> T) -> T {
        let before = self.record.clone();
        let result = change(&mut self.record);
        if self.record != before {
            self.record.moderation.forget_lapsed(unix_time());
            self.touch();
        }
        result
    }

    fn touch(&mut self) {
        self.record.revision = ((unix_time() * 1e3) as u64).max(self.record.revision + 1);
        self.is_unsaved = true;
    }

    fn end_run(&mut self) {
        if let Some(run) = self.run.take() {
            run.ended.cancel();
            if run.was_used.load(Ordering::Relaxed) {
                self.change(Record::end_room);
            }
        }
    }
}

impl Store {
    pub(crate) fn open(data: &Path, registry: Option<Registry>) -> anyhow::Result<Self> {
        let (backend, records) = match registry {
            Some(registry) => (Backend::Redis(registry), Vec::new()),
            None => Backend::open_folder(data)?,
        };
        let entries =
            records.into_iter().map(|(room, record)| (room, Entry { record, ..Entry::default() }));
        let (writing, is_failing, frozen) = Default::default();
        let entries = Mutex::new(entries.collect());
        Ok(Self(Arc::new(Inner { backend, entries, writing, is_failing, frozen })))
    }

    /// Learns what other nodes have stored of a room, unless it is open here.
    pub(crate) async fn refresh(&self, room: &str) -> anyhow::Result<()> {
        if self.run_of(room).is_none()
            && let Some(record) = self.0.backend.fetch(room).await?
        {
            let mut entries = self.0.entries.lock();
            let entry = entries.entry(room.into()).or_default();
            if entry.run.is_none() && record.revision > entry.record.revision {
                *entry = Entry { record, ..Entry::default() };
            }
        }
        Ok(())
    }

    pub(crate) fn read<T>(&self, room: &str, look: impl FnOnce(&Record) -> T) -> T {
        match self.0.entries.lock().get(room) {
            Some(entry) => look(&entry.record),
            None => look(&Record::default()),
        }
    }

    /// Changes a record at once. [`save`](Self::save) should follow.
    pub(crate) fn change<T>(&self, room: &str, change: impl FnOnce(&mut Record) -> T) -> T {
        let mut entries = self.0.entries.lock();
        let entry = entries.entry(room.into()).or_default();
        let (revision, result) = (entry.record.revision, entry.change(change));
        if let Some(run) = entry.run.as_ref().filter(|_| entry.record.revision != revision) {
            run.was_used.store(true, Ordering::Relaxed);
        }
        result
    }

    /// Stores a record that has changed. A failure is logged, and [`tend`](Self::tend) tries again.
    pub(crate) async fn save(&self, room: &str) {
        let (store, room) = (self.clone(), room.to_owned());
        // In a task of its own, since a caller that hangs up must not let the next write overtake.
        _ = tokio::spawn(async move { store.write(&room).await }).await;
    }

    async fn write(&self, room: &str) {
        let Inner { backend, entries, writing, is_failing, .. } = &*self.0;
        let unsaved =
            || entries.lock().get(room).filter(|it| it.is_unsaved).map(|it| it.record.clone());
        if unsaved().is_none() {
            return;
        }
        let _turn = writing.lock().await;
        let Some(record) = unsaved() else { return };
        let put = backend.put(room, &record).await;
        match (&put, is_failing.swap(put.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::error!(
                room,
                "changes hold, but would not survive a restart yet: {error:#}"
            ),
            (Ok(_), true) => tracing::info!("changes to rooms are being stored again"),
            _ => {}
        }
        if let (Ok(put), Some(entry)) = (put, entries.lock().get_mut(room)) {
            entry.is_unsaved &= entry.record.revision != record.revision;
            entry.is_superseded = put == Put::Superseded;
        }
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.0.is_failing.load(Ordering::Relaxed)
    }

    pub(crate) fn run_of(&self, room: &str) -> Option<Arc<Run>> {
        self.0.entries.lock().get(room)?.run.clone()
    }

    /// Notes a room that is opening, with these settings or else with those of its record.
    pub(crate) fn begin_run(&self, room: &str, given: Option<NewRoom>) -> Arc<Run> {
        let mut entries = self.0.entries.lock();
        let entry = entries.entry(room.into()).or_default();
        // An earlier room of this name may still be finishing its files.
        entry.end_run();
        let is_restored = given.is_none() && entry.record.settings.is_some();
        let settings = given.or_else(|| entry.record.settings.clone());
        let run = Run {
            was_used: settings.is_some().into(),
            settings: Mutex::new(settings),
            settings_changed: Default::default(),
            is_restored,
            standing: Mutex::default(),
            ended: self.0.frozen.child_token(),
        };
        entry.run.insert(Arc::new(run)).clone()
    }

    /// Ends a room's life, unless it goes on elsewhere or after a restart.
    pub(crate) async fn end_run(&self, room: &str, run: &Arc<Run>) {
        {
            let mut entries = self.0.entries.lock();
            let is_own =
                |entry: &&mut Entry| entry.run.as_ref().is_some_and(|it| Arc::ptr_eq(it, run));
            let entry = entries.get_mut(room).filter(is_own).filter(|_| !run.ended.is_cancelled());
            entry.into_iter().for_each(Entry::end_run);
        }
        self.save(room).await;
    }

    /// Lets go of a room that goes on at another node.
    pub(crate) fn release(&self, room: &str) {
        if let Some(run) = self.0.entries.lock().remove(room).and_then(|entry| entry.run) {
            run.ended.cancel();
        }
    }

    /// Keeps the records as they are while the server stops its rooms.
    pub(crate) fn freeze(&self) {
        self.0.frozen.cancel();
    }

    /// Has every record stored again, for a Redis that may have lost them.
    pub(crate) fn mark_all_unsaved(&self) {
        let mut entries = self.0.entries.lock();
        entries.values_mut().for_each(|entry| entry.is_unsaved |= entry.record.revision > 0);
    }

    /// The rooms that are to be kept open, as far as this node knows, and are not open here.
    pub(crate) fn unopened(&self) -> Vec<String> {
        self.rooms_where(|entry| entry.run.is_none() && entry.record.is_standing())
    }

    /// Stores what is unsaved and forgets what has expired. Returns the open rooms whose records
    /// another node has superseded.
    pub(crate) async fn tend(&self) -> Vec<String> {
        let now = unix_time();
        self.0.entries.lock().retain(|_, entry| {
            let is_old = entry.record.revision + RENEW_EVERY < (now * 1e3) as u64;
            if entry.run.is_some() {
                if is_old && !entry.record.is_blank() {
                    entry.touch();
                }
            } else if entry.record.expiry().is_some_and(|expiry| expiry < now) {
                entry.change(|record| {
                    *record = Record { revision: record.revision, ..Record::default() }
                });
            }
            entry.run.is_some()
                || entry.is_unsaved
                || !(entry.is_superseded || entry.record.is_blank())
        });
        for room in self.rooms_where(|entry| entry.is_unsaved) {
            self.save(&room).await;
            if self.is_failing() {
                break;
            }
        }
        self.rooms_where(|entry| entry.is_superseded && entry.run.is_some())
    }

    fn rooms_where(&self, holds: impl Fn(&Entry) -> bool) -> Vec<String> {
        let entries = self.0.entries.lock();
        entries.iter().filter(|(_, entry)| holds(entry)).map(|(room, _)| room.clone()).collect()
    }
}
