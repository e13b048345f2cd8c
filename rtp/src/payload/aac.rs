//! AAC by RFC 3640 §3.3.6 in `AAC-hbr` mode: each access unit has a header of 13 bits of size and 3 of
//! index. Interleaving is not supported.

use bytes::Bytes;

use super::{TARGET_SIZE, pieces};

/// The sizes that a payload announces, and the data that follows them.
fn parse(payload: &[u8]) -> Option<(impl ExactSizeIterator<Item = usize> + Clone, &[u8])> {
    let (&header_bits, rest) = payload.split_first_chunk()?;
    let header_bits = usize::from(u16::from_be_bytes(header_bits));
    let (headers, data) = rest.split_at_checked(header_bits / 8)?;
    let sizes =
        headers.as_chunks().0.iter().map(|&header| usize::from(u16::from_be_bytes(header) >> 3));
    (header_bits > 0 && header_bits % 16 == 0).then_some((sizes, data))
}

/// Whether the payload holds only part of an access unit.
pub(crate) fn is_fragment(payload: &[u8]) -> bool {
    parse(payload).is_some_and(|(sizes, data)| sizes.sum::<usize>() > data.len())
}

/// Takes access units out of payloads that are given in order.
#[derive(Debug, Default)]
pub(crate) struct Units {
    fragments: Vec<u8>,
    /// The time and whole size of the unit that `fragments` is part of.
    fragmented: Option<(i64, usize)>,
}

impl Units {
    /// The units that this payload completes; `None` if it is malformed.
    pub(crate) fn push(&mut self, payload: &Bytes, time: i64) -> Option<Vec<Bytes>> {
        let (sizes, mut data) = parse(payload)?;
        let size = sizes.clone().sum();
        if sizes.len() > 1 || size <= data.len() {
            return sizes.map(|size| Some(payload.slice_ref(data.split_off(..size)?))).collect();
        }
        // A unit that lost a fragment never reaches its size, and gives way to the next.
        if self.fragmented.replace((time, size)) != Some((time, size)) {
            self.fragments.clear();
        }
        self.fragments.extend_from_slice(data);
        if self.fragments.len() < size {
            return Some(Vec::new());
        }
        let unit = std::mem::take(self).fragments;
        (unit.len() == size).then(|| vec![unit.into()])
    }
}

/// `None` if the unit is too large for its header.
pub(crate) fn split(unit: &[u8]) -> Option<Vec<Vec<u8>>> {
    let [high, low] = u16::try_from(unit.len() << 3).ok()?.to_be_bytes();
    Some(
        pieces(unit, TARGET_SIZE - 4)
            .map(|(piece, ..)| [&[0, 16, high, low], piece].concat())
            .collect(),
    )
}
