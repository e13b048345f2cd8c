//! Finds the limit of a link that drops what is too much, with hardly a queue: a policer.

use crate::send::time::{MILLISECOND, Micros, bitrate};
use crate::send::twcc::Outcome;

/// Loss is heavy above one packet in this many. Radio loses less, and retransmissions take a
/// policer that loses less up to here.
const HEAVY: usize = 5;
/// It must be so in each of several rounds, which one burst of losses is not.
const ROUND: Micros = 400 * MILLISECOND;
const ROUND_PACKETS: usize = 20;
const ROUNDS: u32 = 3;

#[derive(Default)]
pub(super) struct LossMeter {
    since: Option<Micros>,
    packets: usize,
    lost: usize,
    received_bytes: usize,
    heavy_rounds: u32,
}

impl LossMeter {
    /// Gives the bits a second that get through, at the end of each round of lasting, heavy loss.
    pub(super) fn take(&mut self, outcome: Outcome) -> Option<u64> {
        let span = outcome.departure - *self.since.get_or_insert(outcome.departure);
        let mut delivered = None;
        if span >= ROUND && self.packets >= ROUND_PACKETS {
            let is_heavy = self.lost * HEAVY > self.packets;
            let heavy_rounds = if is_heavy { self.heavy_rounds + 1 } else { 0 };
            delivered = (heavy_rounds >= ROUNDS).then(|| bitrate(self.received_bytes, span));
            *self = Self { since: Some(outcome.departure), heavy_rounds, ..Self::default() };
        }
        self.packets += 1;
        match outcome.arrival {
            Some(_) => self.received_bytes += outcome.size,
            None => self.lost += 1,
        }
        delivered
    }
}
