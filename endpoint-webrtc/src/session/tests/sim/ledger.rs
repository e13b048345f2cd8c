//! Checks, on the wire, that nothing is ever encrypted twice at one place of a key stream.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// What one peer has been sent, under AES-GCM.
#[derive(Default)]
pub(super) struct Ledger {
    /// The highest index of each SSRC's RTP.
    highest: HashMap<u32, i64>,
    /// A hash of the datagram, by whether it is RTCP, its SSRC and its index.
    used: HashMap<(bool, u32, i64), u64>,
}

impl Ledger {
    pub(super) fn note(&mut self, datagram: &[u8]) {
        let word = |at: usize| u32::from_be_bytes(datagram[at..at + 4].try_into().unwrap());
        let place = match datagram {
            [128..=191, 192..=223, ..] => (true, word(4), word(datagram.len() - 4).into()),
            [128..=191, ..] => {
                let highest = self.highest.entry(word(8)).or_insert((word(0) & 0xffff).into());
                let index = *highest + i64::from(word(0).wrapping_sub(*highest as u32) as i16);
                *highest = index.max(*highest);
                (false, word(8), index)
            }
            _ => return,
        };
        let mut hasher = DefaultHasher::new();
        datagram.hash(&mut hasher);
        let first = *self.used.entry(place).or_insert(hasher.finish());
        assert_eq!(first, hasher.finish(), "{place:?} was used for two packets");
    }
}
