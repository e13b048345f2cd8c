//! Sends one variant in pieces, and gives up what is late.
//!
//! A piece ends after half a second. If it has not arrived a second after that, all that is under way
//! is reset, and video goes on at a keyframe. So a slow link shows fewer GOPs, and holds no queue.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{FutureExt, SinkExt};
use quinn::{Connection, SendStream};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until, timeout};
use tympan_engine::{EndpointError, Format, Item, Kind, Packet, Pause, TrackReader};

use crate::wire::{self, Change, Entry, Head, Writer};

const PIECE: Duration = Duration::from_millis(500);
const LATE: Duration = Duration::from_secs(1);

pub(super) struct Sender {
    connection: Connection,
    reader: TrackReader,
    /// That of the next piece.
    head: Head,
    /// With the time at which it ends.
    open: Option<(Writer, Instant)>,
    /// Those that have ended, each with the time at which it is late.
    unconfirmed: VecDeque<(SendStream, Instant)>,
    /// What a fresh piece must repeat.
    format: Arc<Format>,
    paused: Option<Pause>,
    has_jumped: bool,
    awaits_keyframe: bool,
}

impl Sender {
    pub(super) fn new(connection: Connection, reading: u64, reader: TrackReader) -> Self {
        Self {
            connection,
            format: reader.track().variants()[reader.variant().0].format(),
            reader,
            head: Head { reading, number: 0, is_fresh: true },
            open: None,
            unconfirmed: VecDeque::new(),
            paused: None,
            has_jumped: false,
            awaits_keyframe: false,
        }
    }

    /// Runs to the end of the track, or of the connection.
    pub(super) async fn run(mut self, keyframe_wanted: Arc<Notify>) {
        while self.connection.close_reason().is_none() {
            let ends = self.open.as_ref().map(|(_, end)| *end);
            let due = ends.into_iter().chain(self.unconfirmed.front().map(|(_, late)| *late)).min();
            let is_on_time = tokio::select! {
                biased;
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => self.tend(),
                () = keyframe_wanted.notified() => {
                    self.reader.request_keyframe();
                    true
                }
                item = self.reader.next() => {
                    let Some(item) = item else { return self.finish().await };
                    matches!(timeout(LATE, self.send_from(item)).await, Ok(Ok(())))
                }
            };
            if !is_on_time {
                self.give_up();
                // A pause may be all that follows, and must not be lost.
                if !matches!(timeout(LATE, self.piece().then(flush)).await, Ok(Ok(()))) {
                    self.give_up();
                }
            }
        }
    }

    /// Ends the open piece if it is due, and says whether all others are on time.
    fn tend(&mut self) -> bool {
        let now = Instant::now();
        if let Some((writer, _)) = self.open.take_if(|(_, end)| *end <= now) {
            let mut stream = writer.into_inner();
            _ = stream.finish();
            self.unconfirmed.push_back((stream, now + LATE));
        }
        self.unconfirmed.retain(|(stream, _)| stream.stopped().now_or_never().is_none());
        self.unconfirmed.front().is_none_or(|(_, late)| now < *late)
    }

    fn give_up(&mut self) {
        self.reset();
        self.head.is_fresh = true;
        self.awaits_keyframe = self.format.kind() == Kind::Video;
        if self.awaits_keyframe {
            self.reader.request_keyframe();
        }
    }

    fn reset(&mut self) {
        let open = self.open.take().map(|(writer, _)| writer.into_inner());
        for mut stream in self.unconfirmed.drain(..).map(|(stream, _)| stream).chain(open) {
            _ = stream.reset(0_u8.into());
        }
    }

    /// Gives the track's last packets their time to arrive.
    async fn finish(&mut self) {
        self.open.iter_mut().for_each(|(_, end)| *end = Instant::now());
        self.tend();
        tokio::time::sleep(LATE).await;
    }

    /// Sends an item, and those that are there behind it, in one write.
    async fn send_from(&mut self, first: Item) -> Result<(), EndpointError> {
        let mut next = Some(first);
        while let Some(item) = next {
            if let Some(entry) = self.entry_of(item) {
                self.piece().await?.feed(entry.encode()?).await?;
            }
            next = self.reader.next().now_or_never().flatten();
        }
        let Some((writer, _)) = &mut self.open else { return Ok(()) };
        flush(Ok(writer)).await
    }

    fn entry_of(&mut self, item: Item) -> Option<Entry> {
        let change = match item {
            Item::Media(packet) => return self.admit(packet).map(Entry::Packet),
            Item::Format(format) => {
                self.format = format;
                Change::Format(Format::clone(&self.format))
            }
            Item::Paused(why) => Change::Paused(Some(*self.paused.insert(why))),
            Item::Resumed => {
                self.paused = None;
                Change::Paused(None)
            }
            Item::Discontinuity => {
                self.has_jumped = true;
                Change::Discontinuity
            }
            // Speech is in the catalogue, and what was missed shows as a gap in the sequence.
            _ => return None,
        };
        Some(Entry::Change(change))
    }

    fn admit(&mut self, packet: Packet) -> Option<Packet> {
        self.awaits_keyframe &= !packet.keyframe;
        (!self.awaits_keyframe).then_some(packet)
    }

    /// The open piece, which is a new one if there is none.
    async fn piece(&mut self) -> Result<&mut Writer, EndpointError> {
        let open = match self.open.take() {
            Some(open) => open,
            None => (self.begin_piece().await?, Instant::now() + PIECE),
        };
        Ok(&mut self.open.insert(open).0)
    }

    async fn begin_piece(&mut self) -> Result<Writer, EndpointError> {
        let stream = self.connection.open_uni().await?;
        stream.set_priority((self.format.kind() != Kind::Video).into())?;
        let (mut writer, head) = (wire::writer(stream), self.head);
        self.head = Head { number: head.number + 1, is_fresh: false, ..head };
        writer.feed(Bytes::from(serde_json::to_vec(&head)?)).await?;
        if head.is_fresh && head.number > 0 {
            // Any of these may have been in what was given up.
            let jump = self.has_jumped.then_some(Change::Discontinuity);
            let state = [Change::Format(Format::clone(&self.format)), Change::Paused(self.paused)];
            for change in state.into_iter().chain(jump) {
                writer.feed(Entry::Change(change).encode()?).await?;
            }
        }
        Ok(writer)
    }
}

async fn flush(writer: Result<&mut Writer, EndpointError>) -> Result<(), EndpointError> {
    Ok(SinkExt::<Bytes>::flush(writer?).await?)
}

impl Drop for Sender {
    /// Or the connection would go on sending what nobody wants.
    fn drop(&mut self) {
        self.reset();
    }
}
