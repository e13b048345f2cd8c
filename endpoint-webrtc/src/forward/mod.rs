//! The forwarding threads. Each owns some peers' sessions, for all rooms, and shares a port
//! with the others.

mod directory;
mod inbox;
mod meter;
mod socket;
pub(crate) mod tcp;
mod thread;
mod traffic;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::{Mutex, RwLock};

use self::directory::{Directory, Listing, Route};
pub(crate) use self::inbox::{Inbox, Mailer, Order};
use self::inbox::{Stray, Task};
pub(crate) use self::meter::{Meter, Reading};
pub(crate) use self::socket::bind;
pub(crate) use self::tcp::{Lobby, listen};
pub(crate) use self::thread::{Reach, spawn};
pub use self::traffic::Traffic;
use crate::rtc::{self, LineId, Path, Protocol};
use crate::session::{Ending, FeedId, Feeds, Forwarded, Pumped, Session, SessionId};

/// How many of each sort of work one turn takes on, so that no sort starves the others.
const TURN: usize = 256;

/// What the threads of a transport share.
pub(crate) struct Shared {
    directory: RwLock<Directory>,
    pub(crate) mailers: Vec<Mailer>,
    /// By thread, as of its last turn.
    traffic: Vec<Mutex<Traffic>>,
    meters: Vec<Mutex<Meter>>,
    stopping: AtomicBool,
}

impl Shared {
    pub(crate) fn new(mailers: Vec<Mailer>) -> Self {
        let traffic = mailers.iter().map(|_| Mutex::default()).collect();
        let meters = mailers.iter().map(|_| Mutex::default()).collect();
        let (directory, stopping) = Default::default();
        Self { directory, mailers, traffic, meters, stopping }
    }

    /// The load of each thread.
    pub(crate) fn readings(&self, now: Instant) -> Vec<Reading> {
        self.meters.iter().map(|meter| meter.lock().read(now)).collect()
    }

    pub(crate) fn traffic(&self) -> Traffic {
        self.traffic.iter().map(|thread| *thread.lock()).fold(Traffic::default(), Traffic::plus)
    }

    fn route_to(&self, ufrag: &str) -> Option<Route> {
        self.directory.read().find_ufrag(ufrag)
    }

    /// Has every thread close its sessions and end.
    pub(crate) fn stop(&self) {
        self.stopping.store(true, Ordering::SeqCst);
        self.mailers.iter().for_each(|mailer| mailer.bell.ring());
    }
}

/// The network and the clock, real or simulated.
pub(crate) trait Wire {
    fn now(&self) -> Instant;
    /// May keep the datagram back until [`flush`](Self::flush), to send it with others.
    fn send(&mut self, path: Path, datagram: &[u8]);
    fn flush(&mut self);
    /// Closes whatever connections a session that has ended had.
    fn hang_up(&mut self, _: SessionId) {}
}

struct Entry {
    session: Session,
    listing: Listing,
    /// When it must be driven next.
    deadline: Instant,
    /// The time of its one live timer, which may be earlier.
    timer: Option<Instant>,
}

struct Delivery {
    session: SessionId,
    line: LineId,
    feed: FeedId,
    batch: Range<usize>,
}

/// All that one forwarding thread does, but for waiting and system calls.
pub(crate) struct Forwarder<W> {
    pub(crate) wire: W,
    thread: usize,
    shared: Arc<Shared>,
    inbox: Inbox,
    sessions: HashMap<SessionId, Box<Entry>>,
    feeds: Feeds,
    timers: BinaryHeap<Reverse<(Instant, Task)>>,
    woken: Vec<Task>,
    /// The new packets of the feeds that have been pumped, and who is yet to get which of them.
    packets: Vec<Forwarded>,
    deliveries: Vec<Delivery>,
    traffic: Traffic,
    pub(crate) is_strained: bool,
}

impl<W: Wire> Forwarder<W> {
    pub(crate) fn new(wire: W, thread: usize, shared: Arc<Shared>, inbox: Inbox) -> Self {
        let bell = inbox.bell.clone();
        Self {
            wire,
            thread,
            shared,
            inbox,
            sessions: HashMap::new(),
            feeds: Feeds::new(move |feed| bell.waker(Task::Feed(feed))),
            timers: BinaryHeap::new(),
            woken: Vec::new(),
            packets: Vec::new(),
            deliveries: Vec::new(),
            traffic: Traffic::default(),
            is_strained: false,
        }
    }

    /// Takes a UDP datagram. One that belongs to no session is dropped.
    pub(crate) fn receive(&mut self, path: Path, datagram: &[u8]) {
        let route = self.shared.directory.read().find(path.remote, datagram);
        match route {
            Some(Route { thread, session }) if thread == self.thread => {
                self.receive_for(session, path, datagram);
            }
            Some(Route { thread, session }) => {
                let stray = Stray { session, path, datagram: datagram.to_vec() };
                self.shared.mailers[thread].hand_over(stray);
            }
            None => {}
        }
    }

    /// Does what has been asked for or is due. Returns when to be called again at the latest.
    pub(crate) fn turn(&mut self) -> Option<Instant> {
        for _ in 0..TURN {
            let Ok((session, order)) = self.inbox.orders.try_recv() else { break };
            self.carry_out(session, order);
        }
        for _ in 0..TURN {
            let Ok(stray) = self.inbox.strays.try_recv() else { break };
            self.receive_for(stray.session, stray.path, &stray.datagram);
        }
        self.run_woken();
        self.run_timers();
        *self.shared.traffic[self.thread].lock() = self.traffic;
        match self.inbox.orders.is_empty() && self.inbox.strays.is_empty() {
            true => self.timers.peek().map(|Reverse((at, _))| *at),
            false => Some(self.wire.now()),
        }
    }

    /// Has the thread's meter count it as awake, or as waiting for work, from now on.
    fn measure(&mut self, is_awake: bool) -> Reading {
        let packets = self.traffic.packets_sent + self.traffic.packets_received;
        let mut meter = self.shared.meters[self.thread].lock();
        let reading = meter.update(is_awake, packets, self.wire.now());
        self.is_strained = reading.is_strained();
        reading
    }

    pub(crate) fn close_all(&mut self) {
        let sessions: Vec<_> = self.sessions.keys().copied().collect();
        sessions.into_iter().for_each(|id| self.end(id, Ending::Closed));
    }

    fn carry_out(&mut self, id: SessionId, order: Order) {
        match order {
            Order::Open(mut connection, reports) => {
                let route = Route { thread: self.thread, session: id };
                let listing = self.shared.directory.write().list(route, connection.ufrag());
                let (waker, now) = (self.inbox.bell.waker(Task::Session(id)), self.wire.now());
                let session = Session::new(id, connection, reports, waker, now);
                self.sessions
                    .insert(id, Box::new(Entry { session, listing, deadline: now, timer: None }));
                self.act(id, |_, _, _| {});
            }
            Order::Instruct(instruction) => {
                self.act(id, |entry, _, now| entry.session.instruct(instruction, now));
            }
            Order::Negotiate(negotiate) => self.act(id, |entry, shared, _| {
                negotiate(&mut entry.session.connection);
                let ufrag = entry.session.connection.ufrag();
                shared.directory.write().rename(&mut entry.listing, ufrag);
            }),
            Order::Confirm(done) if self.sessions.contains_key(&id) => _ = done.send(()),
            Order::Confirm(_) => {}
            Order::Close => self.end(id, Ending::Closed),
        }
    }

    /// Says whether the datagram was a check that passed.
    fn receive_for(&mut self, id: SessionId, path: Path, datagram: &[u8]) -> bool {
        self.traffic.count_received(datagram);
        let mut passed_check = false;
        self.act(id, |Entry { session, listing, .. }, shared, now| {
            passed_check = session.receive(path, datagram, now) && rtc::is_stun(datagram);
            // This comes before the reply, so the address is known by the time the peer uses it.
            if passed_check
                && path.protocol == Protocol::Udp
                && !shared.directory.read().has_address(listing, path.remote)
            {
                shared.directory.write().add_address(listing, path.remote);
            }
        });
        passed_check
    }

    fn run_woken(&mut self) {
        let mut woken = std::mem::take(&mut self.woken);
        self.inbox.bell.take_woken(&mut woken);
        // Sessions come first, since none may act between a feed's pumping and its delivery.
        woken.sort_unstable();
        woken.dedup();
        for task in woken.drain(..) {
            match task {
                Task::Session(id) => self.act(id, |entry, _, _| entry.session.pass_on_feedback()),
                Task::Feed(id) => self.pump(id),
            }
        }
        self.deliver();
        self.woken = woken;
    }

    fn run_timers(&mut self) {
        let now = self.wire.now();
        for _ in 0..TURN {
            let Some(Reverse((at, task))) = self.timers.peek().copied() else { return };
            if at > now {
                return;
            }
            self.timers.pop();
            match task {
                Task::Session(id) => self.run_session_timer(id, at, now),
                Task::Feed(id) => {
                    self.pump(id);
                    self.deliver();
                }
            }
        }
    }

    fn run_session_timer(&mut self, id: SessionId, at: Instant, now: Instant) {
        let Some(entry) = self.sessions.get_mut(&id).filter(|entry| entry.timer == Some(at)) else {
            return;
        };
        entry.timer = None;
        if entry.deadline <= now {
            self.act(id, |_, _, _| {});
        } else {
            entry.timer = Some(entry.deadline);
            self.timers.push(Reverse((entry.deadline, Task::Session(id))));
        }
    }

    /// Takes a feed's new packets, for [`deliver`](Self::deliver).
    fn pump(&mut self, id: FeedId) {
        let Some(feed) = self.feeds.get(id) else { return };
        let pumped = feed.borrow_mut().pump(self.wire.now());
        let more = match pumped {
            Pumped::Batch { more } => more,
            Pumped::HoldingUntil(until) => {
                return self.timers.push(Reverse((until, Task::Feed(id))));
            }
            Pumped::Waiting => return,
        };
        let (mut feed, start) = (feed.borrow_mut(), self.packets.len());
        feed.take_batch(&mut self.packets);
        let batch = start..self.packets.len();
        let delivery =
            |&(session, line)| Delivery { session, line, feed: id, batch: batch.clone() };
        self.deliveries.extend(feed.viewers.iter().map(delivery));
        if more {
            self.timers.push(Reverse((self.wire.now(), Task::Feed(id))));
        }
    }

    /// Gives each viewer all that is new for it at once, while its state is in the cache.
    fn deliver(&mut self) {
        let (mut packets, mut deliveries) =
            (std::mem::take(&mut self.packets), std::mem::take(&mut self.deliveries));
        deliveries.sort_by_key(|delivery| delivery.session);
        let is_strained = self.is_strained;
        for own in deliveries.chunk_by(|one, other| one.session == other.session) {
            self.act(own[0].session, |Entry { session, .. }, _, now| {
                for Delivery { line, feed, batch, .. } in own {
                    if batch.is_empty() || session.is_listening(is_strained, now) {
                        session.deliver(*line, *feed, &packets[batch.clone()], now);
                    }
                }
            });
        }
        packets.clear();
        deliveries.clear();
        (self.packets, self.deliveries) = (packets, deliveries);
    }

    /// Does something to a session and then drives it, as the WebRTC stack requires. A panic, which
    /// is how the stack reports a broken invariant, ends only that session.
    fn act(&mut self, id: SessionId, action: impl FnOnce(&mut Entry, &Shared, Instant)) {
        let Some(entry) = self.sessions.get_mut(&id) else { return };
        let now = self.wire.now();
        let driven = catch_unwind(AssertUnwindSafe(|| {
            action(entry, &self.shared, now);
            entry.session.drive(now, &mut self.feeds, |path, bytes| {
                self.traffic.count_sent(bytes);
                self.wire.send(path, bytes);
            })
        }));
        self.wire.flush();
        match driven.unwrap_or_else(|_| Err(Ending::Failed("the WebRTC stack panicked".into()))) {
            Ok(deadline) => {
                entry.deadline = deadline;
                if entry.timer.is_none_or(|timer| deadline < timer) {
                    entry.timer = Some(deadline);
                    self.timers.push(Reverse((deadline, Task::Session(id))));
                }
            }
            Err(ending) => self.end(id, ending),
        }
    }

    fn end(&mut self, id: SessionId, ending: Ending) {
        let Some(entry) = self.sessions.remove(&id) else { return };
        let (Entry { session, listing, .. }, now) = (*entry, self.wire.now());
        self.shared.directory.write().unlist(listing);
        _ = catch_unwind(AssertUnwindSafe(|| {
            session.end(ending, now, |path, bytes| self.wire.send(path, bytes));
        }));
        self.wire.flush();
        self.wire.hang_up(id);
    }
}
