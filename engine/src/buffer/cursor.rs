//! A reader's way through a buffer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::{Buffer, Place, State};
use crate::id::Seat;
use crate::{Item, Kind, Packet, Start};

/// A place in a buffer, given up when dropped.
struct Claim {
    buffer: Arc<Buffer>,
    key: usize,
}

impl Claim {
    fn new(buffer: &Arc<Buffer>, state: &mut State, place: Place) -> Self {
        if place.is_reader {
            state.readers += 1;
            state.to_wake.extend(state.feedback_waker.take());
        }
        Self { buffer: buffer.clone(), key: state.places.insert(place) }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _place = self.buffer.update(|state| {
            let place = state.places.remove(self.key);
            state.readers -= usize::from(place.is_reader);
            state.note_reader_left();
            state.wake_writer_if_drained();
            state.free_if_done();
            place
        });
    }
}

/// Keeps an offline buffer whole for an endpoint that may yet subscribe.
pub(crate) struct Hold {
    _claim: Claim,
}

impl Hold {
    pub(crate) fn new(buffer: &Arc<Buffer>, owner: Seat) -> Self {
        buffer.update(|state| {
            let position = state.log.start();
            let place = Place { owner, position, limit: None, is_reader: false, waker: None };
            Self { _claim: Claim::new(buffer, state, place) }
        })
    }
}

/// Reads one buffer in order, from a keyframe. At its start and after each jump it gives the
/// variant's whole condition, changed or not.
pub(crate) struct Cursor {
    claim: Claim,
    progress: Progress,
}

#[derive(Default)]
struct Progress {
    ready: VecDeque<Item>,
    awaits_keyframe: bool,
    /// Packets from before the keyframe it began at are of no use, however late they come.
    least_sequence: u64,
    /// How many packets precede its position.
    packets_passed: u64,
    /// How many packets it has lost since it fell behind, until it resumes.
    missed: Option<u64>,
}

impl Cursor {
    pub(crate) fn new(buffer: &Arc<Buffer>, owner: Seat, start: Start) -> Self {
        buffer.update(|state| {
            let offline = state.clock.is_offline() && start == Start::Oldest;
            let position = if offline { state.log.start() } else { state.log.position_for(start) };
            let place = Place { owner, position, limit: None, is_reader: true, waker: None };
            let claim = Claim::new(buffer, state, place);
            let mut progress = Progress::default();
            progress.begin_at(position, state);
            Self { claim, progress }
        })
    }

    pub(crate) fn request_keyframe(&self) {
        self.claim.buffer.update(State::want_keyframe);
    }

    /// Whether its owner has been told to stop.
    pub(crate) fn is_dismissed(&self) -> bool {
        self.claim.buffer.state.lock().places[self.claim.key].limit.is_some()
    }

    pub(crate) fn poll_next(&mut self, waker: &Waker) -> Poll<Option<Item>> {
        if let Some(item) = self.progress.ready.pop_front() {
            return Poll::Ready(Some(item));
        }
        self.claim.buffer.update(|state| {
            let next = self.progress.read(state, self.claim.key, waker);
            state.wake_writer_if_drained();
            next
        })
    }
}

impl Progress {
    fn begin_at(&mut self, position: u64, state: &mut State) {
        self.ready.extend(state.log.condition_at(position).items());
        self.packets_passed = state.log.packets_before(position);
        self.awaits_keyframe = state.log.kind() == Kind::Video;
        // A publisher that has yet to write is about to begin with a keyframe.
        let has_begun = state.log.packets_before(state.log.end()) > 0;
        if has_begun && !state.log.has_keyframe_from(position) {
            state.want_keyframe();
        }
    }

    fn read(&mut self, state: &mut State, key: usize, waker: &Waker) -> Poll<Option<Item>> {
        loop {
            if let Some(item) = self.ready.pop_front() {
                return Poll::Ready(Some(item));
            }
            let Place { position, limit, .. } = state.places[key];
            if limit.is_some_and(|limit| position >= limit) {
                return Poll::Ready(self.missed.take().map(Item::Missed));
            }
            if position < state.log.start() {
                state.places[key].position = self.catch_up(state);
                continue;
            }
            let Some(entry) = state.log.get(position) else {
                if state.ended {
                    return Poll::Ready(self.missed.take().map(Item::Missed));
                }
                state.places[key].waker = Some(waker.clone());
                return Poll::Pending;
            };
            let item = entry.item.clone();
            state.places[key].position += 1;
            let Item::Media(packet) = item else {
                return Poll::Ready(Some(item));
            };
            self.packets_passed += 1;
            if self.awaits_keyframe || self.missed.is_some() {
                self.try_resuming(packet, position, state);
            } else if packet.sequence >= self.least_sequence {
                return Poll::Ready(Some(Item::Media(packet)));
            }
        }
    }

    fn catch_up(&mut self, state: &mut State) -> u64 {
        let position = state.log.position_for(Start::Recent);
        *self.missed.get_or_insert(0) += state.log.packets_before(position) - self.packets_passed;
        self.begin_at(position, state);
        position
    }

    fn try_resuming(&mut self, packet: Packet, position: u64, state: &mut State) {
        if self.awaits_keyframe && !packet.keyframe {
            self.missed = self.missed.map(|missed| missed + 1);
            if !state.log.has_keyframe_from(position) {
                state.want_keyframe();
            }
            return;
        }
        let overtakers = state.log.overtakers(position).map(|(_, packet)| packet.clone());
        let overtakers: Vec<_> = overtakers.collect();
        let missed =
            self.missed.take().map(|missed| missed.saturating_sub(overtakers.len() as u64));
        self.ready.extend(missed.filter(|missed| *missed > 0).map(Item::Missed));
        (self.awaits_keyframe, self.least_sequence) = (false, packet.sequence);
        self.ready.extend([packet].into_iter().chain(overtakers).map(Item::Media));
    }
}

impl State {
    fn want_keyframe(&mut self) {
        if self.log.kind() == Kind::Video {
            self.keyframe_requests.want();
            self.pass_on_keyframe_request();
        }
    }
}
