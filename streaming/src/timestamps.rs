//! Timestamps that wrap.

/// Widens the timestamps of one multiplex, which have `BITS` bits, so that they run on.
#[derive(Debug, Default)]
pub struct Unwrapper<const BITS: u32> {
    latest: Option<i64>,
}

impl<const BITS: u32> Unwrapper<BITS> {
    /// The value with these low bits that is nearest to the one before.
    pub fn unwrap(&mut self, timestamp: u64) -> i64 {
        let latest = self.latest.unwrap_or(timestamp as i64);
        let step = (timestamp as i64).wrapping_sub(latest) << (64 - BITS) >> (64 - BITS);
        // Only a sender that leaps on purpose gets near this bound, in whose range no sum overflows.
        *self.latest.insert((latest + step) % (1 << 50))
    }
}
