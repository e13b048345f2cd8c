//! One variant's packets, read and converted once for all the viewers on a thread.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

use tympan_engine::{
    Clock, Format, Item, Kind, Packet, Pause, RoomTime, Start, Tap, TrackId, TrackReader, VariantId,
};

use super::SessionId;
use super::temporal::UpSwitch;
use crate::picture_ids::PictureIds;
use crate::rtc::LineId;

/// How long the start of a frame waits for its end, so that each viewer gets it in one send.
/// Nobody can decode it before then, and half a frame's time keeps the burst small.
const HOLD: Duration = Duration::from_millis(16);
/// The most packets that one send can carry.
const MAX_BATCH: usize = 64;
/// A longer GOP could not be replayed to anyone.
const MAX_GOP_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct FeedId(pub(crate) TrackId, pub(crate) VariantId);

/// A packet that every viewer can send without copying it.
#[derive(Clone, Debug)]
pub(crate) struct Forwarded {
    pub(super) payload: Arc<[u8]>,
    pub(super) format: Arc<Format>,
    pub(super) sequence: u64,
    /// Runs on across the publisher's discontinuities.
    pub(super) time: i64,
    pub(super) room_time: RoomTime,
    pub(super) frame_end: bool,
    pub(super) keyframe: bool,
    pub(super) audio_level: Option<u8>,
    pub(super) ids: Option<PictureIds>,
    pub(super) temporal_layer: u8,
    pub(super) up_switch: UpSwitch,
}

impl Forwarded {
    /// A packet that only fills this one's place in the sequence.
    pub(super) fn emptied(&self) -> Self {
        Self { payload: Arc::default(), frame_end: false, ids: None, ..self.clone() }
    }
}

/// The packets since the newest keyframe, in order.
#[derive(Default)]
pub(super) struct Gop {
    pub(super) packets: Vec<Forwarded>,
    /// Of the whole GOP, though of a very long one only the keyframe is kept.
    pub(super) bytes: usize,
}

impl Gop {
    fn add(&mut self, packet: &Forwarded) {
        let first = self.packets.first().map(|first| (first.sequence, first.time));
        if packet.keyframe && first.is_none_or(|(sequence, _)| sequence < packet.sequence) {
            // Some of its packets may have overtaken it.
            self.packets.retain(|kept| kept.sequence > packet.sequence);
            self.packets.insert(0, packet.clone());
            self.bytes = self.packets.iter().map(Self::size).sum();
        } else if let Some((sequence, time)) = first
            && sequence < packet.sequence
        {
            self.bytes = self.bytes.saturating_add(Self::size(packet));
            if self.is_whole() {
                let place = self.packets.partition_point(|kept| kept.sequence < packet.sequence);
                self.packets.insert(place, packet.clone());
            } else {
                self.packets.truncate(self.packets.partition_point(|kept| kept.time == time));
            }
        }
    }

    /// With about what headers add, so that even empty packets count.
    fn size(packet: &Forwarded) -> usize {
        packet.payload.len() + 64
    }

    pub(super) fn is_whole(&self) -> bool {
        self.bytes <= MAX_GOP_BYTES
    }
}

/// What to do with a feed now.
pub(crate) enum Pumped {
    /// Deliver its batch, which is empty if it has paused. If there may be `more`, pump again without being woken.
    Batch { more: bool },
    /// It has begun to hold packets: pump again at this time.
    HoldingUntil(Instant),
    /// Pump again when woken.
    Waiting,
}

pub(crate) struct Feed {
    pub(super) id: FeedId,
    /// Counts the breaks in it, after each of which a viewer must begin anew.
    pub(super) run: u32,
    reader: TrackReader,
    waker: Waker,
    format: Arc<Format>,
    time_offset: i64,
    after_discontinuity: bool,
    after_silence: bool,
    /// The sequence number, time and room time of the newest packet.
    newest: Option<(u64, i64, RoomTime)>,
    held: Vec<Forwarded>,
    held_until: Option<Instant>,
    pub(super) gop: Gop,
    pub(crate) viewers: Vec<(SessionId, LineId)>,
}

impl Feed {
    fn new(id: FeedId, reader: TrackReader, waker: Waker) -> Self {
        Self {
            id,
            run: 0,
            format: reader.track().format(),
            reader,
            waker,
            time_offset: 0,
            after_discontinuity: false,
            after_silence: false,
            newest: None,
            held: Vec::new(),
            held_until: None,
            gop: Gop::default(),
            viewers: Vec::new(),
        }
    }

    pub(crate) fn pump(&mut self, now: Instant) -> Pumped {
        let waker = self.waker.clone();
        let mut cx = task::Context::from_waker(&waker);
        let mut has_paused = false;
        while self.held.len() < MAX_BATCH
            && let Poll::Ready(Some(item)) = self.reader.poll_next(&mut cx)
        {
            match item {
                Item::Media(packet) => self.hold(packet),
                Item::Format(format) => self.format = format,
                Item::Discontinuity => self.after_discontinuity = true,
                Item::Paused(Pause::Inactive) => (self.after_silence, has_paused) = (true, true),
                Item::Paused(_) => {
                    self.break_off();
                    has_paused = true;
                }
                _ => {}
            }
        }
        let more = self.held.len() >= MAX_BATCH;
        let complete = self.format.kind() == Kind::Audio || self.held.iter().any(|p| p.frame_end);
        match self.held_until {
            _ if self.held.is_empty() && has_paused => Pumped::Batch { more },
            _ if self.held.is_empty() => Pumped::Waiting,
            _ if more || complete => Pumped::Batch { more },
            Some(until) if now >= until => Pumped::Batch { more },
            Some(_) => Pumped::Waiting,
            None => Pumped::HoldingUntil(*self.held_until.insert(now + HOLD)),
        }
    }

    fn break_off(&mut self) {
        (self.gop, self.held, self.held_until) = Default::default();
        self.run = self.run.wrapping_add(1);
    }

    fn hold(&mut self, packet: Packet) {
        // A still picture goes on where it stopped. An outage does not.
        if std::mem::take(&mut self.after_silence)
            && self.newest.is_some_and(|(sequence, ..)| sequence + 1 < packet.sequence)
        {
            self.break_off();
        }
        let is_newest = self.newest.is_none_or(|(sequence, ..)| sequence < packet.sequence);
        if is_newest
            && std::mem::take(&mut self.after_discontinuity)
            && let Some((_, time, room_time)) = self.newest
        {
            let elapsed = packet.room_time.ticks_since(room_time, self.format.clock_rate);
            self.time_offset = time + elapsed.max(1) - packet.time;
        }
        let time = packet.time + self.time_offset;
        if is_newest {
            self.newest = Some((packet.sequence, time, packet.room_time));
        }
        self.held.push(Forwarded {
            payload: Arc::from(&packet.payload[..]),
            format: self.format.clone(),
            sequence: packet.sequence,
            time,
            room_time: packet.room_time,
            frame_end: packet.frame_end,
            keyframe: packet.keyframe && self.format.kind() == Kind::Video,
            audio_level: packet.audio_level,
            ids: PictureIds::parse(self.format.codec, &packet.payload),
            temporal_layer: packet.temporal_layer,
            up_switch: match packet.up_switch {
                true => UpSwitch::HigherLayers,
                false => UpSwitch::parse(self.format.codec, &packet.payload),
            },
        });
    }

    /// Moves the held packets to the end of `batch`. From here on they count as part of the cached GOP.
    pub(crate) fn take_batch(&mut self, batch: &mut Vec<Forwarded>) {
        self.held.iter().for_each(|packet| self.gop.add(packet));
        batch.append(&mut self.held);
        self.held_until = None;
    }

    pub(super) fn request_keyframe(&self) {
        self.reader.request_keyframe();
    }

    pub(super) fn clock(&self) -> &Clock {
        self.reader.clock()
    }
}

/// The feeds of one thread. Each lives as long as it has a viewer.
pub(crate) struct Feeds {
    feeds: HashMap<FeedId, Weak<RefCell<Feed>>>,
    waker_for: Box<dyn Fn(FeedId) -> Waker>,
}

impl Feeds {
    pub(crate) fn new(waker_for: impl Fn(FeedId) -> Waker + 'static) -> Self {
        Self { feeds: HashMap::new(), waker_for: Box::new(waker_for) }
    }

    pub(crate) fn get(&self, id: FeedId) -> Option<Rc<RefCell<Feed>>> {
        self.feeds.get(&id)?.upgrade()
    }

    pub(super) fn join(
        &mut self,
        tap: &Tap,
        variant: VariantId,
        viewer: (SessionId, LineId),
        now: Instant,
    ) -> Option<Membership> {
        let id = FeedId(tap.track().id(), variant);
        let feed = self.get(id).or_else(|| self.open(tap, id, now))?;
        feed.borrow_mut().viewers.push(viewer);
        Some(Membership { feed, viewer })
    }

    fn open(&mut self, tap: &Tap, id: FeedId, now: Instant) -> Option<Rc<RefCell<Feed>>> {
        let start = if tap.track().kind() == Kind::Video { Start::Recent } else { Start::Next };
        let mut feed = Feed::new(id, tap.open(id.1, start).ok()?, (self.waker_for)(id));
        // What the track has kept becomes the feed's own GOP.
        while !matches!(feed.pump(now), Pumped::Waiting) {
            feed.take_batch(&mut Vec::new());
        }
        let feed = Rc::new(RefCell::new(feed));
        self.feeds.retain(|_, feed| feed.strong_count() > 0);
        self.feeds.insert(id, Rc::downgrade(&feed));
        Some(feed)
    }
}

/// One viewer's share in a feed.
pub(super) struct Membership {
    pub(super) feed: Rc<RefCell<Feed>>,
    viewer: (SessionId, LineId),
}

impl Membership {
    pub(super) fn id(&self) -> FeedId {
        self.feed.borrow().id
    }

    pub(super) fn layer(&self) -> VariantId {
        self.id().1
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let viewers = &mut self.feed.borrow_mut().viewers;
        if let Some(place) = viewers.iter().position(|viewer| *viewer == self.viewer) {
            viewers.swap_remove(place);
        }
    }
}
