//! Turns received packets into a variant's items. It touches no track, socket or clock.

use std::mem;
use std::time::Duration;

use bytes::Bytes;
use tympan_engine::{Codec, Format, Item, Kind, Packet, RoomTime};

use super::Received;
use super::keyframes::Keyframes;
use super::sequence::{Order, Sequence};
use super::timestamps::{Moment, TimestampMapper};
use crate::SenderClock;
use crate::payload::{Facts, aac};

/// For how long after a change of source the old one's packets are stragglers.
const STRAGGLING: Duration = Duration::from_secs(2);

/// The newest packet that carried media.
#[derive(Clone, Copy, Debug)]
struct Previous {
    /// Its sequence number, or that of the padding which followed it without a gap.
    sequence: u64,
    time: i64,
    room_time: RoomTime,
    frame_end: bool,
    temporal_layer: u8,
}

#[derive(Debug)]
pub(crate) struct Stream {
    codec: Codec,
    ssrc: Option<u32>,
    /// Whether there has been a source, whose numbers the next one must run on from.
    has_begun: bool,
    retired: Option<(u32, RoomTime)>,
    /// A packet far out of sequence. If the next one follows it, the sender has started over.
    stray: Option<Received>,
    /// The SSRC, wall time and timestamp of a report from a source that has sent no packet yet.
    early_report: Option<(u32, u64, u32)>,
    sequence: Sequence,
    timestamps: TimestampMapper,
    /// Whether the next media begins a new timeline.
    new_source: bool,
    /// The sequence number and timestamp of the packet at which the timestamps last jumped.
    jump: Option<(u64, u32)>,
    previous: Option<Previous>,
    keyframes: Keyframes,
}

impl Stream {
    pub(crate) fn new(format: Format, clock: &SenderClock) -> Self {
        Self {
            codec: format.codec,
            ssrc: None,
            has_begun: false,
            retired: None,
            stray: None,
            early_report: None,
            sequence: Sequence::new(0),
            timestamps: TimestampMapper::new(&format, clock),
            new_source: true,
            jump: None,
            previous: None,
            keyframes: Keyframes::new(format),
        }
    }

    pub(crate) fn sender_report(&mut self, ssrc: u32, ntp_time: u64, timestamp: u32) {
        match self.ssrc {
            // By RFC 3550 §6.4.1, a sender without a wall clock says zero.
            _ if ntp_time == 0 => {}
            Some(current) if current == ssrc => self.timestamps.report(ntp_time, timestamp),
            _ => self.early_report = Some((ssrc, ntp_time, timestamp)),
        }
    }

    pub(crate) fn is_playable(&self) -> bool {
        if self.codec.kind() == Kind::Video {
            self.keyframes.has_opened
        } else {
            !self.new_source && self.ssrc.is_some()
        }
    }

    pub(crate) fn restart(&mut self, parameter_sets: Bytes, out: &mut impl FnMut(Item)) {
        (self.ssrc, self.retired, self.stray, self.early_report) = (None, None, None, None);
        self.keyframes.release(out);
        self.keyframes.replace_sets(parameter_sets);
        self.keyframes.has_opened = false;
    }

    pub(crate) fn push(&mut self, received: Received, out: &mut impl FnMut(Item)) {
        if received.payload.len() > Packet::MAX_PAYLOAD {
            return;
        }
        if self.ssrc != Some(received.ssrc) {
            let straggles =
                |(ssrc, since)| ssrc == received.ssrc && received.arrival < since + STRAGGLING;
            if self.retired.is_some_and(straggles) {
                return;
            }
            self.change_source(&received, out);
        }
        let stray = self.stray.take();
        match self.sequence.accept(received.sequence) {
            Order::Newest(sequence) => self.accept(received, sequence, true, out),
            Order::Late(sequence) => self.accept(received, sequence, false, out),
            Order::Useless => {}
            Order::Stray => match stray {
                Some(stray) if stray.sequence.wrapping_add(1) == received.sequence => {
                    self.renumber(&stray, true, out);
                    self.push(stray, out);
                    self.push(received, out);
                }
                _ => self.stray = Some(received),
            },
        }
    }

    fn change_source(&mut self, first: &Received, out: &mut impl FnMut(Item)) {
        self.retired = self.ssrc.replace(first.ssrc).map(|old| (old, first.arrival));
        if mem::replace(&mut self.has_begun, true) {
            self.renumber(first, false, out);
        } else {
            self.sequence = Sequence::new(first.sequence);
        }
        self.new_source = true;
        self.timestamps.discard_report();
        if let Some((ssrc, ntp_time, timestamp)) = self.early_report.take() {
            self.sender_report(ssrc, ntp_time, timestamp);
        }
    }

    /// Numbers `first` and its followers on from the packets before. One number is left out where
    /// a decoder cannot simply go on, so that readers see the loss.
    fn renumber(&mut self, first: &Received, lost: bool, out: &mut impl FnMut(Item)) {
        self.keyframes.release(out);
        let facts = Facts::of(self.codec, &first.payload);
        let starts = facts.key_start || facts.sets != 0 || self.codec.kind() == Kind::Audio;
        let cut_short = self.previous.is_some_and(|previous| !previous.frame_end);
        let gap = lost || cut_short || !starts;
        self.sequence =
            Sequence::starting_at(self.sequence.newest() + 1 + u64::from(gap), first.sequence);
    }

    fn accept(
        &mut self,
        received: Received,
        sequence: u64,
        newest: bool,
        out: &mut impl FnMut(Item),
    ) {
        let arrival = received.arrival;
        // Padding's timestamp means nothing.
        let (packet, facts) = if received.payload.is_empty() {
            (self.filler(sequence, arrival), Facts::default())
        } else {
            let Some(moment) = self.place(&received, sequence, newest, out) else { return };
            self.media(received, sequence, moment, newest)
        };
        self.keyframes.push(packet, facts, arrival, &self.sequence, out);
    }

    /// The packet's place in time; `None` if it is late and its timeline has gone.
    fn place(
        &mut self,
        received: &Received,
        sequence: u64,
        newest: bool,
        out: &mut impl FnMut(Item),
    ) -> Option<Moment> {
        let &Received { timestamp, mut arrival, .. } = received;
        if !newest && !self.new_source {
            let before_jump = self.jump.is_some_and(|(at, to)| sequence < at && timestamp != to);
            return self.timestamps.late(timestamp).filter(|_| !before_jump);
        }
        let codec = self.codec;
        let may_begin_keyframe = || {
            let facts = Facts::of(codec, &received.payload);
            facts.key_start || facts.sets != 0 || !facts.picture
        };
        if !self.new_source
            && let Some(moment) = self.timestamps.advance(timestamp, arrival, may_begin_keyframe)
        {
            return Some(moment);
        }
        let mid_gop = mem::take(&mut self.new_source) && !may_begin_keyframe();
        if self.previous.is_some() {
            arrival = self.timestamps.arrival_alone(arrival, received.followed_by);
            self.keyframes.release(out);
            self.jump = Some((sequence, timestamp));
            out(Item::Discontinuity);
        }
        Some(self.timestamps.restart(timestamp, arrival, mid_gop))
    }

    /// A packet that only fills its place in the sequence.
    fn filler(&mut self, sequence: u64, arrival: RoomTime) -> Packet {
        let (time, room_time) =
            self.previous.map_or((0, arrival), |last| (last.time, last.room_time));
        if let Some(previous) = self.previous.as_mut().filter(|last| last.sequence + 1 == sequence)
        {
            previous.sequence = sequence;
        }
        let mut packet = Packet::new(Bytes::new(), sequence, time, room_time);
        (packet.frame_start, packet.frame_end) = (false, false);
        packet
    }

    fn media(
        &mut self,
        received: Received,
        sequence: u64,
        moment: Moment,
        newest: bool,
    ) -> (Packet, Facts) {
        let Moment { time, room_time } = moment;
        let facts = Facts::of(self.codec, &received.payload);
        let whole = match self.codec {
            Codec::Aac => !aac::is_fragment(&received.payload),
            codec => codec.kind() == Kind::Audio,
        };
        let same_frame =
            self.previous.filter(|last| last.time == time && !(newest && last.frame_end));
        let follows = self.previous.map_or(!facts.picture, |last| last.sequence + 1 == sequence);

        let mut packet = Packet::new(received.payload, sequence, time, room_time);
        packet.frame_end = whole || received.marker;
        packet.frame_start = match same_frame {
            Some(_) if newest => whole,
            _ => whole || follows || facts.begins_frame,
        };
        let inherited = same_frame.map(|last| last.temporal_layer);
        let (named, up_switch) = received.temporal_layer.unzip();
        packet.temporal_layer = named.or(facts.temporal_layer).or(inherited).unwrap_or(0);
        packet.up_switch = up_switch == Some(true);
        self.keyframes.set_layer_size(received.layer_size);
        packet.audio_level = received.audio_level;

        if newest || self.previous.is_none() {
            if let Some(last) = self.previous.filter(|last| last.time != time) {
                self.keyframes.count_frame(time < last.time);
            }
            if let Some(rotation) = received.rotation {
                self.keyframes.rotate(rotation);
            }
            let Packet { frame_end, temporal_layer, .. } = packet;
            self.previous = Some(Previous { sequence, time, room_time, frame_end, temporal_layer });
        }
        (packet, facts)
    }
}
