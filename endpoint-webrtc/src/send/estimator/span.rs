//! How fast a run of packets left, and how fast it arrived.

use crate::send::time::{Micros, bitrate};
use crate::send::twcc::Outcome;

/// The packets after one that has arrived.
#[derive(Clone, Copy)]
pub(super) struct Span {
    departure: Micros,
    arrival: Micros,
    sent: usize,
    received: usize,
    /// The departure of the last to arrive.
    last_burst: Micros,
}

/// A span up to the first packet of a burst. Later ones wait for their own burst on any link.
#[derive(Clone, Copy)]
pub(super) struct Passage {
    sent: usize,
    received: usize,
    pub(super) sending: Micros,
    pub(super) arriving: Micros,
}

impl Span {
    pub(super) fn after(departure: Micros, arrival: Micros) -> Self {
        Self { departure, arrival, sent: 0, received: 0, last_burst: departure }
    }

    /// Gives the passage so far, if this packet is the first to arrive of its burst.
    pub(super) fn take(&mut self, outcome: Outcome) -> Option<Passage> {
        self.sent += outcome.size;
        let arriving = outcome.arrival? - self.arrival;
        self.received += outcome.size;
        let (sent, received) = (self.sent, self.received);
        (std::mem::replace(&mut self.last_burst, outcome.departure) != outcome.departure).then_some(
            Passage { sent, received, sending: outcome.departure - self.departure, arriving },
        )
    }
}

impl Passage {
    pub(super) fn offered(self) -> u64 {
        bitrate(self.sent, self.sending)
    }

    pub(super) fn delivered(self) -> u64 {
        bitrate(self.received, self.arriving)
    }

    /// Whether it took clearly longer to arrive than to leave.
    pub(super) fn has_queued(self) -> bool {
        self.arriving > self.sending + self.sending / 7
    }
}
