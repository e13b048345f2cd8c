//! One direction of a network path.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// IP and UDP.
const HEADERS: u64 = 28;

pub(crate) struct Link {
    /// Bits a second.
    pub(crate) rate: u64,
    /// A datagram that would wait longer than this is dropped.
    pub(crate) queue: Duration,
    pub(crate) delay: Duration,
    /// The share of datagrams that is lost at random.
    pub(crate) loss: f64,
    random: fastrand::Rng,
    busy_until: Instant,
    in_flight: VecDeque<(Instant, Vec<u8>)>,
}

impl Link {
    pub(super) fn new(rate: u64, now: Instant) -> Self {
        let mut random = fastrand::Rng::new();
        Self {
            rate,
            queue: Duration::from_millis(random.u64(150..400)),
            delay: Duration::from_millis(random.u64(10..40)),
            loss: 0.0,
            random,
            busy_until: now,
            in_flight: VecDeque::new(),
        }
    }

    pub(super) fn send(&mut self, datagram: &[u8], now: Instant) {
        let start = self.busy_until.max(now);
        if start - now > self.queue || self.random.f64() < self.loss {
            return;
        }
        let bits = 8 * (datagram.len() as u64 + HEADERS);
        self.busy_until = start + Duration::from_nanos(bits * 1_000_000_000 / self.rate);
        self.in_flight.push_back((self.busy_until + self.delay, datagram.to_vec()));
    }

    /// Carries nothing for a moment, as Wi-Fi does.
    pub(crate) fn stall(&mut self, time: Duration) {
        self.busy_until = self.busy_until.max(super::now()) + time;
    }

    pub(super) fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.front().map(|(at, _)| *at)
    }

    pub(super) fn receive(&mut self, now: Instant) -> Option<Vec<u8>> {
        self.in_flight.pop_front_if(|(at, _)| *at <= now).map(|(_, datagram)| datagram)
    }
}
