//! The events that a receiver has yet to take, in a file, so that they survive a restart.
//!
//! `docs/monitoring.md` describes the format. Nothing waits for the disk: the file follows memory.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::Event;
use crate::files::{fingerprint, make_private_folder, replace_privately};

const VERSION: u32 = 1;
/// The file is written anew when it has twice what is waiting, and this much more.
const SLACK: usize = 1 << 20;
const RETRY_EVERY: Duration = Duration::from_secs(1);

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Line<T> {
    Version(u32),
    /// The body of an event, which is signed as it stands.
    Event(T),
    /// The id of one that needs no more sending.
    Done(T),
}

pub(super) struct Journal {
    path: PathBuf,
    waiting: Mutex<Waiting>,
    changed: Notify,
    /// With its size; `None` if it has to be written anew.
    file: Mutex<Option<(File, usize)>>,
}

#[derive(Default)]
struct Waiting {
    /// By a number that counts them in order.
    events: BTreeMap<u64, Arc<Event>>,
    numbers: HashMap<String, u64>,
    bytes: usize,
    next: u64,
    /// The events below this number are in the file.
    written: u64,
    /// The ids of those among them that are done, and that the file does not know to be.
    done: Vec<String>,
}

impl Journal {
    /// The journal for `url`, and the events that an earlier run left in it, oldest first.
    pub(super) fn open(data: &Path, url: &str) -> anyhow::Result<(Arc<Self>, Vec<Arc<Event>>)> {
        let folder = data.join("webhooks");
        let path = folder.join(format!("{}.jsonl", fingerprint(url)));
        let (waiting, changed, file) = Default::default();
        let journal = Arc::new(Self { path, waiting, changed, file });
        let read = make_private_folder(&folder).map_err(Into::into).and_then(|()| journal.read());
        read.with_context(|| format!("cannot read {}", journal.path.display()))?;
        tokio::spawn(journal.clone().keep_writing());
        let left = journal.waiting.lock().events.values().cloned().collect();
        Ok((journal, left))
    }

    fn read(&self) -> anyhow::Result<()> {
        let bytes = match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            read => read?,
        };
        // A crash may have torn the last line.
        for line in
            bytes.split(|byte| *byte == b'\n').flat_map(serde_json::from_slice::<Line<String>>)
        {
            match line {
                Line::Version(VERSION) => {}
                Line::Version(other) => {
                    bail!("it has version {other}, and this release reads {VERSION}")
                }
                Line::Event(json) => self.add(&Arc::new(Event::restore(json)?)),
                Line::Done(id) => self.remove(&id),
            }
        }
        Ok(())
    }

    pub(super) fn add(&self, event: &Arc<Event>) {
        let waiting = &mut *self.waiting.lock();
        waiting.events.insert(waiting.next, event.clone());
        waiting.numbers.insert(event.id.clone(), waiting.next);
        waiting.next += 1;
        waiting.bytes += event.json.len();
        self.changed.notify_one();
    }

    pub(super) fn remove(&self, id: &str) {
        let waiting = &mut *self.waiting.lock();
        let Some(number) = waiting.numbers.remove(id) else { return };
        waiting.bytes -= waiting.events.remove(&number).map_or(0, |event| event.json.len());
        waiting.done.extend((number < waiting.written).then(|| id.to_owned()));
        self.changed.notify_one();
    }

    /// Brings the file up to date.
    pub(super) async fn flush(self: &Arc<Self>) -> io::Result<()> {
        let journal = self.clone();
        tympan::media::unblock(move || journal.write()).await
    }

    async fn keep_writing(self: Arc<Self>) {
        loop {
            self.changed.notified().await;
            let Err(error) = self.flush().await else { continue };
            tracing::error!(%error, "undelivered webhooks cannot be stored, and would not survive a restart");
            while self.flush().await.is_err() {
                tokio::time::sleep(RETRY_EVERY).await;
            }
        }
    }

    fn write(&self) -> io::Result<()> {
        let mut file = self.file.lock();
        let (open, events, done) = {
            let waiting = &mut *self.waiting.lock();
            let open = file.take().filter(|(_, size)| *size <= 2 * waiting.bytes + SLACK);
            let from = if open.is_some() { waiting.written } else { 0 };
            waiting.written = waiting.next;
            let events = Vec::from_iter(waiting.events.range(from..).map(|(_, it)| it.clone()));
            (open, events, std::mem::take(&mut waiting.done))
        };
        let first = match open {
            Some(_) => done.iter().map(|id| Line::Done(id.as_str())).collect(),
            None => vec![Line::Version(VERSION)],
        };
        let mut text = Vec::new();
        for line in first.into_iter().chain(events.iter().map(|it| Line::Event(it.json.as_str()))) {
            serde_json::to_writer(&mut text, &line)?;
            text.push(b'\n');
        }
        *file = Some(match open {
            Some((mut open, size)) => open.write_all(&text).map(|()| (open, size + text.len()))?,
            None => (replace_privately(&self.path, &text)?, text.len()),
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::event::EventData;
    use super::*;

    #[tokio::test]
    async fn the_file_has_what_waits_in_order_and_stays_small() {
        let (data, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let ((journal, _), mut waiting) = (Journal::open(data.path(), "url").unwrap(), Vec::new());
        for sequence in 0..1_000 {
            let reason = Some("\n".repeat(3_000));
            waiting.push(Arc::new(Event::new(
                "e",
                EventData { sequence, reason, ..EventData::default() },
            )));
            journal.add(waiting.last().unwrap());
            if sequence % 3 == 0 {
                journal.flush().await.unwrap();
            }
            if waiting.len() > 10 {
                journal.remove(&waiting.remove(random.usize(..waiting.len())).id);
            }
        }
        journal.flush().await.unwrap();
        let mut text = fs::read(&journal.path).unwrap();
        assert!(text.len() < 2 * SLACK);

        let other = tempfile::tempdir().unwrap();
        text.extend(br#"{"event":"{\"id"#);
        fs::create_dir(other.path().join("webhooks")).unwrap();
        fs::write(other.path().join(journal.path.strip_prefix(data.path()).unwrap()), text)
            .unwrap();
        let bodies =
            |events: &[Arc<Event>]| Vec::from_iter(events.iter().map(|it| it.json.clone()));
        assert!(bodies(&Journal::open(other.path(), "url").unwrap().1) == bodies(&waiting));
    }
}
