//! The last step of every datagram: it is numbered, encrypted and handed over.

use rtcp_types::prelude::*;
use tympan_rtp::srtp::Encryptor;

use super::time::Micros;
use super::twcc::Departures;

/// IPv4 and UDP.
const HEADERS: usize = 28;
/// The largest payload, with headers and a tag.
const LARGEST_DATAGRAM: usize = 1_600;

/// One burst, whose datagrams all leave at `now`.
pub(super) struct Output<'a> {
    srtp: &'a mut Encryptor,
    departures: &'a mut Departures,
    send: &'a mut dyn FnMut(&[u8]),
    datagram: Vec<u8>,
    pub(super) now: Micros,
    /// What its RTP has taken of the link so far.
    pub(super) bytes: usize,
}

impl<'a> Output<'a> {
    pub(super) fn new(
        srtp: &'a mut Encryptor,
        departures: &'a mut Departures,
        now: Micros,
        send: &'a mut dyn FnMut(&[u8]),
    ) -> Self {
        Self { srtp, departures, send, datagram: Vec::new(), now, bytes: 0 }
    }

    /// Sends what `write` makes with the next transport-wide number, and gives it as it was sent.
    /// A packet whose index has been used is not sent, since that would give away the key stream.
    pub(super) fn rtp(
        &mut self,
        is_numbered: bool,
        write: impl FnOnce(u16, &mut Vec<u8>),
    ) -> Option<&[u8]> {
        self.datagram.clear();
        self.datagram.reserve(LARGEST_DATAGRAM);
        write(self.departures.next_number(), &mut self.datagram);
        let sealed = self.srtp.rtp(&mut self.datagram);
        sealed.inspect_err(|error| tracing::debug!(%error, "left out a packet")).ok()?;
        (self.send)(&self.datagram);
        let size = self.datagram.len() + HEADERS;
        self.bytes += size;
        if is_numbered {
            self.departures.add(self.now, size);
        }
        Some(&self.datagram)
    }

    /// The sequence number of the next padding that has no RTX stream to go in.
    pub(super) fn next_probe(&mut self) -> u16 {
        self.departures.next_probe()
    }

    /// Sends once more what [`rtp`](Self::rtp) gave.
    pub(super) fn repeat(&mut self, sealed: &[u8]) {
        (self.send)(sealed);
        self.bytes += sealed.len() + HEADERS;
    }

    pub(super) fn rtcp(&mut self, packet: &impl RtcpPacketWriter) {
        self.datagram.clear();
        self.datagram.resize(packet.calculate_size().unwrap_or_default(), 0);
        if packet.write_into(&mut self.datagram).is_ok()
            && self.srtp.rtcp(&mut self.datagram).is_ok()
        {
            (self.send)(&self.datagram);
        }
    }
}
