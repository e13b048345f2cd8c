//! Who and what is in a room. Every change takes one short lock, which also orders the events.

mod mailbox;
mod members;
mod offline;
mod tracks;

use std::any::{Any, TypeId};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{broadcast, watch};
use tokio::time::Instant;

pub(crate) use self::mailbox::{HeldTrack, Mailbox};
use crate::audience::Subscriber;
use crate::handle::UntypedHandle;
use crate::id::Seat;
use crate::{
    Clock, Conversion, EndpointId, EndpointInfo, EngineEvent, Event, Events, Role, Track, TrackId,
};

/// How far the application may fall behind on events.
const EVENT_BACKLOG: usize = 1_024;

pub(crate) struct Room {
    pub(crate) clock: Clock,
    pub(crate) activity: watch::Sender<()>,
    state: Mutex<State>,
    shared: Mutex<Vec<Arc<dyn Any + Send + Sync>>>,
    /// The time by which every endpoint must have stopped. Each holds a receiver while it runs.
    closing: watch::Sender<Option<Instant>>,
}

#[derive(Default)]
struct State {
    /// In the order they joined.
    members: BTreeMap<Seat, Member>,
    seats: HashMap<EndpointId, Seat>,
    /// The members that hear of other endpoints.
    followers: BTreeSet<Seat>,
    /// How many members have each role.
    roles: HashMap<Role, usize>,
    tracks: BTreeMap<TrackId, Published>,
    /// Made when first asked for, since most rooms have nobody listening.
    /// Boxed, since the channel has a slot for its whole backlog from the start.
    application: Option<broadcast::Sender<Box<EngineEvent>>>,
    started: bool,
    closed: bool,
    watched_for_stalls: bool,
}

struct Member {
    info: EndpointInfo,
    subscriber: Subscriber,
    type_id: TypeId,
    conversions: Vec<Conversion>,
    /// `None` once it has dropped its context, and so cannot hear anything.
    mailbox: Option<Arc<Mailbox>>,
    link: UntypedHandle,
    stop_by: watch::Sender<Option<Instant>>,
}

struct Published {
    track: Track,
    /// A transcoded track is reached by subscribing to its source, so endpoints never hear of it.
    is_transcoded: bool,
}

impl Room {
    pub(crate) fn new(offline: bool) -> Arc<Self> {
        let closing = watch::Sender::new(None);
        let (clock, activity) = (Clock::new(offline), watch::Sender::new(()));
        Arc::new(Self {
            clock,
            activity,
            state: Mutex::default(),
            shared: Mutex::default(),
            closing,
        })
    }

    pub(crate) fn shared<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        let mut values = self.shared.lock();
        values.iter().find_map(|value| value.clone().downcast().ok()).unwrap_or_else(|| {
            let made = Arc::<T>::default();
            values.push(made.clone());
            made
        })
    }

    pub(crate) fn events(&self) -> Events {
        let mut state = self.state.lock();
        if state.closed {
            return Events(broadcast::channel(1).1);
        }
        let sender = state.application.get_or_insert_with(|| broadcast::Sender::new(EVENT_BACKLOG));
        Events(sender.subscribe())
    }

    pub(crate) fn tell_application(&self, event: EngineEvent) {
        self.state.lock().tell_application(event);
    }

    pub(crate) fn report_left_out(&self, id: &EndpointId, reason: String) {
        tracing::warn!(endpoint = %id, "{reason}");
        self.tell_application(EngineEvent::LeftOut { id: id.clone(), reason });
    }
}

impl State {
    fn tell_application(&self, event: EngineEvent) {
        if let Some(application) = &self.application {
            // Nobody has to listen.
            _ = application.send(event.into());
        }
    }

    fn tell_others(&self, about: Seat, event: impl Fn() -> Event) {
        let others = self.followers.iter().filter(|seat| **seat != about);
        for member in others.filter_map(|seat| self.members.get(seat)) {
            member.post(event(), None);
        }
    }
}

impl Member {
    fn post(&self, event: Event, held: Option<HeldTrack>) {
        if let Some(mailbox) = &self.mailbox {
            mailbox.post(event, held);
        }
    }
}
