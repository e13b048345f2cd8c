//! The sessions of the last day, for finding out afterwards how a call went.

mod session;

use std::collections::{HashMap, VecDeque};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::ensure;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tympan::media::unblock;

pub(crate) use self::session::{Session, Summary};
use crate::dates;
use crate::files::replace_privately;

const VERSION: u32 = 1;
const KEPT_FOR: Duration = Duration::from_secs(86_400);
const MOST_OF_A_ROOM: usize = 1_000;
const MOST: usize = 20_000;
const SAVE_EVERY: Duration = Duration::from_secs(60);

/// `DATA/sessions.json`.
#[derive(Deserialize, Serialize)]
struct Stored<S> {
    version: u32,
    sessions: Vec<S>,
}

/// Clones are the same.
#[derive(Clone)]
pub(crate) struct Sessions {
    file: Arc<PathBuf>,
    history: Arc<Mutex<History>>,
}

#[derive(Default)]
struct History {
    /// By room, oldest first.
    rooms: HashMap<String, VecDeque<Arc<Session>>>,
    count: usize,
    is_unsaved: bool,
}

impl History {
    fn add(&mut self, session: Arc<Session>) {
        let own = self.rooms.entry(session.room.clone()).or_default();
        own.push_back(session);
        if own.len() > MOST_OF_A_ROOM {
            own.pop_front();
        } else {
            self.count += 1;
        }
        if self.count > MOST {
            // A twentieth at once, so that the search is seldom made.
            let mut ends = Vec::from_iter(self.rooms.values().flatten().map(|it| &it.left));
            let limit = ends.select_nth_unstable(MOST / 20).1.clone();
            self.forget_until(&limit);
        }
    }

    /// Such dates sort as text.
    fn forget_until(&mut self, date: &str) {
        self.rooms.retain(|_, sessions| {
            sessions.retain(|session| *session.left > *date);
            !sessions.is_empty()
        });
        self.count = self.rooms.values().map(VecDeque::len).sum();
    }
}

impl Sessions {
    /// A file that cannot be read is logged, and stops nothing.
    pub(crate) fn open(data: &Path) -> Self {
        let (file, mut history) = (data.join("sessions.json"), History::default());
        match read(&file) {
            Ok(sessions) => sessions.into_iter().for_each(|session| history.add(session.into())),
            Err(error) => {
                tracing::warn!("going on without the sessions in {}: {error}", file.display())
            }
        }
        Self { file: file.into(), history: Arc::new(history.into()) }
    }

    pub(crate) fn add(&self, session: Arc<Session>) {
        let mut history = self.history.lock();
        history.add(session);
        history.is_unsaved = true;
    }

    /// Newest first.
    pub(crate) fn of_room(&self, room: &str) -> Vec<Session> {
        let (history, oldest) = (self.history.lock(), oldest());
        let all = history.rooms.get(room).into_iter().flatten().rev();
        all.filter(|session| session.left > oldest).map(|it| Session::clone(it)).collect()
    }

    pub(crate) async fn keep_saved(self) {
        loop {
            tokio::time::sleep(SAVE_EVERY).await;
            self.save().await;
        }
    }

    pub(crate) async fn save(&self) {
        let sessions: Vec<_> = {
            let mut history = self.history.lock();
            let before = history.count;
            history.forget_until(&oldest());
            if !std::mem::take(&mut history.is_unsaved) && history.count == before {
                return;
            }
            history.rooms.values().flatten().cloned().collect()
        };
        let file = self.file.clone();
        let write = move || {
            let sessions = sessions.iter().map(Arc::as_ref).collect();
            replace_privately(&file, &serde_json::to_vec(&Stored { version: VERSION, sessions })?)
        };
        if let Err(error) = unblock(write).await {
            tracing::warn!(%error, "cannot write {}", self.file.display());
            self.history.lock().is_unsaved = true;
        }
    }
}

fn oldest() -> String {
    dates::text(SystemTime::now() - KEPT_FOR)
}

fn read(file: &Path) -> anyhow::Result<Vec<Session>> {
    let stored: Stored<_> = match std::fs::read(file) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        bytes => serde_json::from_slice(&bytes?)?,
    };
    ensure!(stored.version == VERSION, "it is of a later release");
    Ok(stored.sessions)
}

/// The lists that several nodes have of one room, as one.
pub(crate) fn join(lists: Vec<Vec<Session>>) -> Vec<Session> {
    let mut all: Vec<_> = lists.into_iter().flatten().collect();
    all.sort_by(|one, other| other.left.cmp(&one.left));
    all.truncate(MOST_OF_A_ROOM);
    all
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn session(room: usize, age: Duration) -> Arc<Session> {
        let left = dates::text(SystemTime::now() - age);
        let fields = json!({
            "room": format!("r{room}"), "peer": "ann", "purpose": "call", "joined": left, "left": left,
            "duration": 0, "reason": "left", "quality": {},
        });
        Arc::new(serde_json::from_value(fields).unwrap())
    }

    #[test]
    fn it_keeps_a_day_and_the_newest_within_its_bounds() {
        let folder = tempfile::tempdir().unwrap();
        let (sessions, second) = (Sessions::open(folder.path()), Duration::from_secs(1));
        sessions.add(session(0, KEPT_FOR + second));
        sessions.add(session(0, KEPT_FOR - 60 * second));
        assert_eq!(sessions.of_room("r0").len(), 1);
        (0..3_000).rev().for_each(|age| sessions.add(session(1, (40_000 + age) * second)));
        assert_eq!((sessions.of_room("r0").len(), sessions.of_room("r1").len()), (1, 1_000));
        (2..30_000).rev().for_each(|room| sessions.add(session(room, room as u32 * second)));
        assert!((19_000..=20_000).contains(&sessions.history.lock().count));
        assert_eq!((sessions.of_room("r1").len(), sessions.of_room("r2").len()), (0, 1));
    }
}
