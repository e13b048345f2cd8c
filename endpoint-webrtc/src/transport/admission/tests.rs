//! Crowds on a simulated thread, whose meter is the real one.

use std::ops::Range;

use tympan_rooms::{Join, Purpose, Rooms};

use super::*;
use crate::forward::Meter;

const STEP: Duration = Duration::from_millis(10);

struct Sim {
    admission: Admission,
    meter: Meter,
    now: Instant,
    random: fastrand::Rng,
    /// The seconds that a packet costs.
    cost: f64,
    /// Each session's packet rate, and when that begins.
    sessions: Vec<(f64, Instant)>,
    waiting: Vec<(Newcomer, Instant)>,
    refused: usize,
    packets: f64,
    /// The seconds of work that the thread is behind.
    backlog: f64,
    longest_backlog: f64,
}

fn viewer(packet_rate: f64) -> Newcomer {
    Newcomer { holder: None, is_publisher: false, packet_rate }
}

impl Sim {
    fn new(cost: f64) -> Self {
        Self {
            admission: Admission::new(1),
            meter: Meter::default(),
            now: Instant::now(),
            random: fastrand::Rng::with_seed(1),
            cost,
            sessions: Vec::new(),
            waiting: Vec::new(),
            refused: 0,
            packets: 0.0,
            backlog: 0.0,
            longest_backlog: 0.0,
        }
    }

    fn ask(&mut self, newcomer: Newcomer, waited: Duration) -> Verdict {
        self.admission.decide(newcomer, waited, &[self.meter.read(self.now)], self.now)
    }

    fn load(&mut self) -> Load {
        self.admission.load(&[self.meter.read(self.now)], self.now)
    }

    /// Lets `count` come, evenly over these steps, and runs on until none waits.
    fn crowd(&mut self, newcomer: Newcomer, count: usize, steps: usize) {
        for step in 0..steps {
            let Range { start, end } = count * step / steps..count * (step + 1) / steps;
            self.waiting.extend((start..end).map(|_| (newcomer, self.now)));
            self.step();
        }
        while !self.waiting.is_empty() {
            self.step();
        }
    }

    fn run(&mut self, seconds: u32) {
        (0..100 * seconds).for_each(|_| self.step());
    }

    fn step(&mut self) {
        for (newcomer, since) in std::mem::take(&mut self.waiting) {
            match self.ask(newcomer, self.now - since) {
                Verdict::Admit(_) => {
                    // A handshake, and then the wait for a keyframe.
                    self.backlog += 1e-3;
                    let start = self.now + Duration::from_millis(self.random.u64(100..2_000));
                    self.sessions.push((newcomer.packet_rate, start));
                }
                Verdict::Wait => self.waiting.push((newcomer, since)),
                Verdict::Refuse => self.refused += 1,
            }
        }
        let flowing = self.sessions.iter().filter(|(_, start)| *start <= self.now);
        let packets = flowing.map(|(rate, _)| rate).sum::<f64>() * STEP.as_secs_f64();
        self.packets += packets;
        self.backlog += packets * self.cost;
        self.longest_backlog = self.longest_backlog.max(self.backlog);
        let worked = self.backlog.min(STEP.as_secs_f64());
        self.backlog -= worked;
        self.meter.update(true, self.packets as u64, self.now);
        self.meter.update(false, self.packets as u64, self.now + Duration::from_secs_f64(worked));
        self.now += STEP;
    }
}

#[test]
fn a_crowd_fills_a_thread_and_no_more_however_fast_it_comes() {
    // From a machine that is twice as fast as is assumed, to one that is nearly half as fast.
    for cost in [7e-6, 15e-6, 26e-6] {
        for steps in [1, 100, 3_000] {
            let mut sim = Sim::new(cost);
            sim.crowd(viewer(290.0), 900, steps);
            sim.run(5);
            let load = sim.load();
            assert!((0.6..0.92).contains(&load.busy), "{cost} {steps}: {load:?}");
            assert!(sim.longest_backlog < 0.2, "{cost} {steps}: {}", sim.longest_backlog);
            assert!(load.is_overloaded && load.refusals == sim.refused as u64);
            assert_eq!(sim.sessions.len() + sim.refused, 900);
        }
    }
}

#[test]
fn a_storm_that_fits_is_not_refused() {
    for (packet_rate, cost) in [(50.0, 15e-6), (80.0, 12e-6), (290.0, 4e-6)] {
        let mut sim = Sim::new(cost);
        sim.crowd(viewer(packet_rate), 500, 1);
        assert_eq!((sim.refused, sim.load().is_overloaded), (0, false), "{packet_rate}");
    }
}

#[test]
fn a_full_thread_refuses_at_once_takes_a_publisher_and_recovers() {
    let mut sim = Sim::new(10e-6);
    sim.crowd(viewer(290.0), 900, 100);
    sim.run(5);
    sim.crowd(viewer(290.0), 20, 1);
    let readings = [sim.meter.read(sim.now)];
    assert!(sim.admission.turns_away(viewer(290.0), &readings, sim.now));
    assert_eq!(sim.ask(viewer(290.0), Duration::ZERO), Verdict::Refuse);
    assert_eq!(sim.ask(Newcomer::new(None, true), Duration::ZERO), Verdict::Admit(0));

    sim.sessions.truncate(100);
    sim.run(1);
    assert!(!sim.load().is_overloaded);
    assert_eq!(sim.ask(viewer(290.0), Duration::ZERO), Verdict::Admit(0));
}

#[tokio::test]
async fn one_tokens_burst_holds_nobody_else_up() {
    let rooms = Rooms::new();
    let with = async |token| {
        let member = rooms.join("r", Join::new(Purpose::Watch).credentials(token)).await.unwrap();
        Newcomer::of(&member.peer())
    };
    let (mut sim, greedy, other) = (Sim::new(10e-6), with("greedy").await, with("other").await);
    while sim.ask(greedy, Duration::ZERO) != Verdict::Wait {}
    assert_eq!(sim.ask(other, Duration::ZERO), Verdict::Admit(0));
    assert_eq!(sim.ask(greedy, PATIENCE), Verdict::Refuse);
    assert!(!sim.load().is_overloaded);
}

#[test]
fn a_newcomer_goes_to_a_thread_with_room_and_then_to_the_emptiest() {
    let (mut admission, now) = (Admission::new(3), Instant::now());
    let readings = [0.9, 0.3, 0.1].map(|busy| Reading { busy, packet_rate: busy * 1e5 });
    let threads = [(); 4].map(|()| admission.decide(viewer(290.0), Duration::ZERO, &readings, now));
    assert_eq!(threads, [1, 2, 1, 2].map(Verdict::Admit));
}
