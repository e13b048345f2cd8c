//! One direction of a network path.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::tcp::{Download, SEGMENT};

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
    /// How many are lost in a row, on average.
    pub(crate) loss_run: f64,
    /// What it has been given since this was set.
    pub(crate) recording: Option<Vec<Vec<u8>>>,
    is_losing: bool,
    download: Option<Download>,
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
            loss_run: 1.0,
            recording: None,
            is_losing: false,
            download: None,
            random,
            busy_until: now,
            in_flight: VecDeque::new(),
        }
    }

    pub(super) fn send(&mut self, datagram: &[u8], now: Instant) {
        self.run_download(now);
        self.recording.iter_mut().for_each(|recording| recording.push(datagram.to_vec()));
        if let Some(arrival) = self.carry(datagram.len(), now) {
            self.in_flight.push_back((arrival, datagram.to_vec()));
        }
    }

    /// Delivers a datagram whatever the link is like.
    pub(crate) fn inject(&mut self, datagram: Vec<u8>) {
        self.in_flight.push_back((super::now() + self.delay, datagram));
    }

    /// When it arrives, if it does.
    fn carry(&mut self, size: usize, now: Instant) -> Option<Instant> {
        // Gilbert's model, in which each datagram may end a run, or else begin one.
        let goes_on = self.is_losing && self.random.f64() * self.loss_run >= 1.0;
        self.is_losing = goes_on || self.random.f64() * self.loss_run < self.loss;
        let start = self.busy_until.max(now);
        if start - now > self.queue || self.is_losing {
            return None;
        }
        let bits = 8 * (size as u64 + HEADERS);
        self.busy_until = start + Duration::from_nanos(bits * 1_000_000_000 / self.rate);
        Some(self.busy_until + self.delay)
    }

    pub(crate) fn start_download(&mut self) {
        self.download = Some(Download::new(super::now()));
    }

    pub(crate) fn stop_download(&mut self) {
        self.download = None;
    }

    /// In bytes.
    pub(crate) fn downloaded(&self) -> usize {
        self.download.as_ref().map_or(0, |download| download.delivered)
    }

    fn run_download(&mut self, now: Instant) {
        let Some(mut download) = self.download.take() else { return };
        while let Some((at, segments)) = download.hear(now) {
            for _ in 0..segments {
                let has_arrived = self.carry(SEGMENT, at).is_some();
                download
                    .in_flight
                    .push_back((self.busy_until.max(at) + 2 * self.delay, has_arrived));
            }
        }
        self.download = Some(download);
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
