//! One source's 16-bit sequence numbers as 64-bit ones.

/// How many packets late one may come: over two seconds of 8 Mbit/s video.
pub(super) const WINDOW: u64 = 2_048;
/// A longer step forward is no loss but a sender that started over, by RFC 3550 §A.1.
const MAX_DROPOUT: i16 = 3_000;

/// How a packet stands to those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Newest(u64),
    Late(u64),
    /// Seen before, or from before the source's start.
    Useless,
    /// Too far from the others to be of the same run.
    Stray,
}

#[derive(Debug)]
pub(super) struct Sequence {
    newest: u64,
    newest_on_wire: u16,
    /// Lower numbers belong to an earlier source.
    floor: u64,
    /// A bit for each packet in the window.
    seen: [u64; WINDOW as usize / 64],
}

impl Sequence {
    /// Numbers that leave room for packets which the first to arrive has overtaken.
    pub(super) fn new(first_on_wire: u16) -> Self {
        Self { floor: 0, ..Self::starting_at(1 << 16 | u64::from(first_on_wire), first_on_wire) }
    }

    pub(super) fn starting_at(first: u64, first_on_wire: u16) -> Self {
        let newest_on_wire = first_on_wire.wrapping_sub(1);
        Self { newest: first - 1, newest_on_wire, floor: first, seen: [0; _] }
    }

    pub(super) fn newest(&self) -> u64 {
        self.newest
    }

    pub(super) fn accept(&mut self, on_wire: u16) -> Order {
        let step = on_wire.wrapping_sub(self.newest_on_wire).cast_signed();
        if step > MAX_DROPOUT || i64::from(step) <= -(WINDOW as i64) {
            return Order::Stray;
        }
        let sequence = self.newest.saturating_add_signed(step.into());
        if step > 0 {
            (self.newest + 1..=sequence).for_each(|passed| self.mark(passed, passed == sequence));
            (self.newest, self.newest_on_wire) = (sequence, on_wire);
            return Order::Newest(sequence);
        }
        if self.is_settled(sequence) {
            return Order::Useless;
        }
        self.mark(sequence, true);
        Order::Late(sequence)
    }

    /// Whether this packet has come, or can come no more.
    pub(super) fn is_settled(&self, sequence: u64) -> bool {
        let (word, bit) = place(sequence);
        let passed = sequence < self.floor || sequence + WINDOW <= self.newest;
        passed || (sequence <= self.newest && self.seen[word] & bit != 0)
    }

    fn mark(&mut self, sequence: u64, seen: bool) {
        let (word, bit) = place(sequence);
        self.seen[word] = if seen { self.seen[word] | bit } else { self.seen[word] & !bit };
    }
}

fn place(sequence: u64) -> (usize, u64) {
    ((sequence % WINDOW / 64) as usize, 1 << (sequence % 64))
}
