use std::collections::BTreeMap;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tympan_engine::{EngineEvent, Events};

use crate::guard::RoomHooks;
use crate::places::Places;
use crate::settings::{Lifetime, Policy};
use crate::{
    Dismissal, Join, JoinError, Member, Peer, Room, RoomError, RoomSettings, RoomsBuilder,
    check_name,
};

const LONGEST_IDLE_CHECK: Duration = Duration::from_secs(10);

/// Rooms by name. Clones share the same rooms.
///
/// Rooms are made and stopped on the current tokio runtime.
#[derive(Clone)]
pub struct Rooms {
    shared: Arc<Shared>,
}

struct Shared {
    settings: RoomsBuilder,
    state: Mutex<State>,
    places: Places,
    /// Each room that is still opening or stopping holds a receiver.
    busy: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    rooms: BTreeMap<String, Entry>,
    /// The rooms whose creation hook is running.
    opening: BTreeMap<String, Opening>,
    shutting_down: bool,
}

type Opening = watch::Receiver<Option<Result<(), RoomError>>>;

struct Entry {
    room: Room,
    hooks: Arc<dyn RoomHooks>,
    /// Whether anyone has been given the room, or let in.
    used: bool,
    /// Each join that waits for its hook holds a clone.
    applicants: Arc<()>,
    /// Since when the room is known to have been empty and not looked up.
    idle_since: Option<Instant>,
    idle_watch: JoinHandle<()>,
}

impl Entry {
    fn hand_out(&mut self) -> Room {
        self.used = true;
        self.idle_since.take_if(|_| self.room.policy().lifetime == Lifetime::UntilIdle);
        self.room.clone()
    }

    fn has_applicants(&self) -> bool {
        Arc::strong_count(&self.applicants) > 1
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.idle_watch.abort();
    }
}

impl Rooms {
    /// An empty set of rooms, with the default settings and no hooks.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Hooks, and settings other than the defaults.
    pub fn builder() -> RoomsBuilder {
        RoomsBuilder::default()
    }

    pub(crate) fn with_settings(settings: RoomsBuilder) -> Self {
        let (places, busy) = (Places::new(&settings), watch::Sender::new(()));
        let shared = Shared { settings, state: Mutex::default(), places, busy };
        Self { shared: Arc::new(shared) }
    }

    pub(crate) fn places(&self) -> &Places {
        &self.shared.places
    }

    /// A room that exists, with its peers.
    ///
    /// It will not close for being idle within the next idle timeout, so there is time to use it.
    pub fn get(&self, name: &str) -> Result<Room, RoomError> {
        self.shared.state.lock().find(name).map(Entry::hand_out)
    }

    /// Makes a room that stays until it is stopped, if the creation hook agrees.
    pub async fn create(&self, name: &str) -> Result<Room, RoomError> {
        self.create_with(name, RoomSettings::new()).await
    }

    /// Makes a room with these settings, if the creation hook agrees.
    pub async fn create_with(&self, name: &str, settings: RoomSettings) -> Result<Room, RoomError> {
        let opening = {
            let mut state = self.shared.state.lock();
            match state.find(name).err() {
                Some(RoomError::NotFound(_)) if !state.opening.contains_key(name) => {}
                Some(RoomError::NotFound(_)) | None => {
                    return Err(RoomError::Duplicate(name.into()));
                }
                Some(error) => return Err(error),
            }
            self.shared.begin_open(&mut state, name, settings)?
        };
        opened(opening).await?;
        self.get(name)
    }

    /// Like [`get`](Self::get), but unless configured not to, makes a room that does not exist.
    /// Such a room closes by itself when it has been idle.
    pub async fn get_or_create(&self, name: &str) -> Result<Room, RoomError> {
        self.find_or_open(name, Entry::hand_out).await
    }

    /// Lets a peer into a room, if the join hook agrees. The room is found or made as by
    /// [`get_or_create`](Self::get_or_create), and does not stay if it was made in vain.
    pub async fn join(&self, name: &str, join: Join) -> Result<Member, JoinError> {
        self.join_with(name, join, |_| Ok(())).await.map(|(member, ())| member)
    }

    /// Like [`join`](Self::join), with a step between the hook's consent and the peer's entry, such
    /// as reading its offer. Strangers never reach that step, and if it fails nobody has joined.
    pub async fn join_with<T, E: From<JoinError>>(
        &self,
        name: &str,
        Join(mut applicant): Join,
        prepare: impl FnOnce(&Peer) -> Result<T, E>,
    ) -> Result<(Member, T), E> {
        check_name(name).map_err(|error| JoinError::Room(RoomError::InvalidName(error)))?;
        let Shared { settings, places, .. } = &*self.shared;
        settings.hooks.knock(name, &mut applicant, settings.hook_timeout).await?;
        let enter =
            |entry: &mut Entry| (entry.room.clone(), entry.hooks.clone(), entry.applicants.clone());
        let found = self.find_or_open(name, enter).await;
        let (room, hooks, applicants) = found.map_err(JoinError::Room)?;
        let joining = room.begin_join().await;
        let consent = hooks.join(&mut applicant).await;
        let replaces = applicant.replaces;
        let peer = consent.and_then(|()| applicant.admit(name));
        let member = peer.map_err(E::from).and_then(|peer| {
            let prepared = prepare(&peer)?;
            if replaces {
                _ = room.dismiss(peer.id.as_str(), Dismissal::Replaced);
            }
            Ok((Member::seat(room.clone(), hooks, peer, places)?, prepared))
        });
        drop(joining);

        let mut state = self.shared.state.lock();
        let entry = state.rooms.get_mut(name);
        let entry = entry.filter(|entry| Arc::ptr_eq(&entry.applicants, &applicants));
        drop(applicants);
        match entry {
            Some(entry) if member.is_ok() => (entry.used, entry.idle_since) = (true, None),
            // Otherwise strangers could use up the limit of rooms.
            Some(entry) if !entry.used && !entry.has_applicants() => {
                self.shared.begin_stop(&mut state, name, Dismissal::RoomClosed);
            }
            _ => {}
        }
        member
    }

    /// Asks the [knock hook](crate::Hooks::on_knock) alone, for someone who takes no place in the
    /// room, such as an HLS player.
    pub async fn knock(&self, name: &str, Join(mut applicant): Join) -> Result<(), JoinError> {
        check_name(name).map_err(|error| JoinError::Room(RoomError::InvalidName(error)))?;
        let settings = &self.shared.settings;
        settings.hooks.knock(name, &mut applicant, settings.hook_timeout).await?;
        Ok(applicant.check_rights()?)
    }

    /// Every room, in the order of their names. Being listed does not keep an idle room open.
    pub fn list(&self) -> Vec<Room> {
        self.shared.state.lock().rooms.values().map(|entry| entry.room.clone()).collect()
    }

    /// Whether there is a room of this name. Asking does not keep it open either.
    pub fn contains(&self, name: &str) -> bool {
        self.shared.state.lock().rooms.contains_key(name)
    }

    /// Stops a room and waits for its endpoints and hooks to finish. The name is free at once.
    pub async fn stop(&self, name: &str) -> Result<(), RoomError> {
        self.stop_for(name, Dismissal::RoomClosed).await
    }

    async fn stop_for(&self, name: &str, why: Dismissal) -> Result<(), RoomError> {
        let stopping = {
            let mut state = self.shared.state.lock();
            state.find(name)?;
            self.shared.begin_stop(&mut state, name, why)
        };
        if let Some(task) = stopping {
            // The task fails only when the runtime itself is going away.
            task.await.ok();
        }
        Ok(())
    }

    /// [Stops](Self::stop) a room that goes on at another server. Its peers are told to join anew,
    /// and not that they have been removed.
    pub async fn evacuate(&self, name: &str) -> Result<(), RoomError> {
        self.stop_for(name, Dismissal::Evacuated).await
    }

    /// Refuses further use, stops all rooms together, and waits for them to finish.
    pub async fn shutdown(&self) {
        {
            let mut state = self.shared.state.lock();
            state.shutting_down = true;
            for name in state.rooms.keys().cloned().collect::<Vec<_>>() {
                self.shared.begin_stop(&mut state, &name, Dismissal::ShutDown);
            }
        }
        self.shared.busy.closed().await;
    }

    async fn find_or_open<T>(
        &self,
        name: &str,
        take: impl FnOnce(&mut Entry) -> T,
    ) -> Result<T, RoomError> {
        loop {
            let opening = {
                let mut state = self.shared.state.lock();
                match state.find(name) {
                    Err(RoomError::NotFound(_)) => {}
                    found => return found.map(take),
                }
                match state.opening.get(name) {
                    Some(opening) => opening.clone(),
                    None if self.shared.settings.create_on_first_use => {
                        self.shared.begin_open(&mut state, name, RoomSettings::on_first_use())?
                    }
                    None => return Err(RoomError::NotFound(name.to_owned())),
                }
            };
            opened(opening).await?;
        }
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
    fn find(&mut self, name: &str) -> Result<&mut Entry, RoomError> {
        check_name(name).map_err(RoomError::InvalidName)?;
        if self.shutting_down {
            return Err(RoomError::ShutDown);
        }
        self.rooms.get_mut(name).ok_or_else(|| RoomError::NotFound(name.to_owned()))
    }
}

impl Shared {
    /// Opens a room in a task of its own, which goes on even if whoever asked gives up waiting.
    fn begin_open(
        self: &Arc<Self>,
        state: &mut State,
        name: &str,
        settings: RoomSettings,
    ) -> Result<Opening, RoomError> {
        if state.rooms.len() + state.opening.len() >= self.settings.max_rooms {
            return Err(RoomError::TooMany(self.settings.max_rooms));
        }
        let (outcome, opening) = watch::channel(None);
        state.opening.insert(name.to_owned(), opening.clone());
        let room = Room::new(name.into(), settings);
        let (shared, busy) = (self.clone(), self.busy.subscribe());
        tokio::spawn(async move {
            outcome.send_replace(Some(shared.open(room).await));
            drop(busy);
        });
        Ok(opening)
    }

    async fn open(self: Arc<Self>, room: Room) -> Result<(), RoomError> {
        let (name, settings) = (room.name().to_owned(), &self.settings);
        tokio::spawn(log_crashes(room.engine().events(), name.clone()));
        for (id, make) in &settings.services {
            // A panic here would leave the name opening for ever.
            let add = AssertUnwindSafe(|| room.engine().add_endpoint(id.clone(), make()));
            match catch_unwind(add) {
                Ok(Ok(_)) => {}
                Ok(Err(error)) => tracing::warn!(room = name, %error, "service not added"),
                Err(_) => tracing::warn!(room = name, %id, "making a service panicked"),
            }
        }
        let hooks = settings.hooks.clone().open(room.clone(), settings.hook_timeout).await;
        if hooks.is_err() {
            // The hook may have added endpoints before it failed.
            room.stop(Dismissal::RoomClosed, settings.stop_timeout).await;
        }
        let mut state = self.state.lock();
        state.opening.remove(&name);
        let hooks = hooks?;
        tracing::info!(room = name, "room opened");
        let watch = close_when_idle(Arc::downgrade(&self), name.clone(), room.policy_changes());
        let (used, applicants) = (room.policy().lifetime != Lifetime::UntilIdle, Arc::default());
        let idle_watch = tokio::spawn(watch);
        let entry = Entry { room, hooks, used, applicants, idle_since: None, idle_watch };
        state.rooms.insert(name.clone(), entry);
        if state.shutting_down {
            self.begin_stop(&mut state, &name, Dismissal::ShutDown);
        }
        Ok(())
    }

    /// Stops a room in a task of its own, likewise.
    fn begin_stop(&self, state: &mut State, name: &str, why: Dismissal) -> Option<JoinHandle<()>> {
        let entry = state.rooms.remove(name)?;
        let (room, hooks) = (entry.room.clone(), entry.hooks.clone());
        let (stop_timeout, busy) = (self.settings.stop_timeout, self.busy.subscribe());
        tracing::info!(room = name, "room closed");
        Some(tokio::spawn(async move {
            room.stop(why, stop_timeout).await;
            hooks.stop().await;
            drop(busy);
        }))
    }

    fn patience(&self, lifetime: Lifetime) -> Option<Duration> {
        match lifetime {
            Lifetime::Lasting => None,
            Lifetime::UntilIdle => Some(self.settings.idle_timeout),
            Lifetime::UntilEmptyFor(patience) => Some(patience),
        }
    }

    /// Decides and closes under the lock that look-ups take, so none can get a closing room.
    fn close_if_idle(&self, name: &str, now: Instant) {
        let mut state = self.state.lock();
        let Some(entry) = state.rooms.get_mut(name) else { return };
        let lifetime = entry.room.policy().lifetime;
        let Some(patience) = self.patience(lifetime) else {
            entry.idle_since = None;
            return;
        };
        let is_service = |id: &_| self.settings.services.iter().any(|(own, _)| own == id);
        let is_idle = match lifetime {
            Lifetime::UntilEmptyFor(_) => entry.room.is_empty(),
            _ => entry.room.is_unused(is_service),
        };
        if entry.has_applicants() || !is_idle {
            entry.idle_since = None;
        } else if now - *entry.idle_since.get_or_insert(now) >= patience {
            self.begin_stop(&mut state, name, Dismissal::RoomClosed);
        }
    }
}

async fn opened(mut opening: Opening) -> Result<(), RoomError> {
    let outcome = opening.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
    outcome.unwrap_or(Err(RoomError::ShutDown))
}

/// Nobody else may be listening to a room that appeared by itself.
async fn log_crashes(mut events: Events, room: String) {
    while let Some(event) = events.next().await {
        if let EngineEvent::EndpointCrashed { id, reason, .. } = event {
            tracing::warn!(room, endpoint = id.as_str(), reason, "endpoint failed");
        }
    }
}

/// Runs until its room is dropped.
async fn close_when_idle(shared: Weak<Shared>, name: String, mut policy: watch::Receiver<Policy>) {
    loop {
        let lifetime = policy.borrow_and_update().lifetime;
        let patience = shared.upgrade().and_then(|shared| shared.patience(lifetime));
        let interval = patience.map(|patience| (patience / 4).min(LONGEST_IDLE_CHECK));
        tokio::select! {
            () = sleep(interval.unwrap_or_default()), if interval.is_some() => {}
            Ok(()) = policy.changed() => {}
            else => return,
        }
        let Some(shared) = shared.upgrade() else { return };
        shared.close_if_idle(&name, Instant::now());
    }
}
