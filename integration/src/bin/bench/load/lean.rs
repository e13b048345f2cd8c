//! A viewer of one video that costs a fraction of str0m, which only keeps its connection up.
//! It too decrypts every packet, and sends transport-wide feedback, receiver reports and NACKs.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use rtcp_types::prelude::*;
use rtcp_types::{Nack, ReceiverReport, ReportBlock, TransportFeedback, Twcc, TwccPacketStatus};
use rtp_types::RtpPacket;
use tokio::sync::watch;
use tympan_integration::rtc::Connection;
use tympan_rtp::srtp::{Decryptor, Encryptor};

use super::Keys;
use super::assembly::{Assembly, Part};
use super::client::Log;

/// As str0m's.
const FEEDBACK_EVERY: Duration = Duration::from_millis(50);
const FEEDBACKS_PER_REPORT: u32 = 20;
const NACK_WINDOW: u64 = 100;
const OUR_SSRC: u32 = 1;
/// In a report's ticks of 250 µs.
const REFERENCE_TICK: u64 = 256;

pub(super) async fn run(mut connection: Connection<()>, keys: Keys, log: watch::Sender<Log>) {
    let sdp = std::mem::take(&mut connection.remote_sdp);
    let (mut viewer, mut assembly) = (None, Assembly::default());
    for ssrc in numbers(&sdp, "a=ssrc:", "") {
        connection.rtc.direct_api().remove_stream_rx(ssrc.into());
    }
    loop {
        connection.turn_without_media(|source, arrived, bytes| {
            viewer = viewer.take().or_else(|| Some(Viewer::new(keys.ciphers()?, &sdp, source)));
            if let Some(part) = viewer.as_mut().and_then(|it| it.receive(bytes, arrived)) {
                let whole = assembly.add(part);
                log.send_if_modified(|log| log.count(whole));
            }
        });
        if let Some(viewer) = &mut viewer {
            viewer.give_feedback(&connection);
        }
        connection.ready(None).await;
    }
}

/// The numbers behind `prefix`, in the lines that also have `text`.
fn numbers(sdp: &str, prefix: &str, text: &str) -> Vec<u32> {
    let lines = sdp.lines().filter(|line| line.contains(text));
    lines.filter_map(|line| line.strip_prefix(prefix)?.split(' ').next()?.parse().ok()).collect()
}

struct Viewer {
    ciphers: (Encryptor, Decryptor),
    server: SocketAddr,
    twcc_id: Option<u32>,
    rtx_types: Vec<u32>,
    datagram: Vec<u8>,
    ssrc: u32,
    highest: Option<u64>,
    missing: BTreeSet<u64>,
    start: Instant,
    feedbacks: u32,
    /// The first transport-wide number that is not reported yet, and the ticks at which those
    /// from it on arrived.
    unreported: Option<(u16, Vec<Option<u64>>)>,
}

impl Viewer {
    fn new(ciphers: (Encryptor, Decryptor), sdp: &str, server: SocketAddr) -> Box<Self> {
        Box::new(Self {
            ciphers,
            server,
            twcc_id: numbers(sdp, "a=extmap:", "transport-wide-cc").pop(),
            rtx_types: numbers(sdp, "a=rtpmap:", " rtx/"),
            datagram: Vec::new(),
            ssrc: 0,
            highest: None,
            missing: BTreeSet::new(),
            start: Instant::now(),
            feedbacks: 0,
            unreported: None,
        })
    }

    /// Gives a packet of media the first time that it comes.
    fn receive(&mut self, bytes: &[u8], arrived: Instant) -> Option<Part<'_>> {
        bytes.clone_into(&mut self.datagram);
        let size = self.ciphers.1.rtp(&mut self.datagram).ok()?;
        let packet = RtpPacket::parse(&self.datagram[..size]).ok()?;
        if let Some(number) = packet.extension().and_then(|(_, all)| find(self.twcc_id?, all)) {
            let (first, arrivals) = self.unreported.get_or_insert((number, Vec::new()));
            if let Ok(place) = usize::try_from(number.wrapping_sub(*first).cast_signed()) {
                arrivals.resize(arrivals.len().max(place + 1), None);
                arrivals[place] = Some((arrived - self.start).as_micros() as u64 / 250);
            }
        }
        let mut payload = &self.datagram[packet.payload_offset()..][..packet.payload().len()];
        let number = if self.rtx_types.contains(&packet.payload_type().into()) {
            u16::from_be_bytes(*payload.split_off(..2)?.first_chunk()?)
        } else {
            self.ssrc = payload.first().map(|_| packet.ssrc())?;
            packet.sequence_number()
        };
        let highest = *self.highest.get_or_insert((1 << 16) + u64::from(number) - 1);
        let step = number.wrapping_sub(highest as u16).cast_signed();
        let sequence = highest.checked_add_signed(step.into())?;
        self.missing.extend(highest + 1..sequence);
        self.highest = Some(highest.max(sequence));
        let (frame, marker) = ((self.ssrc, packet.timestamp()), packet.marker_bit());
        let part = Part { frame, sequence, marker, payload, arrived };
        (step > 0 || self.missing.remove(&sequence)).then_some(part)
    }

    /// Frames come more often than this is due, so it needs no timer.
    fn give_feedback(&mut self, connection: &Connection<()>) {
        let due = self.start.elapsed().div_duration_f32(FEEDBACK_EVERY) as u32;
        let before = std::mem::replace(&mut self.feedbacks, due);
        let Some(highest) = self.highest.filter(|_| due > before) else { return };
        if let Some(report) = self.arrivals() {
            let message = TransportFeedback::builder_owned(report);
            self.send(message.sender_ssrc(OUR_SSRC).media_ssrc(self.ssrc), connection);
        }
        self.missing.retain(|sequence| sequence + NACK_WINDOW > highest);
        if !self.missing.is_empty() {
            let missing = self.missing.iter().map(|sequence| *sequence as u16);
            let nack = missing.fold(Nack::builder(), |nack, it| nack.add_rtp_sequence(it));
            let message = TransportFeedback::builder_owned(nack);
            self.send(message.sender_ssrc(OUR_SSRC).media_ssrc(self.ssrc), connection);
        }
        if due / FEEDBACKS_PER_REPORT > before / FEEDBACKS_PER_REPORT {
            let highest = (highest as u32).wrapping_sub(1 << 16);
            let block = ReportBlock::builder(self.ssrc).extended_sequence_number(highest);
            self.send(ReceiverReport::builder(OUR_SSRC).add_report_block(block), connection);
        }
    }

    fn arrivals(&mut self) -> Option<rtcp_types::TwccBuilder> {
        let (first, arrivals) = self.unreported.as_mut()?;
        let reference = arrivals.iter().flatten().next()? / REFERENCE_TICK;
        let mut time = reference * REFERENCE_TICK;
        let statuses = Vec::from_iter(arrivals.drain(..).map(|arrival| match arrival {
            None => TwccPacketStatus::NotReceived,
            Some(at) => TwccPacketStatus::Received {
                delta: at.wrapping_sub(std::mem::replace(&mut time, at)) as i16,
            },
        }));
        let base = std::mem::replace(first, first.wrapping_add(statuses.len() as u16));
        Some(Twcc::builder(base, reference as u32, self.feedbacks as u8, &statuses, None))
    }

    fn send(&mut self, packet: impl RtcpPacketWriter, connection: &Connection<()>) {
        self.datagram.clear();
        self.datagram.resize(packet.calculate_size().expect("valid RTCP"), 0);
        packet.write_into(&mut self.datagram).expect("valid RTCP");
        self.ciphers.0.rtcp(&mut self.datagram).expect("a new index");
        connection.send(&self.datagram, self.server);
    }
}

/// The value of an extension of two bytes, among those with headers of one (RFC 8285 §4.2).
fn find(id: u32, mut extensions: &[u8]) -> Option<u16> {
    loop {
        let head = *extensions.split_off_first().filter(|head| **head != 0)?;
        let value = extensions.split_off(..usize::from(head & 15) + 1)?;
        if u32::from(head >> 4) == id {
            return Some(u16::from_be_bytes(*value.first_chunk()?));
        }
    }
}
