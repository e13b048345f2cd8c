//! One run of sequence numbers for a stream, in which a gap means a loss and nothing else.

/// A datagram that is further behind was not overtaken: its sender has started over (RFC 3550 §A.1).
const MAX_MISORDER: i16 = 100;
/// For packets of other types in a row.
const MAX_PASSED_OVER: usize = 64;

#[derive(Default)]
pub(crate) struct Numbering {
    /// The SSRC and the sender's number of the latest packet.
    latest: Option<(u32, u16)>,
    own: u16,
    /// The numbers of the packets of other types since then, which may be of the same run or not.
    passed_over: Vec<u16>,
}

impl Numbering {
    pub(crate) fn pass_over(&mut self, sequence: u16) {
        self.passed_over.truncate(MAX_PASSED_OVER);
        self.passed_over.insert(0, sequence);
    }

    /// `None` for a packet that others have overtaken.
    pub(crate) fn number(&mut self, ssrc: u32, sequence: u16, may_be_late: bool) -> Option<u16> {
        let (known, latest) = self.latest.unwrap_or((ssrc, sequence.wrapping_sub(1)));
        let step = sequence.wrapping_sub(latest).cast_signed();
        if may_be_late && ssrc == known && (-MAX_MISORDER..=0).contains(&step) {
            return None;
        }
        let is_whole = step >= 0
            && (1..step).all(|ahead| self.passed_over.contains(&latest.wrapping_add_signed(ahead)));
        self.passed_over.clear();
        (self.latest, self.own) =
            (Some((ssrc, sequence)), self.own.wrapping_add(if is_whole { 1 } else { 2 }));
        Some(self.own)
    }
}
