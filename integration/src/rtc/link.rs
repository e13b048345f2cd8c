//! The network between a client and its server, with the faults that a test asks for.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::socket::Socket;
use super::{Datagram, Log, Offer, Packet};

/// A bottleneck drops what would wait longer than this.
const LONGEST_QUEUE: Duration = Duration::from_millis(200);
/// Where str0m, like libwebrtc, sends padding from when there is no RTX stream for it.
const PROBE_SOURCE: u32 = 0;

/// What becomes of an RTP packet, whichever way it travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It arrives.
    Delivered,
    /// It is lost.
    Lost,
    /// A publisher's packet is lost, and sent once more unchanged if a NACK names it. That is how
    /// senders without RTX repair.
    LostUntilNacked,
    /// A publisher's packet leaves from a port that has passed no ICE check.
    Strayed,
}

type Rule = Box<dyn FnMut(&Packet) -> Fate + Send>;
type Outgoing = (Vec<u8>, SocketAddr);

#[derive(Default)]
pub(super) struct Link {
    pub(super) rule: Option<Rule>,
    /// The rate towards the client in bits a second, if it is limited.
    pub(super) bottleneck: Option<u32>,
    queue: VecDeque<Datagram<Vec<u8>>>,
    withheld: Vec<(u16, Outgoing)>,
    stray: Option<Socket>,
}

impl Link {
    /// Says whether a datagram of the client's goes its ordinary way.
    pub(super) fn passes_out(
        &mut self,
        offer: &Offer,
        bytes: &[u8],
        destination: SocketAddr,
        log: &mut Log,
    ) -> bool {
        let Some(packet) = parse(offer, bytes) else { return true };
        let fate = self.fate(&packet);
        match fate {
            Fate::Delivered | Fate::Lost => {}
            Fate::LostUntilNacked => {
                assert!(!offer.has_rtx(), "with RTX, str0m answers NACKs itself");
                self.withheld.push((packet.sequence, (bytes.to_vec(), destination)));
            }
            Fate::Strayed => self.stray.get_or_insert_with(Socket::bind).send(bytes, destination),
        }
        record(log, packet, fate == Fate::Delivered)
    }

    /// Gives up the packet of this sequence number, if it was lost until a NACK.
    pub(super) fn release(&mut self, sequence: u16) -> Option<Outgoing> {
        let place = self.withheld.iter().position(|(withheld, _)| *withheld == sequence)?;
        Some(self.withheld.remove(place).1)
    }

    /// Queues a datagram of the server's, unless it is lost.
    pub(super) fn push_in(&mut self, offer: &Offer, datagram: Datagram<&[u8]>, log: &mut Log) {
        let Datagram { source, arrived, bytes } = datagram;
        let start = self.queue.back().map_or(arrived, |last| last.arrived.max(arrived));
        if let Some(packet) = parse(offer, bytes) {
            let overflows = self.bottleneck.is_some() && start - arrived > LONGEST_QUEUE;
            if !record(log, packet, !overflows && self.fate(&packet) == Fate::Delivered) {
                return;
            }
        }
        let bits = 8 * bytes.len() as u32;
        let passage =
            self.bottleneck.map_or(Duration::ZERO, |rate| Duration::from_secs(1) * bits / rate);
        self.queue.push_back(Datagram { source, arrived: start + passage, bytes: bytes.to_vec() });
    }

    /// When the next queued datagram reaches the client.
    pub(super) fn due(&self) -> Option<Instant> {
        self.queue.front().map(|datagram| datagram.arrived)
    }

    pub(super) fn pop_in(&mut self, now: Instant) -> Option<Datagram<Vec<u8>>> {
        self.queue.pop_front_if(|datagram| datagram.arrived <= now)
    }

    fn fate(&mut self, packet: &Packet) -> Fate {
        self.rule.as_mut().map_or(Fate::Delivered, |rule| rule(packet))
    }
}

fn record(log: &mut Log, packet: Packet, delivered: bool) -> bool {
    if delivered { &mut log.packets } else { &mut log.lost }.push(packet);
    delivered
}

/// Reads the header, which SRTP leaves in the clear, if this is RTP.
fn parse(offer: &Offer, bytes: &[u8]) -> Option<Packet> {
    let &[0x80..=0xbf, second, s0, s1, t0, t1, t2, t3, a, b, c, d] = bytes.first_chunk()? else {
        return None;
    };
    let (kind, rtx) = match second & 0x7f {
        // RTCP's packet types, by RFC 5761.
        64..=95 => return None,
        number => offer.meaning_of(number).expect("a payload type that was offered"),
    };
    let ssrc = u32::from_be_bytes([a, b, c, d]);
    Some(Packet {
        kind,
        original: !rtx && ssrc != PROBE_SOURCE,
        ssrc,
        sequence: u16::from_be_bytes([s0, s1]),
        timestamp: u32::from_be_bytes([t0, t1, t2, t3]),
        marker: second & 0x80 != 0,
    })
}
