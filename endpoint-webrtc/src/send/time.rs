//! Time as the sender counts it.

use std::time::{Duration, Instant, SystemTime};

use tympan_rtp::ntp_time;

/// Microseconds: a span, or a time on our [`Timeline`] or on the peer's clock.
pub(super) type Micros = i64;

pub(super) const MILLISECOND: Micros = 1_000;
pub(super) const SECOND: Micros = 1_000_000;

/// Begins when the sender is made. The wall clock is read once, so a step in it moves no report.
pub(super) struct Timeline {
    start: Instant,
    ntp_start: u64,
}

impl Timeline {
    pub(super) fn new(start: Instant) -> Self {
        Self { start, ntp_start: ntp_time(SystemTime::now()) }
    }

    pub(super) fn micros(&self, at: Instant) -> Micros {
        let micros =
            |span: Duration| span.as_secs() as Micros * SECOND + Micros::from(span.subsec_micros());
        at.checked_duration_since(self.start).map_or_else(|| -micros(self.start - at), micros)
    }

    pub(super) fn instant(&self, at: Micros) -> Instant {
        self.start + Duration::from_micros(at.max(0) as u64)
    }

    pub(super) fn ntp(&self, at: Micros) -> u64 {
        let fixed_point = ((at / SECOND) << 32) + ((at % SECOND) << 32) / SECOND;
        self.ntp_start.wrapping_add_signed(fixed_point)
    }
}

/// The bits a second of `bytes` in `span`.
pub(super) fn bitrate(bytes: usize, span: Micros) -> u64 {
    bytes as u64 * 8 * SECOND as u64 / span.max(1) as u64
}

/// The bytes that `bitrate` carries in `span`.
pub(super) fn bytes_in(span: Micros, bitrate: u64) -> usize {
    ((span.max(0) as u64).saturating_mul(bitrate / 8) / SECOND as u64) as usize
}
