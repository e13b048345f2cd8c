//! A room whose peers join, leave, mute, crash and stall at random, on a paused clock.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::time::{interval, sleep};
use tympan_engine::testing::run_paused;
use tympan_engine::{
    BoxedEndpoint, Codec, Context, EndpointError, EndpointId, EngineEvent, Event, Events, Format,
    Item, Packet, Pause, Track, TrackId, TrackReader, TrackSpec, TrackWriter,
};

use super::SECOND;
use crate::{Hooks, Join, JoinError, Member, Peer, Purpose, Room, Rooms};

const PLACES: usize = 5;
const LONGEST_STALL: u64 = 20_000;

/// What all of a run share. Payloads hold clones, so its count shows whether any is left.
#[derive(Default)]
struct Ledger {
    /// A panic in an endpoint would pass for one of the crashes.
    faults: Mutex<Vec<String>>,
    staying: AtomicI64,
}

impl Ledger {
    fn check(&self, holds: bool, what: impl std::fmt::Debug) {
        self.faults.lock().extend((!holds).then(|| format!("{what:?}")));
    }
}

struct Payload(#[expect(dead_code, reason = "it is only counted")] Arc<Ledger>);

impl AsRef<[u8]> for Payload {
    fn as_ref(&self) -> &[u8] {
        &[0xfc, 1]
    }
}

struct Doorman(Arc<Ledger>);

impl Hooks for Doorman {
    type State = ();

    async fn on_leave(&self, _: &Room, (): &(), _: &Peer) {
        self.0.staying.fetch_sub(1, Ordering::SeqCst);
    }
}

/// Who and what is in the room, by one party's events. Each step says whether it was in order.
#[derive(Clone, Debug, Default, PartialEq)]
struct View(BTreeMap<EndpointId, BTreeSet<TrackId>>);

impl View {
    fn of(room: &Room, but: &str) -> Self {
        let mut view = Self::default();
        room.engine().endpoints().iter().for_each(|endpoint| _ = view.add(endpoint.id()));
        room.engine().tracks().iter().for_each(|track| _ = view.add_track(track));
        view.0.remove(but);
        view
    }

    fn add(&mut self, id: &EndpointId) -> bool {
        self.0.insert(id.clone(), BTreeSet::new()).is_none()
    }

    fn remove(&mut self, id: &EndpointId) -> bool {
        self.0.remove(id).is_some_and(|tracks| tracks.is_empty())
    }

    fn add_track(&mut self, track: &Track) -> bool {
        self.0.get_mut(track.origin()).is_some_and(|tracks| tracks.insert(track.id()))
    }

    fn remove_track(&mut self, track: &Track) -> bool {
        self.0.get_mut(track.origin()).is_some_and(|tracks| tracks.remove(&track.id()))
    }
}

enum Deed {
    Publish,
    Unpublish,
    ToggleMute,
    Stall(Duration),
    Fail,
    Panic,
    Leave,
}

struct Actor {
    member: Member,
    deeds: mpsc::Receiver<Deed>,
    view: Arc<Mutex<View>>,
    ledger: Arc<Ledger>,
}

impl Actor {
    async fn run(mut self, mut room: Context) -> Result<(), EndpointError> {
        let (mut writers, mut is_muted, mut sequence) = (Vec::<TrackWriter>::new(), false, 0);
        let mut ticks = interval(SECOND / 4);
        loop {
            tokio::select! {
                biased;
                event = room.next_event() => match event {
                    Some(event) => self.hear(&event, &room),
                    None => return Ok(()),
                },
                Some(_) = self.member.next() => {}
                Some(deed) = self.deeds.recv() => match deed {
                    Deed::Publish => writers.push(room.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2)))?),
                    Deed::Unpublish => _ = writers.pop(),
                    Deed::ToggleMute => is_muted = !is_muted,
                    Deed::Stall(time) => sleep(time).await,
                    Deed::Fail => return Err("as the seed decided".into()),
                    // Unlike `panic!`, this prints nothing.
                    Deed::Panic => std::panic::resume_unwind(Box::new("as the seed decided")),
                    Deed::Leave => return Ok(()),
                },
                _ = ticks.tick() => {
                    sequence += 1;
                    for writer in &writers {
                        let payload = Bytes::from_owner(Payload(self.ledger.clone()));
                        let packet = Packet::new(payload, sequence, sequence as i64 * 12_000, room.clock().now());
                        if is_muted { writer.pause(Pause::Muted) } else { writer.write(packet) }?;
                    }
                }
            }
        }
    }

    fn hear(&self, event: &Event, room: &Context) {
        let mut view = self.view.lock();
        let is_in_order = match event {
            Event::EndpointAdded(endpoint) => view.add(endpoint.id()),
            Event::EndpointRemoved(id) => view.remove(id),
            Event::TrackAdded(track) => {
                if let Ok(reader) = room.subscribe(track.id()) {
                    tokio::spawn(read(reader, self.ledger.clone()));
                }
                view.add_track(track)
            }
            Event::TrackRemoved(track) => view.remove_track(track),
            _ => false,
        };
        self.ledger.check(is_in_order, (room.id(), event));
    }
}

async fn read(mut reader: TrackReader, ledger: Arc<Ledger>) {
    let (mut has_format, mut is_paused, mut latest) = (false, false, 0);
    while let Some(item) = reader.next().await {
        let is_in_order = match &item {
            Item::Format(_) => !std::mem::replace(&mut has_format, true),
            Item::Paused(_) => !std::mem::replace(&mut is_paused, true),
            Item::Resumed => std::mem::take(&mut is_paused),
            Item::Media(packet) => {
                has_format
                    && !is_paused
                    && std::mem::replace(&mut latest, packet.sequence) < packet.sequence
            }
            _ => false,
        };
        ledger.check(is_in_order, item);
    }
}

/// Follows the room as its application. Gives how many endpoints finished, and how many crashed.
async fn supervise(mut events: Events, ledger: Arc<Ledger>) -> [usize; 2] {
    let (mut view, mut added, mut ended) = (View::default(), 0, [0; 2]);
    while let Some(event) = events.next().await {
        added += usize::from(matches!(event, EngineEvent::EndpointAdded(_)));
        let is_in_order = match &event {
            EngineEvent::EndpointAdded(endpoint) => view.add(endpoint.id()),
            EngineEvent::EndpointRemoved(id) => view.remove(id),
            EngineEvent::TrackAdded(track) => view.add_track(track),
            EngineEvent::TrackRemoved(track) => view.remove_track(track),
            EngineEvent::EndpointFinished(_) | EngineEvent::EndpointCrashed { .. } => {
                ended[usize::from(matches!(event, EngineEvent::EndpointCrashed { .. }))] += 1;
                ended[0] + ended[1] <= added
            }
            _ => false,
        };
        ledger.check(is_in_order, event);
    }
    ledger.check(view.0.is_empty() && ended[0] + ended[1] == added, (view, added, ended));
    ended
}

struct Cast {
    rooms: Rooms,
    room: Room,
    ledger: Arc<Ledger>,
    actors: BTreeMap<String, (mpsc::Sender<Deed>, Arc<Mutex<View>>)>,
}

impl Cast {
    async fn step(&mut self, rng: &mut Rng) {
        let id = format!("p{}", rng.usize(..PLACES + 2));
        if self.room.peer(&id).is_none() {
            return self.join(id).await;
        }
        let deed = match rng.u8(..14) {
            ..4 => Deed::Publish,
            4 => Deed::Unpublish,
            5..8 => Deed::ToggleMute,
            8 => Deed::Stall(Duration::from_millis(rng.u64(..LONGEST_STALL))),
            9 => Deed::Fail,
            10 => Deed::Panic,
            11 => Deed::Leave,
            _ => return self.room.remove(&id).unwrap(),
        };
        _ = self.actors[&id].0.try_send(deed);
    }

    async fn join(&mut self, id: String) {
        let member = match self.rooms.join("r", Join::new(Purpose::Call).peer(id.as_str())).await {
            Ok(member) => member,
            Err(JoinError::TooMany(_)) => return assert_eq!(self.room.peers().len(), PLACES),
            // Its peer has gone, and its endpoint is about to.
            Err(JoinError::Duplicate(_)) => return,
            Err(other) => panic!("{other}"),
        };
        self.ledger.staying.fetch_add(1, Ordering::SeqCst);
        let ((orders, deeds), view) = (mpsc::channel(2), Arc::<Mutex<View>>::default());
        let actor = Actor { member, deeds, view: view.clone(), ledger: self.ledger.clone() };
        self.room
            .engine()
            .add_endpoint(id.as_str(), BoxedEndpoint::from_fn(|room| actor.run(room)))
            .unwrap();
        self.actors.insert(id, (orders, view));
    }

    /// Once all stalls are over, everyone knows exactly what is there.
    async fn settle(&self) {
        sleep(Duration::from_millis(3 * LONGEST_STALL)).await;
        let peers = self.room.peers();
        assert!(peers.iter().map(Peer::id).eq(View::of(&self.room, "").0.keys()));
        for peer in peers {
            assert_eq!(
                *self.actors[peer.id().as_str()].1.lock(),
                View::of(&self.room, peer.id().as_str())
            );
        }
    }
}

async fn simulate(mut rng: Rng, ledger: Arc<Ledger>) {
    let rooms = Rooms::builder().hooks(Doorman(ledger.clone())).max_peers(PLACES).build();
    let supervisor =
        tokio::spawn(supervise(rooms.create("r").await.unwrap().engine().events(), ledger.clone()));
    let mut cast = Cast { room: rooms.get("r").unwrap(), rooms, ledger, actors: BTreeMap::new() };
    for step in 1..=450 {
        cast.step(&mut rng).await;
        match rng.u8(..3) {
            _ if step % 200 == 0 => cast.settle().await,
            0 => {}
            1 => tokio::task::yield_now().await,
            _ => sleep(Duration::from_millis(rng.u64(..600))).await,
        }
    }
    cast.rooms.shutdown().await;
    assert!(supervisor.await.unwrap().iter().all(|count| *count > 5));
}

#[test]
fn events_stay_in_order_and_nothing_is_left_behind() {
    for seed in 0..std::env::var("TYMPAN_SEEDS").map_or(20, |count| count.parse().unwrap()) {
        let ledger = Arc::new(Ledger::default());
        let tasks_left = run_paused(async {
            simulate(Rng::with_seed(seed), ledger.clone()).await;
            sleep(SECOND).await;
            (Handle::current().metrics().num_alive_tasks(), Arc::strong_count(&ledger) - 1)
        });
        assert_eq!(*ledger.faults.lock(), [""; 0], "seed {seed}");
        assert_eq!((tasks_left, ledger.staying.load(Ordering::SeqCst)), ((0, 0), 0), "seed {seed}");
    }
}
