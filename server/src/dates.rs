//! Calendar times as users write and read them.

use std::ops::Range;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use chrono::{DateTime, SecondsFormat, Utc};

/// All that can have been recorded.
pub(crate) fn all_time() -> Range<SystemTime> {
    UNIX_EPOCH..UNIX_EPOCH + Duration::from_secs(u32::MAX.into())
}

pub(crate) fn parse(text: &str) -> Result<SystemTime, String> {
    let date = DateTime::parse_from_rfc3339(text);
    date.map(Into::into).map_err(|_| format!("{text:?} is not a time like 2026-03-01T09:30:00Z"))
}

pub(crate) fn text(date: SystemTime) -> String {
    DateTime::<Utc>::from(date).to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// What to say of a range that holds nothing.
#[cfg(feature = "ffmpeg")]
pub(crate) fn nothing_recorded(nearest: Option<&Range<SystemTime>>) -> String {
    let Some(Range { start, end }) = nearest else { return "nothing has been recorded".into() };
    format!("nothing was recorded then; the nearest is from {} to {}", text(*start), text(*end))
}

/// An id with a time after it, and still within the 64 characters of a name.
pub(crate) fn dated(id: &str, date: SystemTime) -> String {
    format!("{id:.44}{}", DateTime::<Utc>::from(date).format("-%Y%m%d-%H%M%S-%3f"))
}
