//! A connection after its handshake.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::crypto::{BOTH, EVEN, Keys};
use super::handshake::{KM_REQUEST, KM_RESPONSE, MTU};
use super::packet::{
    self, HEADER_SIZE, Packet, Sequence, from_words, read_losses, words, write_losses,
};
use super::receiver::{Delivery, Receiver};
use super::sender::Sender;
use crate::ts::PACKET_SIZE;

/// Packets are acknowledged and delivered in batches, which is far cheaper than waking for each.
const TICK: Duration = Duration::from_millis(20);
const KEEP_ALIVE: Duration = Duration::from_secs(1);
const PEER_TIMEOUT: Duration = Duration::from_secs(5);
/// Until it has been measured (§4.10).
const FIRST_ROUND_TRIP: Duration = Duration::from_millis(100);
/// No key encrypts more packets, so that no counter comes twice (§6.1.6).
const KEY_LIFE: u32 = if cfg!(test) { 5_000 } else { 1 << 24 };
/// IPv6's and UDP's.
const LOWER_HEADERS: usize = 48;

/// What a handshake has settled.
#[derive(Clone)]
pub(crate) struct Terms {
    pub(crate) peer_socket: u32,
    /// Of both directions.
    pub(crate) first_sequence: Sequence,
    pub(crate) latency: Duration,
    pub(crate) mtu: u32,
    pub(crate) keys: Option<Keys>,
    /// When our handshake's timestamp was zero.
    pub(crate) began: Instant,
    /// What a listener says again if the caller has not heard it.
    pub(crate) conclusion: Option<Vec<u8>>,
}

pub(crate) struct Connection {
    terms: Terms,
    receiver: Receiver,
    sender: Sender,
    /// The keys that we send with, the flag of the one in use, and how many packets that has had.
    own_keys: Option<(Keys, u8, u32)>,
    /// When the next key was last announced, until the peer confirms it.
    announced: Option<Instant>,
    message: u32,
    round_trip: Duration,
    least_round_trip: Duration,
    /// The latest ACKs, by their numbers.
    acks: VecDeque<(u32, Instant)>,
    acknowledged: Sequence,
    control: Vec<Vec<u8>>,
    heard: Instant,
    spoke: Instant,
    next_tick: Instant,
    pub(crate) is_shut_down: bool,
}

impl Connection {
    pub(crate) fn new(terms: Terms, now: Instant) -> Self {
        Self {
            receiver: Receiver::new(terms.first_sequence, terms.latency),
            sender: Sender::new(terms.first_sequence, terms.latency, now),
            own_keys: terms.keys.clone().map(|keys| (keys, EVEN, 0)),
            announced: None,
            message: 0,
            round_trip: FIRST_ROUND_TRIP,
            least_round_trip: Duration::MAX,
            acks: VecDeque::new(),
            acknowledged: terms.first_sequence,
            control: Vec::from_iter(terms.conclusion.clone()),
            heard: now,
            spoke: now,
            next_tick: now,
            is_shut_down: false,
            terms,
        }
    }

    pub(crate) fn handle(&mut self, mut datagram: Vec<u8>, arrival: Instant) {
        let Some((_, packet)) = Packet::parse(&datagram) else { return };
        self.heard = arrival;
        match packet {
            Packet::Control { kind, subtype, info, body } => {
                self.handle_control((kind, subtype), info, body, arrival)
            }
            Packet::Data { sequence, key, .. } => {
                datagram.drain(..HEADER_SIZE);
                let is_readable = match &self.terms.keys {
                    Some(keys) => keys.apply(key, sequence, &mut datagram).is_some(),
                    None => key == 0,
                };
                if is_readable {
                    self.receiver.insert(sequence, datagram, arrival);
                }
            }
        }
    }

    fn handle_control(&mut self, kind: (u16, u16), info: u32, body: &[u8], now: Instant) {
        match kind {
            (packet::HANDSHAKE, _) => self.control.extend(self.terms.conclusion.clone()),
            (packet::ACK, _) => {
                let mut fields = words(body);
                fields.next().inspect(|up_to| self.sender.acknowledge(Sequence::new(*up_to)));
                // A light ACK has nothing more, and gets no answer.
                if let Some(round_trip) = fields.next() {
                    self.set_round_trip(Duration::from_micros(round_trip.into()));
                    self.say(Packet::control(packet::ACKACK, info, &[]), now);
                }
            }
            (packet::ACKACK, _) => {
                if let Some(&(_, sent)) = self.acks.iter().find(|(number, _)| *number == info) {
                    let is_first = self.least_round_trip == Duration::MAX;
                    self.set_round_trip(if is_first {
                        now - sent
                    } else {
                        (self.round_trip * 7 + (now - sent)) / 8
                    });
                }
            }
            (packet::NAK, _) => {
                read_losses(body).for_each(|run| self.sender.repeat(run, now, self.round_trip))
            }
            (packet::SHUTDOWN, _) => self.is_shut_down = true,
            (packet::USER_DEFINED, KM_REQUEST)
                if self.terms.keys.as_mut().and_then(|it| it.update(body)).is_some() =>
            {
                self.say(
                    Packet::Control {
                        kind: packet::USER_DEFINED,
                        subtype: KM_RESPONSE,
                        info: 0,
                        body,
                    },
                    now,
                );
            }
            (packet::USER_DEFINED, KM_RESPONSE) => {
                if let Some((keys, flag, used)) = &mut self.own_keys
                    && self.announced.take_if(|_| keys.material() == body).is_some()
                {
                    (*flag, *used) = (*flag ^ BOTH, 0);
                }
            }
            _ => {}
        }
    }

    fn set_round_trip(&mut self, round_trip: Duration) {
        self.round_trip = round_trip.min(PEER_TIMEOUT);
        self.least_round_trip = self.least_round_trip.min(self.round_trip);
    }

    /// Queues whole packets of MPEG-TS.
    pub(crate) fn send(&mut self, bytes: &[u8], now: Instant) {
        let room = (self.terms.mtu.min(MTU) as usize).saturating_sub(LOWER_HEADERS + HEADER_SIZE);
        for payload in bytes.chunks((room / PACKET_SIZE).max(1) * PACKET_SIZE) {
            // They count from 1.
            self.message = self.message % ((1 << 26) - 1) + 1;
            let (sequence, key) =
                (self.sender.next_sequence(), self.own_keys.as_ref().map_or(0, |it| it.1));
            let mut datagram =
                self.write(Packet::Data { sequence, key, message: self.message, payload }, now);
            if let Some((keys, _, used)) = &mut self.own_keys {
                keys.apply(key, sequence, &mut datagram[HEADER_SIZE..]);
                *used += 1;
            }
            self.sender.push(datagram, now);
        }
    }

    /// The next payload or loss that is due.
    pub(crate) fn deliver(&mut self, now: Instant) -> Option<Delivery> {
        self.receiver.pop((!self.is_shut_down).then_some(now))
    }

    /// Whether packets no longer get through in time, so that less should be sent.
    pub(crate) fn is_congested(&self, now: Instant) -> bool {
        self.sender.backlog(now) > self.least_round_trip.min(PEER_TIMEOUT) + self.terms.latency
    }

    pub(crate) fn latency(&self) -> Duration {
        self.terms.latency
    }

    /// Gives `out` what is to be sent now, and returns when to call again.
    pub(crate) fn transmit(
        &mut self,
        now: Instant,
        mut out: impl FnMut(&[u8]),
    ) -> Result<Instant, String> {
        if now - self.heard >= PEER_TIMEOUT {
            return Err(format!("the other end has not been heard for {PEER_TIMEOUT:?}"));
        }
        let losses = self.receiver.losses(now, self.round_trip + TICK / 2);
        if !losses.is_empty() {
            self.say(Packet::control(packet::NAK, 0, &write_losses(&losses)), now);
        }
        if now >= self.next_tick {
            self.acknowledge(now);
            self.refresh_key(now)?;
            if now - self.spoke >= KEEP_ALIVE {
                self.say(Packet::control(packet::KEEP_ALIVE, 0, &[]), now);
            }
            self.next_tick = now + TICK;
        }
        self.control.drain(..).for_each(|datagram| out(&datagram));
        self.sender.transmit(now, &mut out);
        Ok(self.sender.wake().map_or(self.next_tick, |at| at.min(self.next_tick)))
    }

    pub(crate) fn farewell(&self, now: Instant) -> Vec<u8> {
        self.write(Packet::control(packet::SHUTDOWN, 0, &[]), now)
    }

    fn acknowledge(&mut self, now: Instant) {
        let up_to = self.receiver.acknowledged();
        if std::mem::replace(&mut self.acknowledged, up_to) == up_to {
            return;
        }
        let number = self.acks.front().map_or(1, |(number, _)| number % i32::MAX as u32 + 1);
        self.acks.truncate(63);
        self.acks.push_front((number, now));
        // Live mode makes no use of the three rates at its end.
        let round_trip = self.round_trip.as_micros() as u32;
        let body = from_words([
            up_to.word(),
            round_trip,
            round_trip / 4,
            self.receiver.free() as u32,
            0,
            0,
            0,
        ]);
        self.say(Packet::control(packet::ACK, number, &body), now);
    }

    /// Announces the next key until it is confirmed, from halfway through the life of this one.
    fn refresh_key(&mut self, now: Instant) -> Result<(), String> {
        let Some((keys, flag, used)) = self.own_keys.as_mut().filter(|it| it.2 >= KEY_LIFE / 2)
        else {
            return Ok(());
        };
        match self.announced {
            _ if *used >= KEY_LIFE => return Err("the other end takes no new key".into()),
            Some(at) if now - at < self.round_trip + KEEP_ALIVE / 4 => return Ok(()),
            Some(_) => {}
            None => keys.renew(*flag ^ BOTH),
        }
        let body = &keys.material();
        self.announced = Some(now);
        self.say(
            Packet::Control { kind: packet::USER_DEFINED, subtype: KM_REQUEST, info: 0, body },
            now,
        );
        Ok(())
    }

    fn say(&mut self, packet: Packet<'_>, now: Instant) {
        self.spoke = now;
        self.control.push(self.write(packet, now));
    }

    fn write(&self, packet: Packet<'_>, now: Instant) -> Vec<u8> {
        packet.write((now - self.terms.began).as_micros() as u32, self.terms.peer_socket)
    }
}
