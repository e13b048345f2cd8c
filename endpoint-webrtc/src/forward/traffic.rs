//! How much a transport has carried.

/// The datagrams that a [`Transport`](crate::Transport) has exchanged with its peers since it began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// How many it has sent.
    pub packets_sent: u64,
    /// Their size, without UDP, TCP and IP headers.
    pub bytes_sent: u64,
    /// How many it has received.
    pub packets_received: u64,
    /// Their size, likewise.
    pub bytes_received: u64,
}

impl Traffic {
    pub(crate) fn count_sent(&mut self, datagram: &[u8]) {
        self.packets_sent += 1;
        self.bytes_sent += datagram.len() as u64;
    }

    pub(crate) fn count_received(&mut self, datagram: &[u8]) {
        self.packets_received += 1;
        self.bytes_received += datagram.len() as u64;
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            packets_sent: self.packets_sent + other.packets_sent,
            bytes_sent: self.bytes_sent + other.bytes_sent,
            packets_received: self.packets_received + other.packets_received,
            bytes_received: self.bytes_received + other.bytes_received,
        }
    }
}
