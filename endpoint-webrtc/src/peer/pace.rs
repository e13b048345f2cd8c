//! How fast one peer may send messages.

use std::time::Duration;

use tokio::time::Instant;

use super::protocol::{Code, Fault};

/// That makes 250 kB a second.
const BYTE_COST: Duration = Duration::from_micros(4);
const READ_AHEAD: Duration = Duration::from_secs(3);
/// Longer, so that a client which follows each message with a ping is slowed and never refused.
const RELAY_AHEAD: Duration = Duration::from_secs(4);

/// All messages are read at up to twice the rate. Those that go on to others are refused above it.
pub(super) struct Pace {
    rate: u32,
    /// When all that has been read will have been earned, and all that has been relayed.
    read_by: Instant,
    relayed_by: Instant,
}

impl Pace {
    pub(super) fn new(rate: u32) -> Self {
        Self { rate, read_by: Instant::now(), relayed_by: Instant::now() }
    }

    /// When to read again, if not at once.
    pub(super) fn pause_until(&self) -> Option<Instant> {
        (self.read_by > Instant::now() + READ_AHEAD).then(|| self.read_by - READ_AHEAD)
    }

    pub(super) fn note_read(&mut self, length: usize) {
        let cost = self.interval() / 2 + BYTE_COST * length.min(1 << 20) as u32;
        self.read_by = self.read_by.max(Instant::now()) + cost;
    }

    pub(super) fn allow_relaying(&mut self) -> Result<(), Fault> {
        let relayed_by = self.relayed_by.max(Instant::now()) + self.interval();
        if relayed_by > Instant::now() + RELAY_AHEAD {
            let why = format!("the limit of {} messages a second is reached", self.rate);
            return Err(Fault::new(Code::TooFast, why));
        }
        self.relayed_by = relayed_by;
        Ok(())
    }

    fn interval(&self) -> Duration {
        Duration::from_secs(1) / self.rate
    }
}
