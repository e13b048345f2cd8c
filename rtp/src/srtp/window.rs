//! The indices that one source has used (RFC 3711 §3.3.2).

/// How far back they are known: as far as browsers take a late packet.
const SIZE: u64 = 1_024;
const WORDS: usize = SIZE as usize / 64;

pub(super) struct Window {
    highest: Option<u64>,
    /// A ring, with a bit for each of the last indices up to the highest.
    used: [u64; WORDS],
}

impl Window {
    pub(super) const UNUSED: Self = Self { highest: None, used: [0; WORDS] };

    pub(super) fn highest(&self) -> u64 {
        self.highest.unwrap_or(0)
    }

    /// The index with this sequence number that is nearest to the highest (§3.3.1).
    pub(super) fn index_of(&self, sequence: u16) -> u64 {
        let nearest = self.highest.and_then(|highest| {
            highest.checked_add_signed(sequence.wrapping_sub(highest as u16).cast_signed().into())
        });
        nearest.unwrap_or(sequence.into())
    }

    /// One that is too old to tell is not.
    pub(super) fn is_free(&self, index: u64) -> bool {
        let (word, bit) = place(index);
        let age = self.highest.and_then(|highest| highest.checked_sub(index));
        age.is_none_or(|age| age < SIZE && self.used[word] & bit == 0)
    }

    pub(super) fn use_up(&mut self, index: u64) {
        for (word, bit) in (self.highest.unwrap_or(index) + 1..index).take(SIZE as usize).map(place)
        {
            self.used[word] &= !bit;
        }
        let (word, bit) = place(index);
        self.used[word] |= bit;
        self.highest = self.highest.max(Some(index));
    }
}

fn place(index: u64) -> (usize, u64) {
    ((index % SIZE / 64) as usize, 1 << (index % 64))
}
