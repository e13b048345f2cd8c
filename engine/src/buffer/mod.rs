//! The bounded buffer between the writer of a variant and its readers.
//!
//! In a live room the writer never waits, and a reader that falls off the end is moved on. In an
//! offline room nothing unread is dropped, and the writer waits instead.

mod condition;
mod cursor;
mod keyframe_requests;
mod log;
mod meter;

use std::collections::HashSet;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use slab::Slab;
use smallvec::SmallVec;
use tokio::sync::watch;

pub(crate) use self::condition::Condition;
pub(crate) use self::cursor::{Cursor, Hold};
use self::keyframe_requests::KeyframeRequests;
use self::log::Log;
use crate::id::Seat;
use crate::{Clock, Feedback, Format, Item, Packet, RoomTime, WriteError};

/// Holds a four-second GOP at 16 Mbit/s.
const CAPACITY: u64 = 8 << 20;
/// How far an offline buffer may grow for a reader that needs another track first.
const MAX_CAPACITY: u64 = 512 << 20;
/// How much must be free before a waiting writer is woken, so that it is not for every packet.
const WAKE_MARGIN: u64 = 64 << 10;
/// A live reader further behind than this is better off at the newest keyframe.
const MAX_LAG: Duration = Duration::from_secs(10);
/// How many checks in a row find a buffer stuck at its greatest size before its writer fails.
const MAX_STUCK_CHECKS: u32 = 30;

pub(crate) struct Buffer {
    state: Mutex<State>,
    activity: watch::Sender<()>,
}

/// The buffer's side of a cursor or a hold.
struct Place {
    owner: Seat,
    position: u64,
    /// Where it ends, once its owner has been told to stop.
    limit: Option<u64>,
    is_reader: bool,
    waker: Option<Waker>,
}

struct State {
    clock: Clock,
    log: Log,
    places: Slab<Place>,
    readers: usize,
    ended: bool,
    keyframe_requests: KeyframeRequests,
    writer_knows_of_readers: bool,
    feedback_waker: Option<Waker>,
    backpressure: Backpressure,
    /// Woken once the lock is released.
    to_wake: SmallVec<[Waker; 4]>,
}

/// What holds back the writer in an offline room.
struct Backpressure {
    started: bool,
    capacity: u64,
    waker: Option<Waker>,
    slowest_at_last_check: Option<u64>,
    stuck_checks: u32,
}

impl Buffer {
    pub(crate) fn new(format: Arc<Format>, clock: Clock, activity: watch::Sender<()>) -> Self {
        let backpressure = Backpressure {
            started: false,
            capacity: CAPACITY,
            waker: None,
            slowest_at_last_check: None,
            stuck_checks: 0,
        };
        let state = State {
            clock,
            log: Log::new(format),
            places: Slab::new(),
            readers: 0,
            ended: false,
            keyframe_requests: KeyframeRequests::default(),
            writer_knows_of_readers: false,
            feedback_waker: None,
            backpressure,
            to_wake: SmallVec::new(),
        };
        Self { state: Mutex::new(state), activity }
    }

    fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        if !state.to_wake.is_empty() {
            let to_wake = std::mem::take(&mut state.to_wake);
            drop(state);
            to_wake.into_iter().for_each(Waker::wake);
        }
        result
    }

    pub(crate) fn condition(&self) -> Condition {
        self.state.lock().log.condition().clone()
    }

    pub(crate) fn bitrate_up_to(&self, temporal_layer: u8) -> u64 {
        self.state.lock().log.bitrate_up_to(temporal_layer)
    }

    pub(crate) fn latest_time(&self) -> Option<RoomTime> {
        let log = &self.state.lock().log;
        (log.packets_before(log.end()) > 0).then(|| log.time())
    }

    pub(crate) fn is_read(&self) -> bool {
        self.state.lock().readers > 0
    }

    pub(crate) fn write(&self, packet: Packet) -> Result<(), WriteError> {
        self.append(|state| {
            let resumes = state.log.condition().paused.is_some() && !packet.payload.is_empty();
            if resumes {
                state.log.push_change(Item::Resumed);
            }
            if packet.keyframe {
                state.keyframe_requests.settle();
            }
            state.log.push_packet(packet);
            state.pass_on_keyframe_request();
            resumes
        })
    }

    pub(crate) fn change(&self, change: Item) -> Result<(), WriteError> {
        let is_activity = matches!(change, Item::Paused(_) | Item::Resumed | Item::Speaking(_));
        self.append(|state| state.log.push_change(change) && is_activity)
    }

    /// `push` says whether it changed the variant's activity.
    fn append(&self, push: impl FnOnce(&mut State) -> bool) -> Result<(), WriteError> {
        let activity_changed = self.update(|state| {
            state.check_writable()?;
            let activity_changed = push(state);
            state.trim();
            state.wake_readers();
            Ok(activity_changed)
        })?;
        if activity_changed {
            self.activity.send_replace(());
        }
        Ok(())
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.state.lock().ended
    }

    pub(crate) fn end(&self) {
        self.update(|state| {
            state.ended = true;
            state.wake_readers();
            state.to_wake.extend(state.feedback_waker.take());
            state.to_wake.extend(state.backpressure.waker.take());
            state.free_if_done();
        });
    }

    pub(crate) fn poll_feedback(&self, waker: &Waker) -> Poll<Option<Feedback>> {
        let mut state = self.state.lock();
        let is_read = state.readers > 0;
        if state.ended {
            Poll::Ready(None)
        } else if std::mem::replace(&mut state.writer_knows_of_readers, is_read) != is_read {
            Poll::Ready(Some(if is_read { Feedback::Read } else { Feedback::Unread }))
        } else if state.keyframe_requests.take_due() {
            Poll::Ready(Some(Feedback::KeyframeWanted))
        } else {
            state.feedback_waker = Some(waker.clone());
            Poll::Pending
        }
    }

    pub(crate) fn poll_ready(&self, waker: &Waker) -> Poll<Result<(), WriteError>> {
        let mut state = self.state.lock();
        state.check_writable()?;
        let backpressure = &state.backpressure;
        if !state.clock.is_offline()
            || (backpressure.started && state.unread_bytes() < backpressure.capacity)
        {
            return Poll::Ready(Ok(()));
        }
        state.backpressure.waker = Some(waker.clone());
        Poll::Pending
    }

    /// Lets the writer of an offline room begin.
    pub(crate) fn start(&self) {
        self.update(|state| {
            state.backpressure.started = true;
            state.to_wake.extend(state.backpressure.waker.take());
        });
    }

    /// Ends the readers of `owner` after what has been written, and stops waiting for them.
    pub(crate) fn dismiss(&self, owner: Seat) {
        self.update(|state| {
            let end = state.log.end();
            for (_, place) in state.places.iter_mut().filter(|(_, place)| place.owner == owner) {
                place.limit.get_or_insert(end);
                state.to_wake.extend(place.waker.take());
                state.readers -= usize::from(std::mem::take(&mut place.is_reader));
            }
            state.note_reader_left();
        });
    }

    /// Gives up on what the readers of `owner` have not read.
    pub(crate) fn evict(&self, owner: Seat) {
        self.dismiss(owner);
        self.update(|state| {
            for (_, place) in state.places.iter_mut().filter(|(_, place)| place.owner == owner) {
                place.limit = Some(0);
            }
            state.wake_writer_if_drained();
        });
    }

    /// Adds the endpoints whose readers wait here for media.
    pub(crate) fn collect_starved(&self, starved: &mut HashSet<Seat>) {
        let state = self.state.lock();
        let waiting = state.places.iter().filter(|(_, place)| place.waker.is_some());
        starved.extend(waiting.map(|(_, place)| place.owner));
    }

    /// Makes room if the writer has waited, since the last call, for an endpoint that itself
    /// waits for another track. That may be this writer's next one, as in a file whose audio is
    /// stored behind its video.
    pub(crate) fn relieve(&self, starved: &HashSet<Seat>) {
        self.update(|state| {
            let blocked = state.backpressure.started && state.backpressure.waker.is_some();
            let slowest = state.slowest().filter(|_| blocked);
            let before = std::mem::replace(&mut state.backpressure.slowest_at_last_check, slowest);
            let stuck = slowest == before
                && state
                    .waiting_places()
                    .any(|place| Some(place.position) == slowest && starved.contains(&place.owner));
            let still_full = state.unread_bytes() >= state.backpressure.capacity;
            let backpressure = &mut state.backpressure;
            if !stuck {
                backpressure.stuck_checks = 0;
            } else if still_full && backpressure.capacity < MAX_CAPACITY {
                backpressure.capacity *= 2;
            } else if still_full {
                backpressure.stuck_checks += 1;
            }
            // A writer that was left to sleep within the margin tries again too.
            if blocked {
                state.to_wake.extend(backpressure.waker.take());
            }
        });
    }
}

impl State {
    fn check_writable(&self) -> Result<(), WriteError> {
        if self.ended {
            Err(WriteError::Ended)
        } else if self.backpressure.stuck_checks >= MAX_STUCK_CHECKS
            || self.log.bytes_from(0) > MAX_CAPACITY + CAPACITY
        {
            Err(WriteError::Overrun)
        } else {
            Ok(())
        }
    }

    /// The places that have something left to read, now or later.
    fn waiting_places(&self) -> impl Iterator<Item = &Place> {
        let places = self.places.iter().map(|(_, place)| place);
        places.filter(|place| place.limit.is_none_or(|limit| place.position < limit))
    }

    fn slowest(&self) -> Option<u64> {
        self.waiting_places().map(|place| place.position).min()
    }

    fn unread_bytes(&self) -> u64 {
        self.slowest().map_or(0, |position| self.log.bytes_from(position))
    }

    fn trim(&mut self) {
        let live = !self.clock.is_offline();
        loop {
            let age = self.log.age_of_spare_entry();
            let overfull = self.log.bytes_from(0) > CAPACITY;
            if !overfull && age.is_none_or(|age| age <= self.log.kept_for()) {
                return;
            }
            let start = self.log.start();
            // A live reader that has already fallen off will not come back for this entry.
            let needed = self.waiting_places().any(|place| place.position == start);
            if needed && !(live && (overfull || age.is_some_and(|age| age > MAX_LAG))) {
                return;
            }
            self.log.pop();
        }
    }

    fn wake_readers(&mut self) {
        self.to_wake.extend(self.places.iter_mut().filter_map(|(_, place)| place.waker.take()));
    }

    fn wake_writer_if_drained(&mut self) {
        if self.backpressure.waker.is_some()
            && self.unread_bytes() + WAKE_MARGIN <= self.backpressure.capacity
        {
            self.to_wake.extend(self.backpressure.waker.take());
        }
    }

    fn pass_on_keyframe_request(&mut self) {
        if !self.keyframe_requests.is_wanted() {
            return;
        }
        let now = if self.clock.is_offline() { self.log.time() } else { self.clock.now() };
        if self.keyframe_requests.advance(now) {
            self.to_wake.extend(self.feedback_waker.take());
        }
    }

    fn note_reader_left(&mut self) {
        if self.readers == 0 {
            self.keyframe_requests.settle();
            self.to_wake.extend(self.feedback_waker.take());
        }
    }

    /// A `Track` may be kept for long after its end, and should not keep the media with it.
    fn free_if_done(&mut self) {
        if self.ended && self.places.is_empty() {
            self.log.clear();
        }
    }
}
