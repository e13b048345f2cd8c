//! The events that an endpoint has yet to hear.

use std::collections::{HashMap, VecDeque};
use std::task::{Poll, Waker};

use parking_lot::Mutex;

use crate::buffer::Hold;
use crate::id::Seat;
use crate::{EndpointId, Event, Track, TrackId};

/// How many events may wait before those that no longer matter are dropped.
const COMPACT_ABOVE: usize = 1_024;

/// A track of an offline room, kept whole until its announcement has been dealt with.
pub(crate) struct HeldTrack {
    pub(crate) track: Track,
    _holds: Vec<Hold>,
}

impl HeldTrack {
    pub(super) fn new(track: &Track, owner: Seat) -> Self {
        let holds = track.buffers().map(|buffer| Hold::new(buffer, owner)).collect();
        Self { track: track.clone(), _holds: holds }
    }
}

pub(crate) struct Letter {
    pub(crate) event: Event,
    pub(crate) held: Option<HeldTrack>,
}

/// Bounded by what is in the room, not by how long its endpoint has not listened.
#[derive(Default)]
pub(crate) struct Mailbox(Mutex<Inner>);

#[derive(Default)]
struct Inner {
    letters: VecDeque<Letter>,
    length_after_compaction: usize,
    waker: Option<Waker>,
    closed: bool,
    ever_polled: bool,
}

impl Mailbox {
    pub(super) fn post(&self, event: Event, held: Option<HeldTrack>) {
        let mut inner = self.0.lock();
        inner.letters.push_back(Letter { event, held });
        if inner.letters.len() > COMPACT_ABOVE.max(2 * inner.length_after_compaction) {
            compact(&mut inner.letters);
            inner.length_after_compaction = inner.letters.len();
        }
        let waker = inner.waker.take();
        drop(inner);
        waker.into_iter().for_each(Waker::wake);
    }

    /// Lets the endpoint hear what is here, and then the end.
    pub(super) fn close(&self) {
        let mut inner = self.0.lock();
        inner.closed = true;
        let waker = inner.waker.take();
        drop(inner);
        waker.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn poll(&self, waker: &Waker) -> Poll<Option<Letter>> {
        let mut inner = self.0.lock();
        inner.ever_polled = true;
        match inner.letters.pop_front() {
            None if !inner.closed => {
                inner.length_after_compaction = 0;
                inner.waker = Some(waker.clone());
                Poll::Pending
            }
            letter => Poll::Ready(letter),
        }
    }

    /// Takes everything out. A letter may hold a writer, so drop them outside the room's lock.
    pub(super) fn take_all(&self) -> VecDeque<Letter> {
        std::mem::take(&mut self.0.lock().letters)
    }

    /// Stops holding tracks for an endpoint that has never asked for an event.
    pub(super) fn release_holds_if_deaf(&self) {
        let mut inner = self.0.lock();
        if !inner.ever_polled {
            inner.letters.iter_mut().for_each(|letter| letter.held = None);
        }
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Subject {
    Endpoint(EndpointId),
    Track(TrackId),
}

/// Where the letters about one subject are.
#[derive(Default)]
struct Thread {
    added: Option<usize>,
    changed: Option<usize>,
}

/// Drops what came and went unheard, and all but the last change of each thing's metadata.
fn compact(letters: &mut VecDeque<Letter>) {
    let mut threads = HashMap::<Subject, Thread>::new();
    let mut keep = vec![true; letters.len()];
    for (index, letter) in letters.iter().enumerate() {
        let subject = match &letter.event {
            Event::EndpointAdded(info) | Event::EndpointMetadataChanged(info) => {
                Subject::Endpoint(info.id().clone())
            }
            Event::EndpointRemoved(id) => Subject::Endpoint(id.clone()),
            Event::TrackAdded(track)
            | Event::DerivedTrackAdded(track)
            | Event::TrackMetadataChanged(track, _)
            | Event::TrackRemoved(track) => Subject::Track(track.id()),
            Event::Command(_) | Event::ConversionWanted { .. } => continue,
        };
        let thread = threads.entry(subject).or_default();
        let outdated = match letter.event {
            Event::EndpointMetadataChanged(_) | Event::TrackMetadataChanged(..) => {
                [thread.changed.replace(index), None, None]
            }
            Event::EndpointRemoved(_) | Event::TrackRemoved(_) => {
                let added = thread.added.take();
                [thread.changed.take(), added, added.map(|_| index)]
            }
            _ => {
                // A held track still has its media to give, so it matters even once it has gone.
                thread.added = letter.held.is_none().then_some(index);
                continue;
            }
        };
        outdated.into_iter().flatten().for_each(|index| keep[index] = false);
    }
    let mut keep = keep.into_iter();
    letters.retain(|_| keep.next().unwrap_or(true));
}
