//! Admits newcomers by the measured load of the forwarding threads.
//!
//! A newcomer's load shows only after some seconds, so until then its packets are reserved. One
//! that does not fit beside the reservations waits for the measurements to catch up, and one that
//! does not fit the measured load is refused. This takes the time as an argument.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use tympan_engine::{Kind, Track};
use tympan_rooms::{Holder, Peer};

use crate::forward::Reading;

/// How busy a thread may become. The rest is for keyframes, retransmissions and rising bit rates.
const LIMIT: f64 = 0.7;
/// The same for a publisher, whom viewers must not keep out.
const PUBLISHERS_LIMIT: f64 = 0.85;
/// Below this, a transport that has been refusing has recovered.
const RECOVERED: f64 = 0.55;
/// The share of the spare time that one holder's burst may reserve.
const HOLDERS_SHARE: f64 = 0.75;
/// Time to connect, to get a keyframe, and for the meter to follow.
const RESERVATION: Duration = Duration::from_millis(3_500);
/// How long a newcomer waits for measurements.
const PATIENCE: Duration = Duration::from_secs(15);
/// The seconds that a packet is taken to cost, until a thread has enough of them to tell.
const ASSUMED_COST: f64 = 15e-6;
const TELLING_PACKET_RATE: f64 = 5_000.0;

const AUDIO_PACKET_RATE: f64 = 50.0;
/// That of 2.5 Mbit/s.
const USUAL_VIDEO_PACKET_RATE: f64 = 290.0;

/// How busy a [`Transport`](super::Transport) is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// The share of the last second that its forwarding threads worked, on average, from 0 to 1.
    pub busy: f64,
    /// Whether it is refusing newcomers.
    pub is_overloaded: bool,
    /// How many it has refused for its load since it began.
    pub refusals: u64,
}

/// A session that asks for a forwarding thread.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Newcomer {
    pub(crate) holder: Option<Holder>,
    is_publisher: bool,
    packet_rate: f64,
}

impl Newcomer {
    /// One that is taken to send or receive a usual stream.
    pub(crate) fn new(holder: Option<Holder>, is_publisher: bool) -> Self {
        Self { holder, is_publisher, packet_rate: AUDIO_PACKET_RATE + USUAL_VIDEO_PACKET_RATE }
    }

    pub(crate) fn of(peer: &Peer) -> Self {
        Self::new(peer.holder(), peer.is_publisher())
    }

    /// The same, when it is known which tracks it will be sent.
    pub(crate) fn receiving<'a>(self, tracks: impl IntoIterator<Item = &'a Track>) -> Self {
        let sent = if self.is_publisher { self.packet_rate } else { 0.0 };
        let received: f64 = tracks.into_iter().map(packet_rate).sum();
        // A handshake is work too.
        Self { packet_rate: (sent + received).max(AUDIO_PACKET_RATE), ..self }
    }
}

fn packet_rate(track: &Track) -> f64 {
    /// Payloads have up to 1,200 bytes, and the last of each of 30 frames is short.
    const BITS: f64 = 9_600.0;
    const SHORT_PACKETS: f64 = 30.0;
    match track.variants().iter().map(|variant| variant.bitrate()).max() {
        _ if track.kind() == Kind::Audio => AUDIO_PACKET_RATE,
        _ if track.kind() != Kind::Video => 0.0,
        Some(bitrate @ 1..) => bitrate as f64 / BITS + SHORT_PACKETS,
        _ => USUAL_VIDEO_PACKET_RATE,
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    /// To this thread, where it counts until it [leaves](Admission::leave).
    Admit(usize),
    Wait,
    Refuse,
}

pub(super) struct Admission {
    threads: Vec<Thread>,
    /// Oldest first, each with its end and its thread.
    reservations: VecDeque<(Instant, usize, Newcomer)>,
    reserving: HashMap<Option<Holder>, usize>,
    is_overloaded: bool,
    refusals: u64,
}

#[derive(Clone, Default)]
struct Thread {
    sessions: usize,
    reservations: usize,
    reserved_packet_rate: f64,
}

impl Admission {
    pub(super) fn new(threads: usize) -> Self {
        Self {
            threads: vec![Thread::default(); threads],
            reservations: VecDeque::new(),
            reserving: HashMap::new(),
            is_overloaded: false,
            refusals: 0,
        }
    }

    /// Judges a newcomer that has `waited` so far. `readings` has one for each thread.
    pub(super) fn decide(
        &mut self,
        newcomer: Newcomer,
        waited: Duration,
        readings: &[Reading],
        now: Instant,
    ) -> Verdict {
        self.update(readings, now);
        if let Some(index) = self.thread_for(newcomer, readings) {
            let thread = &mut self.threads[index];
            thread.sessions += 1;
            thread.reservations += 1;
            thread.reserved_packet_rate += newcomer.packet_rate;
            *self.reserving.entry(newcomer.holder).or_default() += 1;
            self.reservations.push_back((now + RESERVATION, index, newcomer));
            return Verdict::Admit(index);
        }
        // With reservations pending, the load may be only their handshakes.
        if !self.is_overloaded && !self.reservations.is_empty() && waited < PATIENCE {
            return Verdict::Wait;
        }
        self.is_overloaded = least_busy(readings) > RECOVERED;
        self.refusals += 1;
        Verdict::Refuse
    }

    /// Refuses, before any work is spent on it, a newcomer that stands no chance.
    pub(super) fn turns_away(
        &mut self,
        newcomer: Newcomer,
        readings: &[Reading],
        now: Instant,
    ) -> bool {
        self.update(readings, now);
        let is_hopeless = self.is_overloaded && self.thread_for(newcomer, readings).is_none();
        self.refusals += u64::from(is_hopeless);
        is_hopeless
    }

    pub(super) fn leave(&mut self, thread: usize) {
        self.threads[thread].sessions -= 1;
    }

    pub(super) fn load(&mut self, readings: &[Reading], now: Instant) -> Load {
        self.update(readings, now);
        let busy = readings.iter().map(|reading| reading.busy).sum::<f64>() / readings.len() as f64;
        Load { busy, is_overloaded: self.is_overloaded, refusals: self.refusals }
    }

    fn update(&mut self, readings: &[Reading], now: Instant) {
        self.is_overloaded &= least_busy(readings) > RECOVERED;
        while let Some((_, index, newcomer)) =
            self.reservations.pop_front_if(|(end, ..)| *end <= now)
        {
            self.threads[index].reservations -= 1;
            self.threads[index].reserved_packet_rate -= newcomer.packet_rate;
            if let Some(count @ 2..) = self.reserving.remove(&newcomer.holder) {
                self.reserving.insert(newcomer.holder, count - 1);
            }
        }
    }

    /// Of the threads that have room, the one with the fewest sessions.
    fn thread_for(&self, newcomer: Newcomer, readings: &[Reading]) -> Option<usize> {
        let limit = if newcomer.is_publisher { PUBLISHERS_LIMIT } else { LIMIT };
        let share = if self.reserving.contains_key(&newcomer.holder) { HOLDERS_SHARE } else { 1.0 };
        let has_room = |thread: &Thread, Reading { busy, packet_rate }: Reading| {
            let cost =
                if packet_rate > TELLING_PACKET_RATE { busy / packet_rate } else { ASSUMED_COST };
            let wanted = (thread.reserved_packet_rate + newcomer.packet_rate) * cost;
            // However much one newcomer wants, an estimate alone must not keep it out.
            wanted <= (limit - busy) * share || thread.reservations == 0 && busy <= RECOVERED
        };
        let threads = self.threads.iter().zip(readings).enumerate();
        let roomy = threads.filter(|(_, (thread, reading))| has_room(thread, **reading));
        roomy.min_by_key(|(_, (thread, _))| thread.sessions).map(|(index, _)| index)
    }
}

fn least_busy(readings: &[Reading]) -> f64 {
    readings.iter().map(|reading| reading.busy).fold(1.0, f64::min)
}
