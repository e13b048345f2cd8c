//! The `Range` header.

use std::ops::Range;

/// The bytes that a `Range` header asks for. `None` for one that is malformed or lists several,
/// which RFC 9110 lets a server ignore.
pub(crate) fn parse_range(header: &str, length: u64) -> Option<Range<u64>> {
    let number = |text: &str| text.parse::<u64>().ok();
    match header.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", count) => Some(length.saturating_sub(number(count)?)..length),
        (first, "") => Some(number(first)?..length),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))
        }
    }
}
