//! Makes frames of packets that are in sequence.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, Format, Item, Kind, Packet, RoomTime};

use super::decode_time::DecodeTimes;
use crate::Frame;
use crate::bitstream::aac::aac_ticks;
use crate::bitstream::tracker::FormatTracker;
use crate::payload::{Facts, Joiner, aac};

/// Far beyond any real frame: it bounds a sender that never ends one.
const MAX_FRAME_SIZE: usize = 32 << 20;
/// A request for a keyframe, or its answer, can be lost too.
const ASK_AGAIN: Duration = Duration::from_secs(1);

/// What is known of the video frame that is being joined.
#[derive(Debug)]
struct Picture {
    time: i64,
    decode_time: Option<i64>,
    room_time: RoomTime,
}

#[derive(Debug)]
pub(super) struct Builder {
    tracker: FormatTracker,
    aac: aac::Units,
    joiner: Joiner,
    /// `None` while `joiner` holds only what goes before a picture, such as parameter sets.
    picture: Option<Picture>,
    keyframe: bool,
    /// The id of the latest picture that `joiner` took.
    picture_id: Option<u16>,
    decode_times: DecodeTimes,
    /// A publisher that gives any decode time leaves out only those equal to the frame's time.
    states_decode_times: bool,
    lost: bool,
    /// For audio, where every frame is one, this holds only until the next packet.
    needs_keyframe: bool,
    /// The time of the keyframe that reading began at, if frames that are sent after it and shown
    /// before it may refer to the GOP before.
    resumed_at: Option<i64>,
    asked_at: Option<RoomTime>,
    pub(super) wants_keyframe: bool,
}

type Output = VecDeque<Item<Frame>>;

impl Builder {
    pub(super) fn new(format: Arc<Format>, out: &mut Output) -> Self {
        let tracker = FormatTracker::new(Format::clone(&format));
        out.push_back(Item::Format(format));
        Self {
            tracker,
            aac: aac::Units::default(),
            joiner: Joiner::default(),
            picture: None,
            keyframe: false,
            picture_id: None,
            decode_times: DecodeTimes::default(),
            states_decode_times: false,
            lost: false,
            needs_keyframe: true,
            resumed_at: None,
            asked_at: None,
            wants_keyframe: false,
        }
    }

    pub(super) fn is_video(&self) -> bool {
        self.tracker.format.kind() == Kind::Video
    }

    /// Whether the packets before this one would be of no use.
    pub(super) fn can_start_at(&self, packet: &Packet) -> bool {
        self.needs_keyframe && !self.keyframe && (packet.keyframe || !self.is_video())
    }

    /// Whether this packet begins the very next picture, so that any gap before it was padding.
    pub(super) fn goes_on_at(&self, packet: &Packet) -> bool {
        self.picture_id.filter(|_| self.picture.is_none()).is_some_and(|last| {
            let facts = Facts::of(self.tracker.format.codec, &packet.payload);
            facts.begins_frame && facts.picture_id == Some((last + 1) & 0x7fff)
        })
    }

    pub(super) fn set_format(&mut self, format: Arc<Format>, out: &mut Output) {
        let old = &self.tracker.format;
        if (old.codec, old.clock_rate) != (format.codec, format.clock_rate) {
            self.restart(false);
        }
        if self.tracker.format != *format {
            self.tracker = FormatTracker::new(Format::clone(&format));
            out.push_back(Item::Format(format));
        }
    }

    /// Packets are missing before the next one.
    pub(super) fn lose(&mut self) {
        // A still picture may send nothing more for long, so the request cannot wait for that.
        self.wants_keyframe |= self.is_video() && !self.needs_keyframe;
        self.lost = true;
        self.drop_partial();
    }

    /// The next packet does not follow from the last, and will be one to start at.
    pub(super) fn restart(&mut self, lost: bool) {
        self.lost |= lost;
        self.states_decode_times = false;
        self.drop_partial();
        self.forget_times();
    }

    /// The times of the next packet do not continue the earlier ones.
    pub(super) fn forget_times(&mut self) {
        self.decode_times.restart();
        self.resumed_at = None;
    }

    fn drop_partial(&mut self) {
        self.joiner = Joiner::default();
        self.picture = None;
        self.keyframe = false;
        self.picture_id = None;
        self.needs_keyframe = true;
    }

    /// Ends the frame at hand if `packet` is of another: not every sender marks a frame's end.
    pub(super) fn end_frame_before(&mut self, packet: &Packet, out: &mut Output) {
        let other = self.picture.as_ref().is_some_and(|picture| picture.time != packet.time);
        if other && !packet.payload.is_empty() {
            self.end_frame(out);
        }
    }

    pub(super) fn push(&mut self, packet: Packet, out: &mut Output) {
        if !self.is_video() {
            return self.push_whole(packet, out);
        }
        if !packet.payload.is_empty() {
            self.push_video(&packet);
            if packet.frame_end {
                self.end_frame(out);
            }
        }
    }

    /// A packet of audio or text has whole frames.
    fn push_whole(&mut self, packet: Packet, out: &mut Output) {
        self.needs_keyframe = false;
        let format = &self.tracker.format;
        let mut emit = |data: Bytes, ticks: i64, lost: &mut bool| {
            let room_time = packet.room_time.add_ticks(ticks, format.clock_rate);
            let mut frame = Frame::new(data, packet.time.saturating_add(ticks), room_time);
            (frame.keyframe, frame.after_loss) = (true, mem::take(lost));
            out.push_back(Item::Media(frame));
        };
        match format.codec {
            _ if packet.payload.is_empty() => {}
            Codec::Aac => match self.aac.push(&packet.payload, packet.time) {
                Some(units) => (0..).zip(units).for_each(|(index, unit)| {
                    emit(unit, index * aac_ticks(format), &mut self.lost);
                }),
                None => self.lost = true,
            },
            _ => emit(packet.payload.clone(), 0, &mut self.lost),
        }
    }

    fn push_video(&mut self, packet: &Packet) {
        let codec = self.tracker.format.codec;
        let facts = Facts::of(codec, &packet.payload);
        self.keyframe |= packet.keyframe || facts.key_start;
        if self.needs_keyframe && !self.keyframe && facts.picture {
            self.joiner = Joiner::default();
            return self.ask_for_keyframe(packet.room_time);
        }
        let joined = self.joiner.push(codec, &packet.payload);
        if joined.is_none() || self.joiner.len() > MAX_FRAME_SIZE {
            return self.lose();
        }
        if facts.picture {
            let &Packet { time, decode_time, room_time, .. } = packet;
            self.picture_id = facts.picture_id;
            self.picture.get_or_insert(Picture { time, decode_time, room_time });
        }
    }

    fn ask_for_keyframe(&mut self, now: RoomTime) {
        if self.asked_at.is_none_or(|asked| now.since(asked) >= ASK_AGAIN) {
            self.asked_at = Some(now);
            self.wants_keyframe = true;
        }
    }

    fn end_frame(&mut self, out: &mut Output) {
        let Some(picture) = self.picture.take() else { return };
        let Some(data) = self.joiner.finish() else { return self.lose() };
        let keyframe = mem::take(&mut self.keyframe);
        if self.tracker.observe(&data, keyframe) {
            out.push_back(Item::Format(Arc::new(self.tracker.format.clone())));
        }
        if keyframe {
            if self.tracker.sets().is_some_and(|sets| !sets.is_complete()) {
                return self.ask_for_keyframe(picture.room_time);
            }
            let open = self.tracker.sets().is_some_and(|sets| !sets.syntax().is_idr(&data));
            self.resumed_at = (self.needs_keyframe && open).then_some(picture.time);
            (self.needs_keyframe, self.wants_keyframe, self.asked_at) = (false, false, None);
        }
        if data.is_empty() || self.resumed_at.is_some_and(|resumed| picture.time < resumed) {
            return;
        }
        let mut frame = Frame::new(data, picture.time, picture.room_time);
        (frame.keyframe, frame.after_loss) = (keyframe, mem::take(&mut self.lost));
        let format = &self.tracker.format;
        self.states_decode_times |= picture.decode_time.is_some();
        if self.states_decode_times {
            frame = frame
                .with_decode_time(picture.decode_time.unwrap_or(picture.time), format.clock_rate);
        } else {
            let depth = if format.b_frames { self.tracker.reorder_depth().max(1) } else { 0 };
            self.decode_times.derive(&mut frame, depth, format.clock_rate);
        }
        out.push_back(Item::Media(frame));
    }
}
