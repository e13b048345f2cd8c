//! What is read from a file, and the arithmetic of its times.

use std::sync::Arc;

use bytes::Bytes;
use tympan_engine::Format;

/// A time or a length in nanoseconds, wide enough that no file's timestamps overflow it.
pub(crate) type Nanos = i128;

pub(crate) const SECOND: Nanos = 1_000_000_000;
pub(crate) const MILLISECOND: Nanos = SECOND / 1_000;

/// More than a real file has, and few enough to add and subtract freely.
const MAX_TICKS: i128 = 1 << 56;

/// One frame of a track. Its times are in ticks of its format's clock rate.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) format: Arc<Format>,
    pub(crate) data: Bytes,
    pub(crate) time: i64,
    pub(crate) decode_time: i64,
    pub(crate) duration: i64,
    pub(crate) keyframe: bool,
    /// How much from `time` on is there only to warm a decoder up. It may exceed `duration`.
    pub(crate) priming: i64,
}

impl Sample {
    pub(crate) fn audio(format: &Arc<Format>, data: Bytes, time: i64, duration: i64) -> Self {
        let format = format.clone();
        Self { format, data, time, decode_time: time, duration, keyframe: true, priming: 0 }
    }

    pub(crate) fn nanos(&self, ticks: i64) -> Nanos {
        to_nanos(ticks, self.format.clock_rate)
    }

    pub(crate) fn ticks(&self, nanos: Nanos) -> i64 {
        to_ticks(nanos, self.format.clock_rate)
    }

    pub(crate) fn start(&self) -> Nanos {
        self.nanos(self.time)
    }

    pub(crate) fn end(&self) -> Nanos {
        self.nanos(self.time + self.duration)
    }

    /// When it has to be sent.
    pub(crate) fn due(&self) -> Nanos {
        self.nanos(self.decode_time)
    }

    pub(crate) fn is_all_priming(&self) -> bool {
        self.priming >= self.duration
    }

    pub(crate) fn move_by(&mut self, ticks: i64) {
        self.time += ticks;
        self.decode_time += ticks;
    }
}

pub(crate) fn to_nanos(ticks: i64, rate: u32) -> Nanos {
    divide_rounding(i128::from(ticks) * SECOND, rate.into())
}

pub(crate) fn to_ticks(nanos: Nanos, rate: u32) -> i64 {
    let ticks = divide_rounding(nanos.saturating_mul(rate.into()), SECOND);
    ticks.clamp(-MAX_TICKS, MAX_TICKS) as i64
}

pub(crate) fn divide_rounding(value: i128, by: i128) -> i128 {
    value.saturating_add(by / 2).div_euclid(by.max(1))
}
