//! Transport-wide sequence numbers, and what the peer's feedback says became of each packet
//! (draft-holmer-rmcat-transport-wide-cc-extensions-01).

use std::collections::VecDeque;

use rtcp_types::{Twcc, TwccPacketStatus};

use super::time::{MILLISECOND, Micros};

/// Seconds of video, for a peer whose feedback is late or never comes.
const MOST_UNREPORTED: usize = 2_048;
/// The room that is kept of what a probe needed.
const USUALLY_UNREPORTED: usize = 128;
/// The units of a report's times (§3.1).
const REFERENCE_TICK: Micros = 64 * MILLISECOND;
const DELTA_TICK: Micros = 250;

/// What became of a packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outcome {
    pub(super) departure: Micros,
    /// On the peer's clock; `None` if it was lost.
    pub(super) arrival: Option<Micros>,
    pub(super) size: usize,
}

/// The packets that no report has covered yet.
#[derive(Default)]
pub(super) struct Departures {
    /// The number of the first.
    oldest: u16,
    unreported: VecDeque<(Micros, usize)>,
    probe_sequence: u16,
}

impl Departures {
    pub(super) fn next_number(&self) -> u16 {
        self.oldest.wrapping_add(self.unreported.len() as u16)
    }

    pub(super) fn next_probe(&mut self) -> u16 {
        self.probe_sequence = self.probe_sequence.wrapping_add(1);
        self.probe_sequence
    }

    pub(super) fn add(&mut self, departure: Micros, size: usize) {
        if self.unreported.len() == MOST_UNREPORTED {
            self.pass(1);
        }
        self.unreported.push_back((departure, size));
    }

    /// Gives each packet that `report` is the first to cover, in the order of sending. Those that
    /// it passes over were in a report that got lost, and count for nothing.
    pub(super) fn match_with(&mut self, report: &Twcc, mut take: impl FnMut(Outcome)) {
        let mut time = Micros::from(report.reference_time()) * REFERENCE_TICK;
        // A few bytes can claim 65,535 losses.
        for (number, status) in report.packets().map_while(Result::ok).take(2 * MOST_UNREPORTED) {
            let arrival = match status {
                TwccPacketStatus::NotReceived => None,
                TwccPacketStatus::Received { delta } => {
                    time += Micros::from(delta) * DELTA_TICK;
                    Some(time)
                }
            };
            let place = usize::from(number.wrapping_sub(self.oldest));
            if let Some(&(departure, size)) = self.unreported.get(place) {
                self.pass(place + 1);
                take(Outcome { departure, arrival, size });
            }
        }
        if self.unreported.len() < USUALLY_UNREPORTED / 2 {
            self.unreported.shrink_to(USUALLY_UNREPORTED);
        }
    }

    fn pass(&mut self, count: usize) {
        for _ in 0..count {
            self.unreported.pop_front();
        }
        self.oldest = self.oldest.wrapping_add(count as u16);
    }
}
