//! Reads the selected tracks of a room, each in its largest variant, into batches for the disk.

use std::collections::HashMap;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use serde_json::Value;
use tympan_engine::{
    Clock, Context, EndpointId, Event, Format, Item, Kind, Pause, RoomTime, Selection, Start,
    Subscription, Track, TrackId,
};
use tympan_rtp::{Frame, FrameReader};

use crate::report::readable;

/// Video that is under way begins at its last keyframe, if that is no older than this.
const LONGEST_LEAD_IN: Duration = Duration::from_secs(4);
/// Browsers send keyframes only when asked, and a player can seek only as closely as they lie.
const LONGEST_GOP: Duration = Duration::from_secs(10);
/// So many GOPs show that an encoder makes keyframes by itself.
const CALM_AFTER: u8 = 2;
/// What a waiting input costs besides its payload.
const INPUT_OVERHEAD: usize = 128;

pub(crate) enum Input {
    Began(Track),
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
    fn add(&mut self, track: &Track, change: Change) {
        let payload = if let Change::Frame(frame) = &change { frame.data.len() } else { 0 };
        self.bytes += payload + INPUT_OVERHEAD;
        self.inputs.push(Input::Track(track.id(), change));
    }
}

struct Reading {
    track: Track,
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
    selection: Selection,
    clock: Clock,
    start: RoomTime,
    /// The tracks that were in the room before the recorder.
    under_way: Vec<TrackId>,
    origins: HashMap<EndpointId, Value>,
    readings: Vec<Reading>,
    batch: Batch,
}

impl RoomReader {
    pub(crate) fn new(selection: Selection, room: &Context) -> Self {
        Self {
            selection,
            clock: room.clock().clone(),
            start: room.clock().now(),
            under_way: room.tracks().iter().map(Track::id).collect(),
            origins: HashMap::new(),
            readings: Vec::new(),
            batch: Batch::default(),
        }
    }

    pub(crate) fn start(&self) -> RoomTime {
        self.start
    }

    pub(crate) fn hear(&mut self, event: Event, room: &Context) {
        match event {
            Event::TrackAdded(track) | Event::DerivedTrackAdded(track) => self.begin(track, room),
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

    fn begin(&mut self, track: Track, room: &Context) {
        if !self.selection.includes(&track) {
            return;
        }
        let under_way = !self.clock.is_offline() && self.under_way.contains(&track.id());
        let start = if under_way { Start::Recent } else { Start::Oldest };
        let subscription = Subscription::new().largest_variant().start(start);
        let Ok(reader) = room.subscribe_with(track.id(), subscription) else { return };
        self.readings.push(Reading {
            track: track.clone(),
            frames: FrameReader::new(reader),
            not_before: under_way.then(|| self.start - LONGEST_LEAD_IN),
            keyframe_due: None,
            calm_gops: 0,
            is_paused: false,
        });
        self.batch.inputs.push(Input::Began(track.clone()));
        self.note_metadata(|each| *each == track);
    }

    fn note_metadata(&mut self, of: impl Fn(&Track) -> bool) {
        for Reading { track, .. } in self.readings.iter().filter(|reading| of(&reading.track)) {
            let origin = self.origins.get(track.origin()).cloned().unwrap_or_default();
            let (own, origin) = (readable(Value::clone(&track.metadata())), readable(origin));
            self.batch.add(track, Change::Metadata { own, origin });
        }
    }

    /// Reads what there is, until the batch has `limit` bytes. Says whether it found anything.
    pub(crate) fn read(&mut self, cx: &mut task::Context<'_>, limit: usize) -> bool {
        let (before, now) = (self.batch.bytes, self.clock.now());
        let heard = (!self.clock.is_offline()).then_some(now);
        self.readings.retain_mut(|reading| {
            while self.batch.bytes < limit
                && let Poll::Ready(item) = reading.frames.poll_next(cx)
            {
                let Some(item) = item else {
                    self.batch.add(&reading.track, Change::Ended(now));
                    return false;
                };
                if let Some(change) = reading.change_of(item, heard) {
                    self.batch.add(&reading.track, change);
                }
            }
            true
        });
        // Under a limit, every track has its turn at being first.
        if self.batch.bytes >= limit && !self.readings.is_empty() {
            self.readings.rotate_left(1);
        }
        self.batch.bytes > before
    }

    /// Whether it has only cameras that are running: no keyframe to ask for, no layer to follow,
    /// and no unmute to time.
    pub(crate) fn is_calm(&self) -> bool {
        let mut videos =
            self.readings.iter().filter(|it| it.track.kind() == Kind::Video).peekable();
        videos.peek().is_some()
            && videos.all(|it| it.calm_gops >= CALM_AFTER && it.track.variants().len() == 1)
            && !self.readings.iter().any(|it| it.is_paused)
    }

    pub(crate) fn request_keyframes(&mut self) {
        let videos = self.readings.iter_mut().filter(|it| it.track.kind() == Kind::Video);
        videos.for_each(|video| video.frames.reader().request_keyframe());
    }

    /// Reads no more.
    pub(crate) fn close(&mut self) {
        self.readings.clear();
    }

    pub(crate) fn has_batch(&self) -> bool {
        !self.batch.inputs.is_empty()
    }

    pub(crate) fn take_batch(&mut self) -> Vec<Input> {
        std::mem::take(&mut self.batch).inputs
    }
}

impl Reading {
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

    fn change_of(&mut self, item: Item<Frame>, heard: Option<RoomTime>) -> Option<Change> {
        if let Item::Paused(_) | Item::Resumed = item {
            self.is_paused = matches!(item, Item::Paused(_));
        }
        match item {
            Item::Media(frame) => {
                self.keep_gops_short(&frame);
                self.not_before.take_if(|earliest| frame.keyframe && frame.room_time >= *earliest);
                if self.not_before.is_some() && frame.keyframe {
                    self.frames.reader().request_keyframe();
                }
                self.not_before.is_none().then_some(Change::Frame(frame))
            }
            Item::Format(format) => {
                // A phone that is turned sends no keyframe by itself, and the next file needs one.
                self.keyframe_due = None;
                Some(Change::Format(format))
            }
            Item::Paused(Pause::Muted) => Some(Change::Muted(heard)),
            Item::Resumed => Some(Change::Resumed(heard)),
            Item::Discontinuity | Item::Missed(_) => Some(Change::Interrupted),
            // Room time runs on through all else, and the frame after a loss tells of it.
            _ => None,
        }
    }
}
