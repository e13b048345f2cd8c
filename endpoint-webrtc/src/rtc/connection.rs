//! Drives one peer's ICE, DTLS and SRTP. It takes the time as an argument and touches no socket.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use str0m::bwe::{Bitrate, BweKind};
use str0m::media::{KeyframeRequestKind, Mid, Rid, SenderFeedback};
use str0m::net::{self, Receive};
use str0m::rtp::{RtpPacket, Ssrc};
use str0m::{Event, IceCreds, Input, Output, Rtc};
use tympan_engine::Kind;
use tympan_rooms::Quality;

use super::measuring::Measures;
use super::sending::Sender;
use super::{Line, LineId, Path, Protocol};
use crate::sdp::Credentials;

/// The pacer asks to be woken a microsecond after each packet. Sleeping for deadlines this near
/// costs far more than meeting them early.
const RUN_INLINE: Duration = Duration::from_micros(500);
/// Bounds one turn, should a deadline never move.
const MAX_STEPS: usize = 4_096;
const NTP_EPOCH_OFFSET: u64 = 2_208_988_800;

pub(crate) struct Connection {
    pub(super) rtc: Box<Rtc>,
    pub(super) sections: Vec<Section>,
    /// The latest time that the stack has been given, which may be just ahead of the real one.
    now: Instant,
    /// The packets that have been written since it was last driven.
    pub(super) written: usize,
    pub(super) initial_estimate: Option<u64>,
    measures: Measures,
}

pub(super) struct Section {
    pub(super) mid: Mid,
    kind: Option<Kind>,
    layers: Vec<ReceivedLayer>,
    pub(super) sender: Option<Sender>,
}

struct ReceivedLayer {
    rid: Option<Rid>,
    ssrc: Option<Ssrc>,
}

/// What the peer did.
pub(crate) enum ConnectionEvent {
    Connected,
    Closed,
    Rtp(IncomingRtp),
    SenderReport {
        line: LineId,
        layer: usize,
        ssrc: u32,
        ntp_time: u64,
        timestamp: u32,
    },
    KeyframeRequest(LineId),
    /// How many bits a second can be sent to it.
    Estimate(u64),
    /// Loss and round trip.
    Measured(Quality),
}

pub(crate) struct IncomingRtp {
    pub(crate) line: LineId,
    pub(crate) layer: usize,
    pub(crate) payload_type: super::PayloadType,
    pub(crate) payload: Arc<[u8]>,
    pub(crate) ssrc: u32,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) marker: bool,
    pub(crate) audio_level: Option<u8>,
    pub(crate) arrival: Instant,
}

impl Connection {
    pub(super) fn new(rtc: Rtc, mids: &[Mid], lines: &[Line], now: Instant) -> Self {
        let mut connection = Self {
            rtc: Box::new(rtc),
            sections: Vec::new(),
            now,
            written: 0,
            initial_estimate: None,
            measures: Measures::default(),
        };
        connection.set_sections(mids, lines);
        connection
    }

    /// Takes the sections of an offer that has been accepted. Those that stay keep their streams.
    pub(super) fn set_sections(&mut self, mids: &[Mid], lines: &[Line]) {
        let mut before = std::mem::take(&mut self.sections);
        for (index, mid) in mids.iter().enumerate() {
            let known = before.extract_if(.., |section| section.mid == *mid).next();
            let new = Section { mid: *mid, kind: None, layers: Vec::new(), sender: None };
            let mut section = known.unwrap_or(new);
            if let Some(line) = lines.iter().find(|line| line.id == LineId(index)) {
                section.kind = Some(line.kind);
                section.layers.extend(line.layers.iter().skip(section.layers.len()).map(|name| {
                    ReceivedLayer {
                        rid: (!name.is_empty()).then(|| name.as_str().into()),
                        ssrc: None,
                    }
                }));
            }
            section.sender = section.sender.or_else(|| Sender::take(&mut self.rtc, *mid));
            self.sections.push(section);
        }
    }

    /// Our ICE user name fragment, by which the peer's checks find this connection.
    pub(crate) fn ufrag(&mut self) -> String {
        self.rtc.direct_api().local_ice_credentials().ufrag
    }

    /// Takes checks with new credentials. Media stays on its path until the peer names another.
    pub(crate) fn restart_ice(&mut self, local: Credentials, remote: Credentials) {
        #[cfg(feature = "fault-injection")]
        assert_ne!(remote.ufrag, "injected+panic");
        let convert = |Credentials { ufrag, password }| IceCreds { ufrag, pass: password };
        let mut api = self.rtc.direct_api();
        api.set_local_ice_credentials(convert(local));
        api.set_remote_ice_credentials(convert(remote));
    }

    /// Takes a datagram, and says whether it was a valid check or came from an address that has
    /// passed one. [`drive`](Self::drive) must follow before the next.
    pub(crate) fn receive(&mut self, path: Path, datagram: &[u8], now: Instant) -> bool {
        let protocol = match path.protocol {
            Protocol::Udp => net::Protocol::Udp,
            Protocol::Tcp => net::Protocol::Tcp,
        };
        let Ok(receive) = Receive::new(protocol, path.remote, path.local, datagram) else {
            return false;
        };
        self.now = self.now.max(now);
        let input = Input::Receive(self.now, receive);
        if !self.rtc.accepts(&input) {
            return false;
        }
        if let Err(error) = self.rtc.handle_input(input) {
            // Anyone can forge an address, so one bad datagram must not end a call.
            tracing::debug!(%error, "dropped a datagram");
        }
        true
    }

    /// Sends what is due and collects what happened. Returns when to be called again.
    pub(crate) fn drive(
        &mut self,
        now: Instant,
        mut send: impl FnMut(Path, &[u8]),
        events: &mut Vec<ConnectionEvent>,
    ) -> Result<Instant, String> {
        let mut written = std::mem::take(&mut self.written);
        self.now = self.now.max(now);
        // The pacer needs the time before its first packet and after each. Waiting to be asked for
        // it would double the polls. Leaving out the last saves a tenth in a call, but makes
        // viewers step down for no reason.
        if written > 0 {
            self.pass_time(now)?;
        }
        for _ in 0..MAX_STEPS {
            match self.rtc.poll_output().map_err(|error| error.to_string())? {
                Output::Transmit(datagram) => {
                    let is_udp = datagram.proto == net::Protocol::Udp;
                    let protocol = if is_udp { Protocol::Udp } else { Protocol::Tcp };
                    let path =
                        Path { protocol, local: datagram.source, remote: datagram.destination };
                    send(path, &datagram.contents);
                    if written > 0 {
                        written -= 1;
                        self.pass_time(now)?;
                    }
                }
                Output::Event(event) => events.extend(self.translate(event)),
                Output::Timeout(deadline) if deadline > now + RUN_INLINE => return Ok(deadline),
                Output::Timeout(deadline) => self.pass_time(deadline)?,
            }
        }
        Ok(now + RUN_INLINE)
    }

    fn pass_time(&mut self, until: Instant) -> Result<(), String> {
        self.now = self.now.max(until);
        self.rtc.handle_input(Input::Timeout(self.now)).map_err(|error| error.to_string())
    }

    /// Says goodbye, once driven.
    pub(crate) fn close(&mut self) {
        if self.rtc.close().is_err() {
            self.rtc.disconnect();
        }
    }

    pub(crate) fn request_keyframe(&mut self, line: LineId, layer: usize) {
        let ssrc = self.sections[line.0].layers[layer].ssrc;
        let mut api = self.rtc.direct_api();
        if let Some(stream) = ssrc.and_then(|ssrc| api.stream_rx(&ssrc)) {
            stream.request_keyframe(KeyframeRequestKind::Pli);
        }
    }

    /// Bits a second; `None` if the peer sends no feedback to estimate from.
    pub(crate) fn initial_estimate(&self) -> Option<u64> {
        self.initial_estimate
    }

    /// Has the estimator probe for `desired` bits a second.
    pub(crate) fn set_desired_bitrate(&mut self, desired: u64) {
        self.rtc.bwe().set_bitrate(Bitrate::ZERO, Bitrate::bps(desired));
    }

    /// Begins the estimate anew, at `bitrate`.
    pub(crate) fn reset_estimate(&mut self, bitrate: u64) {
        self.rtc.bwe().reset(Bitrate::bps(bitrate));
    }

    fn translate(&mut self, event: Event) -> Option<ConnectionEvent> {
        match event {
            Event::Connected => Some(ConnectionEvent::Connected),
            Event::Closed => Some(ConnectionEvent::Closed),
            Event::RtpPacket(packet) => self.incoming(packet).map(ConnectionEvent::Rtp),
            Event::SenderFeedback(report) => self.sender_report(&report),
            Event::KeyframeRequest(request) => {
                self.line_of(request.mid).map(ConnectionEvent::KeyframeRequest)
            }
            Event::EgressBitrateEstimate(BweKind::Twcc { estimate, .. }) => {
                Some(ConnectionEvent::Estimate(estimate.as_u64()))
            }
            Event::PeerStats(peer) => {
                Some(ConnectionEvent::Measured(self.measures.conclude(&peer)))
            }
            Event::MediaEgressStats(stream) => {
                self.measures.note_sent(&stream);
                None
            }
            Event::MediaIngressStats(stream) => {
                self.measures.note_received(&stream);
                None
            }
            _ => None,
        }
    }

    fn incoming(&mut self, packet: RtpPacket) -> Option<IncomingRtp> {
        let header = &packet.header;
        let known = self.sections.iter().enumerate().find_map(|(index, section)| {
            let layer = section.layers.iter().position(|layer| layer.ssrc == Some(header.ssrc))?;
            Some((LineId(index), layer))
        });
        let (line, layer) = known.or_else(|| self.adopt(header.ssrc))?;
        Some(IncomingRtp {
            line,
            layer,
            payload_type: super::PayloadType(*header.payload_type),
            ssrc: *header.ssrc,
            sequence: header.sequence_number,
            timestamp: header.timestamp,
            marker: header.marker,
            audio_level: header.ext_vals.audio_level.map(i8::unsigned_abs),
            arrival: packet.timestamp,
            payload: packet.payload,
        })
    }

    /// Notes which layer a new SSRC carries.
    fn adopt(&mut self, ssrc: Ssrc) -> Option<(LineId, usize)> {
        let mut api = self.rtc.direct_api();
        let stream = api.stream_rx(&ssrc)?;
        let (line, layer) = locate(&self.sections, stream.mid(), stream.rid())?;
        let section = &mut self.sections[line.0];
        // OBS offers no RTX, and yet answers a NACK by sending the packet again as it was.
        stream.suppress_nack(section.kind != Some(Kind::Video));
        section.layers[layer].ssrc = Some(ssrc);
        Some((line, layer))
    }

    fn sender_report(&self, report: &SenderFeedback) -> Option<ConnectionEvent> {
        let (line, layer) = locate(&self.sections, report.mid, report.rid)?;
        let info = &report.sender_info;
        let (ssrc, timestamp) = (*info.ssrc, info.rtp_time.numer() as u32);
        Some(ConnectionEvent::SenderReport {
            line,
            layer,
            ssrc,
            ntp_time: ntp(info.ntp_time),
            timestamp,
        })
    }

    fn line_of(&self, mid: Mid) -> Option<LineId> {
        self.sections.iter().position(|section| section.mid == mid).map(LineId)
    }
}

fn locate(sections: &[Section], mid: Mid, rid: Option<Rid>) -> Option<(LineId, usize)> {
    let line = sections.iter().position(|section| section.mid == mid)?;
    let layers = &sections[line].layers;
    let layer = layers.iter().position(|layer| layer.rid.is_none() || layer.rid == rid)?;
    Some((LineId(line), layer))
}

/// Seconds since 1900, in 32.32 fixed point.
fn ntp(time: SystemTime) -> u64 {
    let epoch = SystemTime::UNIX_EPOCH - Duration::from_secs(NTP_EPOCH_OFFSET);
    let since = time.duration_since(epoch).unwrap_or_default();
    (since.as_secs() << 32) | ((u64::from(since.subsec_nanos()) << 32) / 1_000_000_000)
}
