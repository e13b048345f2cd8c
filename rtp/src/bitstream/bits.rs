//! Readers for the fields of coded headers. Running out of input gives `None`.

/// The bytes of `bits`, the most significant first, with zeros to fill the last.
pub(crate) fn pack(bits: &[bool]) -> Vec<u8> {
    let byte = |bits: &[bool]| (0..).zip(bits).map(|(at, bit)| u8::from(*bit) << (7 - at)).sum();
    bits.chunks(8).map(byte).collect()
}

/// The reverse.
pub(crate) fn unpack(bytes: &[u8]) -> Vec<bool> {
    let mut bits = Bits::new(bytes);
    std::iter::from_fn(|| bits.flag()).collect()
}

/// Reads bits, the most significant first.
pub(crate) struct Bits<'a> {
    data: &'a [u8],
    position: usize,
}

impl<'a> Bits<'a> {
    pub(crate) fn new(data: &'a [u8]) -> Self {
        Self { data, position: 0 }
    }

    pub(crate) fn flag(&mut self) -> Option<bool> {
        let byte = self.data.get(self.position / 8)?;
        let bit = byte << (self.position % 8) & 0x80;
        self.position += 1;
        Some(bit != 0)
    }

    /// Reads a number of at most 32 bits.
    pub(crate) fn read(&mut self, bits: u32) -> Option<u32> {
        (0..bits).try_fold(0, |value, _| Some(value << 1 | u32::from(self.flag()?)))
    }

    /// Reads a number of at most 8 bits.
    pub(crate) fn small(&mut self, bits: u32) -> Option<u8> {
        self.read(bits)?.try_into().ok()
    }

    pub(crate) fn position(&self) -> usize {
        self.position
    }

    pub(crate) fn skip(&mut self, bits: u32) {
        self.position += bits as usize;
    }

    /// Reads a flag and, if it is set, skips the `bits` that it announces.
    pub(crate) fn skip_optional(&mut self, bits: u32) -> Option<()> {
        self.flag().map(|present| self.skip(if present { bits } else { 0 }))
    }

    /// Reads an unsigned Exp-Golomb code, which AV1 calls `uvlc`.
    pub(crate) fn golomb(&mut self) -> Option<u32> {
        for zeros in 0..32 {
            if self.flag()? {
                return Some((1 << zeros) - 1 + self.read(zeros)?);
            }
        }
        None
    }

    /// Reads a signed Exp-Golomb code.
    pub(crate) fn signed_golomb(&mut self) -> Option<i64> {
        let code = i64::from(self.golomb()?);
        Some(if code % 2 == 0 { -code / 2 } else { (code + 1) / 2 })
    }

    /// Skips so many Exp-Golomb codes, signed or not.
    pub(crate) fn skip_golombs(&mut self, count: u32) -> Option<()> {
        (0..count).try_for_each(|_| self.golomb().map(drop))
    }
}

/// Takes a big-endian length of `N` bytes off `data`, and then that many bytes.
pub(crate) fn take_prefixed<'a, const N: usize>(data: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = data.split_first_chunk::<N>()?;
    let length = length.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
    let (taken, rest) = rest.split_at_checked(length)?;
    *data = rest;
    Some(taken)
}
