//! What a server spent, and what its WebRTC clients got, over some seconds.

use std::ops::Range;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};
use tympan_integration::wait_until;

use super::Client;
use crate::Bench;
use crate::results::{Run, Subject, percentile};
use crate::servers::Server;
use crate::system::{self, Cost, Usage};

/// A frame that takes longer than this does not count as delivered.
const LAST_CALL: Duration = Duration::from_secs(2);
const LEAST_PERCENT_DELIVERED: f64 = 99.9;

pub(crate) struct Measurement {
    subject: Subject,
    pub(crate) server: Cost,
    pub(crate) load: Cost,
    load_drops: u64,
    /// Frames sent, times those who should get each.
    expected: usize,
    /// In milliseconds, of each whole frame at each receiver.
    delays: Vec<f64>,
    /// That arrived while the CPU was measured, whether or not their frames were whole.
    packets: u64,
}

impl Measurement {
    /// Measures after a warm-up. Each frame that one of `clients` sends is for `audience` others.
    pub(crate) async fn take(
        bench: &Bench,
        server: &Server,
        clients: &[Client],
        audience: usize,
    ) -> Self {
        let ports: Vec<_> = clients.iter().map(|client| client.port).collect();
        sleep(bench.warm_up()).await;
        let drops_before = system::drops(&ports);
        let packets = || clients.iter().map(|it| it.log.borrow().packets).sum::<u64>();
        let packets_before = packets();
        let (start, server_before, load_before) = (Instant::now(), server.usage(), Usage::own());
        sleep(bench.span()).await;
        let (span, server_after, load_after) =
            (start..Instant::now(), server.usage(), Usage::own());
        let packets = packets() - packets_before;

        let (expected, delays) = await_frames(clients, &span, audience).await;
        Self {
            subject: server.subject,
            server: server_after.since(&server_before),
            load: load_after.since(&load_before),
            load_drops: system::drops(&ports) - drops_before,
            expected,
            delays,
            packets,
        }
    }

    pub(crate) fn percent_delivered(&self) -> f64 {
        100.0 * self.delays.len() as f64 / self.expected as f64
    }

    pub(crate) fn has_delivered(&self) -> bool {
        self.percent_delivered() >= LEAST_PERCENT_DELIVERED
    }

    pub(crate) fn is_load_full(&self) -> bool {
        self.load_drops > 0 || self.load.is_full()
    }

    pub(crate) fn micros_per_packet(&self) -> f64 {
        self.server.cpu.as_secs_f64() * 1e6 / self.packets as f64
    }

    /// In milliseconds.
    pub(crate) fn delay(&mut self, rank: usize) -> f64 {
        percentile(&mut self.delays, rank).unwrap_or(f64::NAN)
    }

    /// A peer that loses frames still counts, so that we are never compared with nobody.
    pub(crate) fn run<'a>(&self, bench: &'a mut Bench) -> Run<'a> {
        (bench.results.run_of(self.subject))
            .doubt(
                !self.has_delivered() && self.subject == Subject::Tympan,
                "it delivered too few frames",
            )
            .doubt(self.load_drops > 0, "the load dropped packets")
            .doubt_load(self.load)
    }
}

/// The share of the frames of `span` that did not reach the viewers, who follow the publisher.
pub(crate) async fn percent_lost(clients: &[Client], span: &Range<Instant>) -> f64 {
    let (expected, delays) = await_frames(clients, span, clients.len() - 1).await;
    100.0 - 100.0 * delays.len() as f64 / expected as f64
}

/// How many frames should arrive of those that were sent in `span`, and the delays of those that do.
async fn await_frames(
    clients: &[Client],
    span: &Range<Instant>,
    audience: usize,
) -> (usize, Vec<f64>) {
    let sent = |it: &Client| it.log.borrow().sent.iter().filter(|at| span.contains(*at)).count();
    let expected = clients.iter().map(sent).sum::<usize>() * audience;
    let all_came = async || delivered(clients, span).len() >= expected;
    _ = timeout(LAST_CALL, wait_until("the last frames", all_came)).await;
    (expected, delivered(clients, span))
}

/// The delays of the frames that were sent in `span`.
fn delivered(clients: &[Client], span: &Range<Instant>) -> Vec<f64> {
    let mut delays = Vec::new();
    for client in clients {
        for frame in &client.log.borrow().received {
            let delay = frame.arrived - frame.sent;
            if span.contains(&frame.sent) && delay <= LAST_CALL {
                delays.push(delay.as_secs_f64() * 1e3);
            }
        }
    }
    delays
}
