//! Writes one variant at the edge, and has the origin send it for as long as it is read.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use futures::StreamExt;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};
use tympan_engine::{EndpointError, Feedback, Packet, Pause, RoomTime, TrackWriter, WriteError};

use super::Link;
use super::link::Piece;
use crate::wire::{Change, Entry, Key, Reader, Request, State};

/// A viewer that changes layers, or comes again, finds it still flowing.
const LINGER: Duration = Duration::from_secs(2);
/// How long a track's last packets may take after the news of its end.
const TAIL: Duration = Duration::from_millis(250);

/// What the variants of one mirror share.
pub(super) struct Shared {
    pub(super) link: Arc<Link>,
    pub(super) requests: mpsc::Sender<Request>,
    /// From the origin's room time to ours, in nanoseconds.
    pub(super) offset: AtomicI64,
}

pub(super) struct Receiver {
    shared: Arc<Shared>,
    key: Key,
    writer: TrackWriter,
    /// Closed when the origin's track has ended.
    state: watch::Receiver<State>,
    /// The sequence number that follows all that it has written.
    next_sequence: u64,
    /// The origin's time of the latest frame, and the offset that all its packets get.
    frame: Option<(RoomTime, i64)>,
}

impl Receiver {
    pub(super) fn new(
        shared: Arc<Shared>,
        key: Key,
        writer: TrackWriter,
        state: watch::Receiver<State>,
    ) -> Result<Self, WriteError> {
        let mut receiver = Self { shared, key, writer, state, next_sequence: 0, frame: None };
        receiver.rest().map(|()| receiver)
    }

    pub(super) async fn run(mut self) -> Result<(), EndpointError> {
        loop {
            tokio::select! {
                feedback = self.writer.feedback() => match feedback {
                    Some(Feedback::Read) => {
                        let read = self.read().await;
                        self.shared.requests.send(Request::Unread(self.key)).await?;
                        read?;
                    }
                    Some(_) => continue,
                    None => return Ok(()),
                },
                _ = self.state.changed() => {}
            }
            if self.state.has_changed().is_err() {
                return Ok(());
            }
            self.rest()?;
        }
    }

    /// Shows the origin's state, and that it waits for a reader.
    fn rest(&mut self) -> Result<(), WriteError> {
        let State { format, paused, is_speaking } = self.state.borrow_and_update().clone();
        self.writer.set_format(format)?;
        self.writer.pause(paused.unwrap_or(Pause::Unread))?;
        self.writer.set_speaking(is_speaking)
    }

    /// Until nobody reads it any more, or it has ended.
    async fn read(&mut self) -> Result<(), EndpointError> {
        let (reading, pieces) = self.shared.link.begin_reading();
        self.shared.requests.send(Request::Read { key: self.key, reading }).await?;
        let mut entries = InOrder { pieces, waiting: BTreeMap::new(), next: 0, current: None };
        let (mut shift, mut until, mut has_ended) = (None, None, false);
        loop {
            tokio::select! {
                entry = entries.next() => match entry? {
                    Entry::Packet(packet) => self.write(packet, &mut shift)?,
                    Entry::Change(Change::Format(format)) => self.writer.set_format(format)?,
                    Entry::Change(Change::Paused(Some(why))) => self.writer.pause(why)?,
                    Entry::Change(Change::Paused(None)) => self.writer.resume()?,
                    Entry::Change(Change::Discontinuity) => self.writer.discontinuity()?,
                },
                feedback = self.writer.feedback(), if !has_ended => match feedback {
                    Some(Feedback::KeyframeWanted) => self.shared.requests.send(Request::Keyframe(self.key)).await?,
                    Some(feedback) => until = (feedback == Feedback::Unread).then(|| Instant::now() + LINGER),
                    None => return Ok(()),
                },
                changed = self.state.changed(), if !has_ended => match changed {
                    Ok(()) => self.writer.set_speaking(self.state.borrow().is_speaking)?,
                    Err(_) => (has_ended, until) = (true, Some(Instant::now() + TAIL)),
                },
                () = sleep_until(until.unwrap_or_else(Instant::now)), if until.is_some() => return Ok(()),
            }
        }
    }

    /// A reading may begin with a cached GOP that an earlier one had, so its packets are numbered on
    /// from there, by `shift`.
    fn write(&mut self, mut packet: Packet, shift: &mut Option<u64>) -> Result<(), WriteError> {
        if shift.is_none() && self.next_sequence > 0 {
            self.writer.discontinuity()?;
        }
        let first = self.next_sequence.max(packet.sequence);
        packet.sequence =
            packet.sequence.wrapping_add(*shift.get_or_insert(first - packet.sequence));
        self.next_sequence = self.next_sequence.max(packet.sequence.saturating_add(1));
        let same = self.frame.filter(|(time, _)| *time == packet.room_time);
        let now = (packet.room_time, self.shared.offset.load(Ordering::Relaxed));
        let (time, offset) = *self.frame.insert(same.unwrap_or(now));
        packet.room_time = RoomTime::from_nanos(time.as_nanos().saturating_add(offset));
        self.writer.write(packet)
    }
}

/// The entries of a reading's pieces, whose streams may overtake each other.
struct InOrder {
    pieces: mpsc::Receiver<Piece>,
    /// No more than the connection has streams.
    waiting: BTreeMap<u64, Reader>,
    /// The number of the piece after the current one.
    next: u64,
    current: Option<Reader>,
}

impl InOrder {
    /// Safe to cancel.
    async fn next(&mut self) -> Result<Entry, EndpointError> {
        loop {
            if self.current.is_none() {
                self.current = self.waiting.remove(&self.next);
                self.next += u64::from(self.current.is_some());
            }
            let has_piece = self.current.is_some();
            tokio::select! {
                biased;
                entry = async { self.current.as_mut()?.next().await }, if has_piece => match entry {
                    Some(Ok(bytes)) => return Entry::decode(bytes.freeze()),
                    None => self.current = None,
                    // It has been reset, and nothing can follow it but a fresh piece.
                    Some(Err(_)) => {
                        (self.current, self.next) = (None, self.next - 1);
                    }
                },
                piece = self.pieces.recv() => {
                    let (head, reader) = piece.ok_or("the connection has ended")?;
                    if head.is_fresh && head.number >= self.next {
                        (self.current, self.next) = (None, head.number);
                    }
                    self.waiting.insert(head.number, reader);
                    self.waiting = self.waiting.split_off(&self.next);
                }
            }
        }
    }
}
