use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tympan_engine::{Engine, EngineEvent, Events};

use crate::{RoomError, RoomsBuilder, check_name};

/// Engines by name. Clones share the same rooms.
///
/// Rooms are made and stopped on the current tokio runtime.
#[derive(Clone)]
pub struct Rooms {
    shared: Arc<Shared>,
}

struct Shared {
    settings: RoomsBuilder,
    state: Mutex<State>,
    /// Each room that is still stopping holds a receiver.
    stopping: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    rooms: BTreeMap<String, Room>,
    shutting_down: bool,
}

struct Room {
    engine: Engine,
    /// Since when the room is known to have been empty and not looked up.
    idle_since: Option<Instant>,
    idle_watch: Option<JoinHandle<()>>,
}

impl Drop for Room {
    fn drop(&mut self) {
        if let Some(task) = &self.idle_watch {
            task.abort();
        }
    }
}

impl Rooms {
    /// An empty set of rooms, with the default settings.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Settings other than the defaults.
    pub fn builder() -> RoomsBuilder {
        RoomsBuilder::default()
    }

    pub(crate) fn with_settings(settings: RoomsBuilder) -> Self {
        let shared = Shared { settings, state: Mutex::default(), stopping: watch::Sender::new(()) };
        Self { shared: Arc::new(shared) }
    }

    /// A room that exists.
    ///
    /// It will not close for being idle within the next idle timeout, so there is time to join it.
    pub fn get(&self, name: &str) -> Result<Engine, RoomError> {
        self.shared.state.lock().find(name)
    }

    /// Makes a room that stays until it is stopped.
    pub fn create(&self, name: &str) -> Result<Engine, RoomError> {
        let mut state = self.shared.state.lock();
        match state.find(name) {
            Ok(_) => Err(RoomError::Exists(name.to_owned())),
            Err(RoomError::NotFound(_)) => Ok(self.insert(&mut state, name)?.engine.clone()),
            Err(error) => Err(error),
        }
    }

    /// Like [`get`](Self::get), but unless configured not to, makes a room that does not exist.
    /// Such a room closes by itself when it has been idle.
    pub fn get_or_create(&self, name: &str) -> Result<Engine, RoomError> {
        let mut state = self.shared.state.lock();
        match state.find(name) {
            Err(RoomError::NotFound(_)) if self.shared.settings.create_on_first_use => {
                let room = self.insert(&mut state, name)?;
                let interval = self.shared.settings.idle_timeout / 4;
                let watch =
                    close_when_idle(Arc::downgrade(&self.shared), name.to_owned(), interval);
                room.idle_watch = Some(tokio::spawn(watch));
                Ok(room.engine.clone())
            }
            found => found,
        }
    }

    /// Every room, in the order of their names. Being listed does not keep an idle room open.
    pub fn list(&self) -> Vec<(String, Engine)> {
        let state = self.shared.state.lock();
        state.rooms.iter().map(|(name, room)| (name.clone(), room.engine.clone())).collect()
    }

    /// Stops a room and waits for its endpoints to finish. The name is free again at once.
    pub async fn stop(&self, name: &str) -> Result<(), RoomError> {
        let stopping = {
            let mut state = self.shared.state.lock();
            state.find(name)?;
            self.shared.begin_stop(&mut state, name)
        };
        if let Some(task) = stopping {
            // The task fails only when the runtime itself is going away.
            task.await.ok();
        }
        Ok(())
    }

    /// Refuses further use, stops all rooms together, and waits for their endpoints to finish.
    pub async fn shutdown(&self) {
        {
            let mut state = self.shared.state.lock();
            state.shutting_down = true;
            for name in state.rooms.keys().cloned().collect::<Vec<_>>() {
                self.shared.begin_stop(&mut state, &name);
            }
        }
        self.shared.stopping.closed().await;
    }

    fn insert<'a>(&self, state: &'a mut State, name: &str) -> Result<&'a mut Room, RoomError> {
        let limit = self.shared.settings.limit;
        if state.rooms.len() >= limit {
            return Err(RoomError::TooMany(limit));
        }
        tracing::info!(room = name, "room opened");
        let engine = Engine::new();
        tokio::spawn(log_crashes(engine.events(), name.to_owned()));
        let room = Room { engine, idle_since: None, idle_watch: None };
        Ok(state.rooms.entry(name.to_owned()).or_insert(room))
    }
}

impl Default for Rooms {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Rooms {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_set().entries(self.shared.state.lock().rooms.keys()).finish()
    }
}

impl State {
    fn find(&mut self, name: &str) -> Result<Engine, RoomError> {
        check_name(name).map_err(RoomError::InvalidName)?;
        if self.shutting_down {
            return Err(RoomError::ShuttingDown);
        }
        let room = self.rooms.get_mut(name).ok_or_else(|| RoomError::NotFound(name.to_owned()))?;
        room.idle_since = None;
        Ok(room.engine.clone())
    }
}

impl Shared {
    /// Stops a room in a task of its own, which goes on even if whoever asked gives up waiting.
    fn begin_stop(&self, state: &mut State, name: &str) -> Option<JoinHandle<()>> {
        let engine = state.rooms.remove(name)?.engine.clone();
        let (grace, stopping) = (self.settings.grace, self.stopping.subscribe());
        tracing::info!(room = name, "room closed");
        Some(tokio::spawn(async move {
            engine.shutdown(grace).await;
            drop(stopping);
        }))
    }

    /// Decides and closes under the lock that look-ups take, so none can get a closing room.
    fn close_if_idle(&self, name: &str, now: Instant) {
        let mut state = self.state.lock();
        let Some(room) = state.rooms.get_mut(name).filter(|room| room.idle_watch.is_some()) else {
            return;
        };
        if !room.engine.endpoints().is_empty() {
            room.idle_since = None;
        } else if now - *room.idle_since.get_or_insert(now) >= self.settings.idle_timeout {
            self.begin_stop(&mut state, name);
        }
    }
}

/// Nobody else may be listening to a room that appeared by itself.
async fn log_crashes(mut events: Events, room: String) {
    while let Some(event) = events.next().await {
        if let EngineEvent::EndpointCrashed { id, reason } = event {
            tracing::warn!(room, endpoint = id.as_str(), reason, "endpoint failed");
        }
    }
}

/// Runs until its room is dropped.
async fn close_when_idle(shared: Weak<Shared>, name: String, interval: Duration) {
    loop {
        sleep(interval).await;
        let Some(shared) = shared.upgrade() else { return };
        shared.close_if_idle(&name, Instant::now());
    }
}
