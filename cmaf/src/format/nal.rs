//! H.264 and H.265 frames as runs of length-prefixed NAL units.

pub(super) const LENGTH_SIZE: u8 = 4;

/// The units of `frame`, each with its length. A malformed tail counts as one last unit.
fn units(mut frame: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let size = declared_size(frame).map_or(frame.len(), |size| size.min(frame.len()));
        frame.split_off(..size).filter(|unit| !unit.is_empty())
    })
}

fn declared_size(unit: &[u8]) -> Option<usize> {
    let length = u32::from_be_bytes(*unit.first_chunk()?);
    usize::try_from(length).ok()?.checked_add(LENGTH_SIZE.into())
}

/// Whether the lengths in `frame` add up to its size.
pub(super) fn is_whole(frame: &[u8]) -> bool {
    units(frame).all(|unit| declared_size(unit) == Some(unit.len()))
}

/// The units of `frame`, each with its length, but for empty ones and those in `unwanted`.
pub(super) fn units_except<'a>(
    frame: &'a [u8],
    unwanted: &'a [Vec<u8>],
) -> impl Iterator<Item = &'a [u8]> {
    units(frame).filter(|unit| {
        let body = unit.get(LENGTH_SIZE.into()..).unwrap_or_default();
        !body.is_empty() && !unwanted.iter().any(|set| set == body)
    })
}
