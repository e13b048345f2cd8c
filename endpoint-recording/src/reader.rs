//! Reads the selected tracks of a room, each in its largest variant, into batches for the disk.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Duration;

use serde_json::Value;
use tympan_engine::{
    Accept, Clock, Codec, Context, EndpointError, EndpointId, Event, Followed, Follower, Format,
    Item, Kind, Pause, ReadTrack, RoomTime, Selection, Start, Subscription, Track, TrackId,
};
use tympan_rtp::{CueReader, Frame, FrameReader};

use crate::report::readable;

/// Other video, such as MJPEG, is recorded as a transcoded track where the room can make one.
const STORED: [Codec; 8] = [
    Codec::H264,
    Codec::H265,
    Codec::Vp8,
    Codec::Vp9,
    Codec::Av1,
    Codec::Opus,
    Codec::Aac,
    Codec::Pcm,
];
/// Video that is under way begins at its last keyframe, if that is no older than this.
const LONGEST_LEAD_IN: Duration = Duration::from_secs(4);
/// Browsers send keyframes only when asked, and a player can seek only as closely as they lie.
const LONGEST_GOP: Duration = Duration::from_secs(10);
/// So many GOPs show that an encoder makes keyframes by itself.
const CALM_AFTER: u8 = 2;
/// What a waiting input costs besides its payload.
const INPUT_OVERHEAD: usize = 128;

pub(crate) enum Input {
    /// With the time at which it was heard of.
    Began(Track, RoomTime),
    Track(TrackId, Change),
}

pub(crate) enum Change {
    Frame(Frame),
    Format(Arc<Format>),
    /// With the time at which a live room told of it.
    Muted(Option<RoomTime>),
    /// Likewise.
    Resumed(Option<RoomTime>),
    /// Its sender broke off, so a hole before its next frame is a loss.
    Interrupted,
    Metadata {
        own: Value,
        origin: Value,
    },
    Ended(RoomTime),
}

#[derive(Default)]
struct Batch {
    inputs: Vec<Input>,
    bytes: usize,
}

impl Batch {
    fn add(&mut self, track: TrackId, change: Change) {
        let payload = if let Change::Frame(frame) = &change { frame.data.len() } else { 0 };
        self.bytes += payload + INPUT_OVERHEAD;
        self.inputs.push(Input::Track(track, change));
    }
}

/// The frames of one track, from a keyframe that is recent enough, and in short GOPs.
struct Reading {
    frames: FrameReader,
    /// Until the first frame is taken, the earliest that it may be.
    not_before: Option<RoomTime>,
    /// When to ask for a keyframe; `None` if the next frame should be one.
    keyframe_due: Option<RoomTime>,
    /// For video, how many GOPs in a row have ended unasked and whole.
    calm_gops: u8,
    is_paused: bool,
}

pub(crate) struct RoomReader {
    follower: Follower<Reading>,
    texts: Follower<CueReader>,
    clock: Clock,
    start: RoomTime,
    origins: HashMap<EndpointId, Value>,
    batch: Batch,
}

impl RoomReader {
    pub(crate) fn new(selection: Selection, room: &Context) -> Self {
        let (clock, start) = (room.clock().clone(), room.clock().now());
        let under_way = if clock.is_offline() { Vec::new() } else { room.tracks() };
        let under_way: Vec<_> = under_way.iter().map(Track::id).collect();
        let texts = CueReader::follower(selection.clone());
        let follower = Follower::opening(selection, move |track, room| {
            let not_before = under_way.contains(&track.id()).then(|| start - LONGEST_LEAD_IN);
            (track.kind() != Kind::Text).then(|| Reading::open(track, not_before, room)).transpose()
        });
        Self { follower, texts, clock, start, origins: HashMap::new(), batch: Batch::default() }
    }

    pub(crate) fn start(&self) -> RoomTime {
        self.start
    }

    pub(crate) fn hear(&mut self, event: Event, room: &Context) {
        for followed in self.texts.hear(&event, room) {
            if let Followed::Began(track) = followed {
                self.batch.inputs.push(Input::Began(track, self.clock.now()));
            }
        }
        for followed in self.follower.hear(&event, room) {
            if let Followed::Began(track) = followed {
                self.batch.inputs.push(Input::Began(track.clone(), self.clock.now()));
                self.note_metadata(|each| *each == track);
            }
        }
        match event {
            Event::TrackMetadataChanged(track, _) => self.note_metadata(|each| *each == track),
            Event::EndpointAdded(it) => {
                _ = self.origins.insert(it.id().into(), it.metadata().clone())
            }
            Event::EndpointMetadataChanged(it) => {
                self.origins.insert(it.id().into(), it.metadata().clone());
                self.note_metadata(|track| track.origin() == it.id());
            }
            Event::EndpointRemoved(id) => _ = self.origins.remove(&id),
            _ => {}
        }
    }

    fn note_metadata(&mut self, of: impl Fn(&Track) -> bool) {
        for (track, _) in self.follower.readers().filter(|(track, _)| of(track)) {
            let origin = self.origins.get(track.origin()).cloned().unwrap_or_default();
            let (own, origin) = (readable(Value::clone(&track.metadata())), readable(origin));
            self.batch.add(track.id(), Change::Metadata { own, origin });
        }
    }

    /// Reads what there is, until the batch has `limit` bytes. Says whether it found anything.
    pub(crate) fn read(&mut self, cx: &mut task::Context<'_>, limit: usize) -> bool {
        let (before, now) = (self.batch.bytes, self.clock.now());
        let heard = (!self.clock.is_offline()).then_some(now);
        while self.batch.bytes < limit
            && let Poll::Ready(followed) = self.follower.poll_tracks(cx)
        {
            match followed {
                Followed::Item(track, item) => {
                    change_of(item, heard).into_iter().for_each(|it| self.batch.add(track, it));
                }
                Followed::Ended(track) => self.batch.add(track.id(), Change::Ended(now)),
                _ => {}
            }
        }
        while self.batch.bytes < limit
            && let Poll::Ready(followed) = self.texts.poll_tracks(cx)
        {
            match followed {
                Followed::Item(track, Item::Media(cue)) if !cue.is_partial => {
                    self.batch.add(track, Change::Frame(cue.to_frame()));
                }
                Followed::Ended(track) => self.batch.add(track.id(), Change::Ended(now)),
                _ => {}
            }
        }
        self.batch.bytes > before
    }

    /// Whether it has only cameras that are running: no keyframe to ask for, no layer to follow,
    /// and no unmute to time.
    pub(crate) fn is_calm(&self) -> bool {
        let mut videos =
            self.follower.readers().filter(|(it, _)| it.kind() == Kind::Video).peekable();
        videos.peek().is_some()
            && videos.all(|(track, it)| it.calm_gops >= CALM_AFTER && track.variants().len() == 1)
            && !self.follower.readers().any(|(_, it)| it.is_paused)
    }

    pub(crate) fn request_keyframes(&mut self) {
        self.follower.readers_mut().for_each(|(_, it)| it.frames.reader().request_keyframe());
    }

    /// Reads no more.
    pub(crate) fn close(&mut self) {
        self.follower = Follower::opening(Selection::everything(), |_, _| Ok(None));
        self.texts = Follower::opening(Selection::text(), |_, _| Ok(None));
    }

    pub(crate) fn has_batch(&self) -> bool {
        !self.batch.inputs.is_empty()
    }

    pub(crate) fn take_batch(&mut self) -> Vec<Input> {
        std::mem::take(&mut self.batch).inputs
    }
}

impl Reading {
    fn open(
        track: &Track,
        not_before: Option<RoomTime>,
        room: &Context,
    ) -> Result<Self, EndpointError> {
        let start = if not_before.is_some() { Start::Recent } else { Start::Oldest };
        let subscription =
            Subscription::new().largest_variant().start(start).prefer(Accept::codecs(STORED));
        let frames = FrameReader::new(room.subscribe_with(track.id(), subscription)?);
        Ok(Self { frames, not_before, keyframe_due: None, calm_gops: 0, is_paused: false })
    }

    fn keep_gops_short(&mut self, frame: &Frame) {
        if !frame.keyframe && self.keyframe_due.is_some_and(|due| frame.room_time < due) {
            return;
        }
        self.keyframe_due = Some(frame.room_time + LONGEST_GOP);
        let is_calm = frame.keyframe && !frame.after_loss;
        self.calm_gops = if is_calm { self.calm_gops.saturating_add(1) } else { 0 };
        if !frame.keyframe {
            self.frames.reader().request_keyframe();
        }
    }

    /// Takes note of an item, and says whether it is to be recorded.
    fn admits(&mut self, item: &Item<Frame>) -> bool {
        match item {
            Item::Media(frame) => {
                self.keep_gops_short(frame);
                self.not_before.take_if(|earliest| frame.keyframe && frame.room_time >= *earliest);
                if self.not_before.is_some() && frame.keyframe {
                    self.frames.reader().request_keyframe();
                }
                return self.not_before.is_none();
            }
            // A phone that is turned sends no keyframe by itself, and the next file needs one.
            Item::Format(_) => self.keyframe_due = None,
            Item::Paused(_) => self.is_paused = true,
            Item::Resumed => self.is_paused = false,
            _ => {}
        }
        true
    }
}

impl ReadTrack for Reading {
    type Media = Frame;

    fn poll_item(
        &mut self,
        cx: &mut task::Context<'_>,
    ) -> Poll<Result<Option<Item<Frame>>, EndpointError>> {
        loop {
            let item = ready!(self.frames.poll_next(cx));
            if item.as_ref().is_none_or(|item| self.admits(item)) {
                return Poll::Ready(Ok(item));
            }
        }
    }
}

fn change_of(item: Item<Frame>, heard: Option<RoomTime>) -> Option<Change> {
    match item {
        Item::Media(frame) => Some(Change::Frame(frame)),
        Item::Format(format) => Some(Change::Format(format)),
        Item::Paused(Pause::Muted) => Some(Change::Muted(heard)),
        Item::Resumed => Some(Change::Resumed(heard)),
        Item::Discontinuity | Item::Missed(_) => Some(Change::Interrupted),
        // Room time runs on through all else, and the frame after a loss tells of it.
        _ => None,
    }
}
