//! Drives one peer's ICE, DTLS and SRTP. It takes the time as an argument and touches no socket.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use str0m::media::{KeyframeRequestKind, Mid, Rid, SenderFeedback};
use str0m::net::{self, Receive};
use str0m::rtp::dependency_descriptor::DependencyDescriptorReceiver;
use str0m::rtp::{RtpPacket, Ssrc};
use str0m::{Event, IceCreds, Input, Output, Rtc};
use tympan_engine::Kind;
use tympan_rooms::Quality;
use tympan_rtp::ntp_time;

use super::measuring::Measures;
use super::srtp::Srtp;
use super::{Line, LineId, Path, Protocol, dependencies, dtls, is_rtcp, is_stun};
use crate::layering::Layering;
use crate::sdp::Credentials;
use crate::send::Sender;

/// Sleeping for deadlines this near costs far more than meeting them early.
const RUN_INLINE: Duration = Duration::from_micros(500);
/// Bounds one turn, should a deadline never move.
const MAX_STEPS: usize = 4_096;

pub(crate) struct Connection {
    pub(super) rtc: Box<Rtc>,
    dtls: Arc<dtls::Slot>,
    sections: Vec<Section>,
    /// The latest time that the stack has been given, which may be just ahead of the real one.
    now: Instant,
    /// When the stack is to be driven next; `None` if something has been done to it since the last.
    deadline: Option<Instant>,
    /// Whether the peer sends in any section. If not, the stack has no use for its RTCP.
    is_receiving: bool,
    /// The path that ICE has nominated.
    path: Option<Path>,
    srtp: Option<Box<Srtp>>,
    pub(crate) sender: Box<Sender>,
    measures: Box<Measures>,
}

struct Section {
    mid: Mid,
    kind: Option<Kind>,
    layers: Vec<ReceivedLayer>,
}

struct ReceivedLayer {
    rid: Option<Rid>,
    ssrc: Option<Ssrc>,
    dependencies: DependencyDescriptorReceiver,
}

/// What the peer did.
pub(crate) enum ConnectionEvent {
    Connected,
    Closed,
    Rtp(IncomingRtp),
    SenderReport { line: LineId, layer: usize, ssrc: u32, ntp_time: u64, timestamp: u32 },
    KeyframeRequest(LineId),
    Measured(Quality),
}

#[derive(Clone)]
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
    /// By its dependency descriptor; `Some(None)` if that cannot be read yet.
    pub(crate) layering: Option<Option<Layering>>,
    pub(crate) arrival: Instant,
}

impl Connection {
    pub(super) fn new(rtc: Rtc, dtls: Arc<dtls::Slot>, now: Instant) -> Self {
        Self {
            rtc: Box::new(rtc),
            dtls,
            sections: Vec::new(),
            now,
            deadline: None,
            is_receiving: false,
            path: None,
            srtp: None,
            sender: Box::new(Sender::new(now)),
            measures: Box::default(),
        }
    }

    /// The stack, for a change after which it has to be driven.
    pub(super) fn stack(&mut self) -> &mut Rtc {
        self.deadline = None;
        &mut self.rtc
    }

    /// Takes the sections of an offer that has been accepted. Those that stay keep their streams.
    pub(super) fn set_sections(&mut self, mids: &[Mid], lines: &[Line]) {
        let mut media = mids.iter().filter_map(|mid| self.rtc.media(*mid));
        self.is_receiving = media.any(|media| media.direction().is_receiving());
        let mut before = std::mem::take(&mut self.sections);
        for (index, mid) in mids.iter().enumerate() {
            let known = before.extract_if(.., |section| section.mid == *mid).next();
            let new = Section { mid: *mid, kind: None, layers: Vec::new() };
            let mut section = known.unwrap_or(new);
            if let Some(line) = lines.iter().find(|line| line.id == LineId(index)) {
                section.kind = Some(line.kind);
                section.layers.extend(line.layers.iter().skip(section.layers.len()).map(|name| {
                    ReceivedLayer {
                        rid: (!name.is_empty()).then(|| name.as_str().into()),
                        ssrc: None,
                        dependencies: DependencyDescriptorReceiver::default(),
                    }
                }));
            }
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
        let mut api = self.stack().direct_api();
        api.set_local_ice_credentials(convert(local));
        api.set_remote_ice_credentials(convert(remote));
    }

    /// Takes a datagram, and says whether it was a valid check, authentic RTCP, or came from an
    /// address that has passed a check. [`drive`](Self::drive) must follow before the next.
    pub(crate) fn receive(&mut self, path: Path, datagram: &[u8], now: Instant) -> bool {
        if is_rtcp(datagram) {
            let mut rtcp = datagram.to_vec();
            let Some(Ok(size)) = self.srtp.as_mut().map(|srtp| srtp.incoming.rtcp(&mut rtcp))
            else {
                return false;
            };
            if !(self.sender.receive(&rtcp[..size], now) && self.is_receiving) {
                return true;
            }
        } else if is_stun(datagram) {
            self.dtls.wants_path.store(true, Ordering::Relaxed);
        }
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
        if let Err(error) = self.stack().handle_input(input) {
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
        let deadline = match self.deadline {
            Some(deadline) if now < deadline => deadline,
            _ => self.drive_stack(now, &mut send, events)?,
        };
        self.deadline = Some(deadline);
        let requests = std::iter::from_fn(|| self.sender.take_keyframe_request());
        events.extend(requests.map(|section| ConnectionEvent::KeyframeRequest(LineId(section))));
        let (Some(path), Some(srtp)) = (self.path, &mut self.srtp) else { return Ok(deadline) };
        let next = self.sender.send(&mut srtp.outgoing, now, &mut |bytes| {
            self.measures.bytes_sent += bytes.len() as u64;
            send(path, bytes);
        });
        Ok(next.map_or(deadline, |next| next.min(deadline)))
    }

    fn drive_stack(
        &mut self,
        now: Instant,
        mut send: impl FnMut(Path, &[u8]),
        events: &mut Vec<ConnectionEvent>,
    ) -> Result<Instant, String> {
        self.now = self.now.max(now);
        for _ in 0..MAX_STEPS {
            match self.rtc.poll_output().map_err(|error| error.to_string())? {
                Output::Transmit(datagram) => self.transmit(datagram, &mut send),
                Output::Event(Event::Connected) => {
                    let keys = self.dtls.keys.lock().take().ok_or("DTLS gave no keys")?;
                    self.srtp = Some(Srtp::new(keys).map_err(|error| error.to_string())?.into());
                    self.dtls.wants_path.store(true, Ordering::Relaxed);
                    events.push(ConnectionEvent::Connected);
                }
                Output::Event(event) => events.extend(self.translate(event)),
                Output::Timeout(deadline) if deadline > now + RUN_INLINE => {
                    // By now its alert has been sent.
                    return self.dtls.failure.get().cloned().map_or(Ok(deadline), Err);
                }
                Output::Timeout(deadline) => {
                    // A nomination also ends by the passing of time.
                    self.dtls.wants_path.store(true, Ordering::Relaxed);
                    self.now = self.now.max(deadline);
                    let passed = self.rtc.handle_input(Input::Timeout(self.now));
                    passed.map_err(|error| error.to_string())?;
                }
            }
        }
        Ok(now + RUN_INLINE)
    }

    fn transmit(&mut self, datagram: net::Transmit, mut send: impl FnMut(Path, &[u8])) {
        let is_udp = datagram.proto == net::Protocol::Udp;
        let protocol = if is_udp { Protocol::Udp } else { Protocol::Tcp };
        let path = Path { protocol, local: datagram.source, remote: datagram.destination };
        let mut bytes = Vec::from(datagram.contents);
        if bytes.is_empty() {
            if self.path.replace(path) != Some(path) {
                self.sender.change_path();
            }
        } else if !is_rtcp(&bytes)
            || self.srtp.as_mut().is_some_and(|srtp| srtp.reseal(&mut bytes).is_ok())
        {
            send(path, &bytes);
        }
    }

    /// Says goodbye, as far as single datagrams can.
    pub(crate) fn close(&mut self, now: Instant, mut send: impl FnMut(Path, &[u8])) {
        if let (Some(path), Some(srtp)) = (self.path, &mut self.srtp) {
            self.sender.say_goodbye(&mut srtp.outgoing, now, &mut |bytes| send(path, bytes));
        }
        if self.rtc.close().is_ok() {
            _ = self.drive_stack(now, send, &mut Vec::new());
        }
    }

    pub(crate) fn request_keyframe(&mut self, line: LineId, layer: usize) {
        let ssrc = self.sections[line.0].layers[layer].ssrc;
        let mut api = self.stack().direct_api();
        if let Some(stream) = ssrc.and_then(|ssrc| api.stream_rx(&ssrc)) {
            stream.request_keyframe(KeyframeRequestKind::Pli);
        }
    }

    fn translate(&mut self, event: Event) -> Option<ConnectionEvent> {
        match event {
            Event::Closed => Some(ConnectionEvent::Closed),
            Event::RtpPacket(packet) => self.incoming(packet).map(ConnectionEvent::Rtp),
            Event::SenderFeedback(report) => self.sender_report(&report),
            Event::PeerStats(peer) => {
                let mut quality = self.measures.conclude(&peer, self.path);
                self.sender.measure(&mut quality);
                Some(ConnectionEvent::Measured(quality))
            }
            Event::MediaIngressStats(stream) => {
                let section = self.sections.iter().find(|section| section.mid == stream.mid);
                self.measures.note_received(&stream, section.and_then(|section| section.kind));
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
        let receiver = &mut self.sections[line.0].layers[layer].dependencies;
        let descriptor = header.ext_vals.user_values.get();
        Some(IncomingRtp {
            layering: descriptor.map(|descriptor| dependencies::read(receiver, descriptor)),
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
        section.layers[layer].dependencies = DependencyDescriptorReceiver::default();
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
            ntp_time: ntp_time(info.ntp_time),
            timestamp,
        })
    }
}

fn locate(sections: &[Section], mid: Mid, rid: Option<Rid>) -> Option<(LineId, usize)> {
    let line = sections.iter().position(|section| section.mid == mid)?;
    let layers = &sections[line].layers;
    let layer = layers.iter().position(|layer| layer.rid.is_none() || layer.rid == rid)?;
    Some((LineId(line), layer))
}
