//! One outgoing RTP stream, with its retransmissions and padding.

use std::collections::VecDeque;

use tympan_engine::Kind;

use super::history::{History, Kept};
use super::output::Output;
use super::packet::Header;
use super::time::{Micros, SECOND};
use super::{Agreement, OutgoingRtp, Sources};

/// More than the longest GOP that is replayed. Sections stop writing long before.
const MOST_QUEUED: usize = 8_192;
/// What an idle queue may keep of the room that a keyframe needed.
const USUALLY_QUEUED: usize = 64;
/// Where libwebrtc sends and expects padding when there is no RTX stream for it.
const PROBE_SSRC: u32 = 0;
/// Audio is sent twice after a report of this much loss, for longer than reports are apart.
const RED_FROM_LOSS: f32 = 0.015;
const RED_LASTS: Micros = 15 * SECOND;

pub(super) struct Stream {
    pub(super) agreement: Agreement,
    /// The one after it is that of RTX.
    pub(super) ssrc: u32,
    /// Whether the sender has it among those with something to send.
    pub(super) is_due: bool,
    /// Whether a report has shown that the peer knows the SSRC.
    is_acknowledged: bool,
    /// Each with the time at which it was written.
    queue: VecDeque<(Micros, OutgoingRtp)>,
    queued_bytes: usize,
    history: History,
    rtx_sequence: u16,
    /// An RTP timestamp, its clock rate, and the time that it stands for.
    clock: (u32, u32, Micros),
    pub(super) sent: Totals,
    red_until: Micros,
    /// The packet for RED to repeat.
    previous: Option<OutgoingRtp>,
}

/// For sender reports, where the counts wrap (RFC 3550 §6.4.1).
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) has_begun: bool,
    pub(super) is_announced: bool,
    pub(super) packets: u32,
    pub(super) octets: u32,
}

impl Stream {
    pub(super) fn new(agreement: Agreement, ssrc: u32) -> Self {
        Self {
            agreement,
            ssrc,
            is_due: false,
            is_acknowledged: false,
            queue: VecDeque::new(),
            queued_bytes: 0,
            history: History::default(),
            // Low, so that a loss at the very start cannot hide a wrap from SRTP.
            rtx_sequence: ssrc as u16 >> 2,
            clock: (0, 0, 0),
            sent: Totals::default(),
            red_until: Micros::MIN,
            previous: None,
        }
    }

    pub(super) fn renegotiated(self, agreement: Agreement) -> Self {
        Self { agreement, ..self }
    }

    pub(super) fn sources(&self) -> Sources {
        let mut formats = self.agreement.formats.iter();
        Sources {
            ssrc: self.ssrc,
            rtx_ssrc: formats.clone().any(|it| it.rtx.is_some()).then_some(self.ssrc + 1),
            red: formats.find_map(|it| Some((it.red?, it.number))),
        }
    }

    pub(super) fn queue(&mut self, packet: OutgoingRtp, now: Micros) {
        if self.queue.len() < MOST_QUEUED {
            self.queued_bytes += packet.payload.len();
            self.queue.push_back((now, packet));
        }
    }

    /// Since when its oldest packet has waited, and how many bytes do.
    pub(super) fn backlog(&self) -> Option<(Micros, usize)> {
        self.queue.front().map(|(since, _)| (*since, self.queued_bytes))
    }

    pub(super) fn has_more(&self) -> bool {
        !self.queue.is_empty() || self.history.has_requests()
    }

    pub(super) fn give_up_repairs(&mut self) {
        self.history = History::default();
    }

    pub(super) fn abandon(&mut self) {
        (self.history, self.queue, self.queued_bytes) = Default::default();
    }

    pub(super) fn set_clock(&mut self, timestamp: u32, rate: u32, at: Micros) {
        self.clock = (timestamp, rate, at);
    }

    /// How long so many of its ticks last, once it has a clock.
    pub(super) fn duration_of(&self, ticks: u32) -> Option<std::time::Duration> {
        std::time::Duration::from_secs(ticks.into()).checked_div(self.clock.1)
    }

    pub(super) fn timestamp_at(&self, time: Micros) -> u32 {
        let (timestamp, rate, at) = self.clock;
        timestamp.wrapping_add(((time - at) * Micros::from(rate) / SECOND) as u32)
    }

    /// Takes a receiver report's share of lost packets.
    pub(super) fn acknowledge(&mut self, loss: f32, has_room: bool, now: Micros) {
        self.is_acknowledged = true;
        if self.agreement.kind == Kind::Audio && loss >= RED_FROM_LOSS && has_room {
            self.red_until = now + RED_LASTS;
        }
    }

    pub(super) fn request_repairs(
        &mut self,
        numbers: impl Iterator<Item = u16>,
        round_trip: Micros,
        now: Micros,
    ) {
        // Some receivers ask again long before the first answer can have come.
        numbers.for_each(|number| self.history.request(number, now - round_trip / 2, now));
    }

    /// Sends a retransmission or else the oldest packet, and says whether there was either.
    pub(super) fn send_next(&mut self, output: &mut Output) -> bool {
        if self.history.has_requests() && self.retransmit(output) {
            return true;
        }
        let Some((_, packet)) = self.queue.pop_front() else { return false };
        self.queued_bytes -= packet.payload.len();
        if self.queue.is_empty() {
            self.queue.shrink_to(USUALLY_QUEUED);
        }
        self.send(packet, output);
        true
    }

    fn send(&mut self, packet: OutgoingRtp, output: &mut Output) {
        let Some(format) = self.agreement.format(packet.payload_type) else { return };
        let (now, red) = (output.now, format.red.filter(|_| output.now < self.red_until));
        let earlier = std::mem::replace(&mut self.previous, red.map(|_| packet.clone()));
        let red = red.zip(earlier.filter(|earlier| packet.can_repeat(earlier)));
        let payload_type = red.as_ref().map_or(format.number, |(number, _)| *number);
        let mut header = header(&self.agreement, payload_type, self.ssrc, packet.sequence as u16);
        header.mid.take_if(|_| self.is_acknowledged);
        let Some(sealed) = output.rtp(header.ids.twcc.is_some(), |twcc, datagram| {
            Header { twcc, ..header }.write(&packet, datagram);
            if let Some((_, earlier)) = &red {
                packet.write_redundancy(earlier, datagram);
            }
            packet.write_payload(datagram);
        }) else {
            return;
        };
        self.sent.has_begun = true;
        self.sent.packets = self.sent.packets.wrapping_add(1);
        self.sent.octets = self.sent.octets.wrapping_add(packet.payload.len() as u32);
        match format.rtx {
            _ if !format.has_nack => {}
            Some(_) => self.history.keep(Kept::Packet(packet), now),
            None => self.history.keep(Kept::Sealed(packet.sequence, sealed.into()), now),
        }
    }

    fn retransmit(&mut self, output: &mut Output) -> bool {
        match self.history.take_request() {
            None => return false,
            Some(Kept::Sealed(_, datagram)) => output.repeat(datagram),
            // RFC 4588 §4.
            Some(Kept::Packet(packet)) => {
                let format = self.agreement.format(packet.payload_type);
                let Some(rtx) = format.and_then(|format| format.rtx) else { return true };
                self.rtx_sequence = self.rtx_sequence.wrapping_add(1);
                let header = header(&self.agreement, rtx, self.ssrc + 1, self.rtx_sequence);
                output.rtp(header.ids.twcc.is_some(), |twcc, datagram| {
                    Header { twcc, ..header }.write(packet, datagram);
                    datagram.extend((packet.sequence as u16).to_be_bytes());
                    packet.write_payload(datagram);
                });
            }
        }
        true
    }

    /// Sends at least `bytes` of padding.
    pub(super) fn pad(&mut self, bytes: usize, output: &mut Output) {
        let Some(format) = self.agreement.formats.iter().max_by_key(|it| it.rtx.is_some()) else {
            return;
        };
        let (timestamp, until) = (self.timestamp_at(output.now), output.bytes + bytes);
        while output.bytes < until {
            let header = match format.rtx {
                Some(rtx) => {
                    self.rtx_sequence = self.rtx_sequence.wrapping_add(1);
                    header(&self.agreement, rtx, self.ssrc + 1, self.rtx_sequence)
                }
                None => header(&self.agreement, format.number, PROBE_SSRC, output.next_probe()),
            };
            let write = |twcc, datagram: &mut _| {
                Header { twcc, ..header }.write_padding(timestamp, datagram);
            };
            if output.rtp(true, write).is_none() {
                return;
            }
        }
    }
}

fn header(agreement: &Agreement, payload_type: u8, ssrc: u32, sequence: u16) -> Header<'_> {
    let (mid, ids) = (Some(agreement.mid.as_str()), agreement.extensions);
    Header { payload_type, ssrc, sequence, twcc: 0, mid, ids }
}
