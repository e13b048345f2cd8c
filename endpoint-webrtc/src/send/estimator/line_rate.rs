//! The rate of the slowest link itself, whoever else uses it. Packets that leave together stay
//! together in its queue, and arrive as far apart as it takes to carry each.

use crate::send::time::{Micros, bitrate};
use crate::send::twcc::Outcome;

/// With each so many bytes, the earlier ones count half.
const MEMORY: usize = 8_000;

#[derive(Default)]
pub(super) struct LineRate {
    /// The departure and arrival of the packet before.
    previous: Option<(Micros, Micros)>,
    bytes: usize,
    time: Micros,
}

impl LineRate {
    pub(super) fn take(&mut self, outcome: Outcome) {
        let this = outcome.arrival.map(|arrival| (outcome.departure, arrival));
        if let (Some(before), Some(this)) = (std::mem::replace(&mut self.previous, this), this)
            && before.0 == this.0
        {
            self.bytes += outcome.size;
            self.time += (this.1 - before.1).max(0);
            if self.bytes > 2 * MEMORY {
                (self.bytes, self.time) = (self.bytes / 2, self.time / 2);
            }
        }
    }

    pub(super) fn get(&self) -> Option<u64> {
        (self.bytes >= MEMORY / 2).then(|| bitrate(self.bytes, self.time))
    }
}
