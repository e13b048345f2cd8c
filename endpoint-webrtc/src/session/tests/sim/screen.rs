//! Plays what one media section receives, as strictly as a decoder would.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Range;
use std::time::{Duration, SystemTime};

use str0m::rtp::RtpPacket;

use super::encoder::Label;

/// How long a player waits for retransmissions before it asks for a keyframe.
const PATIENCE: Duration = Duration::from_secs(1);

/// A frame that was decoded, or a packet of audio.
#[derive(Clone, Debug)]
pub(crate) struct Played {
    /// Since the simulation began.
    pub(crate) at: Duration,
    pub(crate) label: Label,
    pub(crate) timestamp: u64,
    /// How its payload begins.
    pub(crate) descriptor: [u8; 6],
    /// When it was captured, by the last sender report, less when it really was. In seconds, from
    /// an origin that all sections share.
    pub(crate) reported_offset: Option<f64>,
}

#[derive(Default)]
pub(crate) struct Screen {
    pub(crate) played: Vec<Played>,
    pub(crate) sequences: BTreeSet<u64>,
    pub(crate) packets_without_media: usize,
    /// The frames that have begun to arrive, by timestamp, with the parts that have.
    waiting: BTreeMap<u64, (Played, HashSet<u32>)>,
    /// Whole frames that were never played, for want of one that they refer to.
    pub(crate) undecodable: usize,
    decoded: HashSet<(u32, u32)>,
    report: Option<(SystemTime, u32)>,
    asked_at: Duration,
}

impl Screen {
    pub(super) fn sender_report(&mut self, wall: SystemTime, timestamp: u32) {
        self.report = Some((wall, timestamp));
    }

    /// Says whether to ask for a keyframe.
    pub(super) fn receive(&mut self, packet: &RtpPacket, at: Duration) -> bool {
        self.sequences.insert(*packet.seq_no);
        let Some(label) = Label::read(&packet.payload) else {
            self.packets_without_media += 1;
            return false;
        };
        let timestamp = packet.time.numer();
        if self.played.last().is_some_and(|last| timestamp <= last.timestamp) {
            return false;
        }
        let reported_offset = self.report.map(|(wall, reported)| {
            let ticks = (timestamp as u32).wrapping_sub(reported).cast_signed();
            let wall = wall.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs_f64();
            wall + f64::from(ticks) / f64::from(packet.time.denom()) - label.captured.as_secs_f64()
        });
        let descriptor = *packet.payload.first_chunk().unwrap();
        let frame = Played { at, label, timestamp, descriptor, reported_offset };
        let (frame, parts) = self.waiting.entry(timestamp).or_insert((frame, HashSet::new()));
        let identity = |label: Label| (label.encoder, label.frame);
        assert_eq!(identity(frame.label), identity(label), "two frames have one timestamp");
        parts.insert(label.part);
        self.decode(at);

        let stuck_since = self.waiting.first_key_value().map(|(_, (frame, _))| frame.at);
        let asks = stuck_since.is_some_and(|since| at >= since.max(self.asked_at) + PATIENCE);
        self.asked_at = if asks { at } else { self.asked_at };
        asks
    }

    fn decode(&mut self, at: Duration) {
        let is_whole =
            |(frame, parts): &(Played, HashSet<u32>)| parts.len() == frame.label.parts as usize;
        while let Some((frame, _)) = self.waiting.values().find(|waiting| {
            let label = waiting.0.label;
            let has = |frame: &u32| self.decoded.contains(&(label.encoder, *frame));
            is_whole(waiting) && (label.is_keyframe() || label.refers_to.iter().all(has))
        }) {
            let frame = Played { at, ..frame.clone() };
            let later = self.waiting.split_off(&(frame.timestamp + 1));
            let passed = std::mem::replace(&mut self.waiting, later);
            self.undecodable += passed.values().filter(|each| is_whole(each)).count() - 1;
            if frame.label.is_keyframe() {
                self.decoded.clear();
            }
            self.decoded.insert((frame.label.encoder, frame.label.frame));
            self.played.push(frame);
        }
    }

    pub(crate) fn during(&self, span: Range<Duration>) -> impl Iterator<Item = &Played> + Clone {
        self.played.iter().filter(move |played| span.contains(&played.at))
    }

    /// The heights of the pictures in `span`, each once for each time that it was switched to.
    pub(crate) fn heights(&self, span: Range<Duration>) -> Vec<u32> {
        let mut heights: Vec<_> = self.during(span).map(|played| played.label.height).collect();
        heights.dedup();
        heights
    }

    /// The longest time in `span` with nothing new.
    pub(crate) fn longest_stall(&self, span: Range<Duration>) -> Duration {
        let times = self.during(span.clone()).map(|played| played.at);
        let pairs = [span.start].into_iter().chain(times.clone()).zip(times.chain([span.end]));
        pairs.map(|(from, to)| to - from).max().unwrap()
    }

    pub(crate) fn frame_rate(&self, span: Range<Duration>) -> f64 {
        self.during(span.clone()).count() as f64 / (span.end - span.start).as_secs_f64()
    }

    /// The longest that anything in `span` took from its capture.
    pub(crate) fn longest_delay(&self, span: Range<Duration>) -> Duration {
        self.during(span).map(|played| played.at - played.label.captured).max().unwrap()
    }

    /// Checks that nothing was lost, and that all that was sent could be decoded.
    #[track_caller]
    pub(crate) fn assert_seamless(&self) {
        let (first, last) = (self.sequences.first().unwrap(), self.sequences.last().unwrap());
        assert_eq!(self.sequences.len() as u64, last - first + 1, "gaps in the sequence");
        assert_eq!(self.undecodable, 0);
        assert!(self.waiting.len() <= 1, "{} frames are stuck", self.waiting.len());
    }
}
