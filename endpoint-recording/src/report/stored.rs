//! How times and bytes are written in JSON.

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tympan_engine::RoomTime;

/// Declares a module for `#[serde(with)]` that stores a `$type` as a `$stored`.
macro_rules! stored_as {
    ($name:ident, $type:ty => $stored:ty, $store:expr, $load:expr) => {
        pub(super) mod $name {
            use serde::de::Error;
            use serde::{Deserializer, Serializer};

            use super::*;

            pub(crate) fn serialize<S: Serializer>(it: &$type, to: S) -> Result<S::Ok, S::Error> {
                $store(it).serialize(to)
            }

            pub(crate) fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<$type, D::Error> {
                let malformed = || D::Error::custom(concat!("malformed ", stringify!($name)));
                $load(<$stored>::deserialize(from)?).ok_or_else(malformed)
            }
        }
    };
}

/// Times are stored to the microsecond, and are less than a century.
pub(super) const LONGEST_SECONDS: f64 = 3e9;

fn rounded(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}

fn nanos(seconds: f64) -> Option<i64> {
    (seconds.abs() < LONGEST_SECONDS).then(|| (seconds * 1e6).round() as i64 * 1_000)
}

stored_as!(
    seconds, Duration => f64,
    |duration: &Duration| rounded(duration.as_secs_f64()),
    |seconds| nanos(seconds)?.try_into().ok().map(Duration::from_nanos)
);
stored_as!(
    optional_seconds, Option<Duration> => Option<f64>,
    |duration: &Option<Duration>| duration.map(|it| rounded(it.as_secs_f64())),
    |seconds: Option<f64>| Some(seconds.and_then(|it| Duration::try_from_secs_f64(it).ok()))
);
stored_as!(
    room_time, RoomTime => f64,
    |time: &RoomTime| rounded(time.as_secs_f64()),
    |seconds| nanos(seconds).map(RoomTime::from_nanos)
);
stored_as!(
    date, SystemTime => String,
    |time: &SystemTime| {
        chrono::DateTime::<chrono::Utc>::from(*time)
            .to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
    },
    |text: String| chrono::DateTime::parse_from_rfc3339(&text).ok().map(SystemTime::from)
);
stored_as!(
    hex, Bytes => String,
    |bytes: &Bytes| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
    |text: String| {
        let byte = |at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
        (0..text.len()).step_by(2).map(byte).collect::<Option<Bytes>>()
    }
);
