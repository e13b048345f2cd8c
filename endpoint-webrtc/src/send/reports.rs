//! Sender reports, and the loss and round trip that come back (RFC 3550 §6.4).

use std::time::Duration;

use rtcp_types::{
    Bye, Compound, CompoundBuilder, DelaySinceLastReceiverReport,
    DelaySinceLastReceiverReportBlock, Sdes, SdesChunk, SdesItem, SenderReport, Xr,
};
use tympan_rooms::Quality;

use super::feedback::Reception;
use super::output::Output;
use super::stream::Stream;
use super::time::{MILLISECOND, Micros, SECOND, Timeline};

/// Lip sync begins with the first report of both kinds, and follows each later one.
const REPORT_EVERY: Micros = SECOND;
/// Until a report has told better.
const USUAL_ROUND_TRIP: Micros = 50 * MILLISECOND;
/// Anything longer is a peer's mistake.
const LONGEST_ROUND_TRIP: Micros = 60 * SECOND;
/// As long as RFC 7022 §4.2 asks.
const CNAME_LENGTH: usize = 16;

pub(super) struct Reporter {
    pub(super) cname: String,
    next_report: Option<Micros>,
    round_trip: Option<Micros>,
    /// The peer's SSRC, the middle of the NTP time that it last sent, and when that came.
    to_echo: Option<(u32, u32, Micros)>,
    /// Since the last measurement: the worst loss and jitter in a receiver report, and the packets that
    /// transport-wide feedback has covered and missed.
    reported_loss: Option<f32>,
    jitter: Option<Duration>,
    covered: u32,
    missed: u32,
}

impl Reporter {
    pub(super) fn new() -> Self {
        Self {
            cname: std::iter::repeat_with(fastrand::alphanumeric).take(CNAME_LENGTH).collect(),
            next_report: None,
            round_trip: None,
            to_echo: None,
            reported_loss: None,
            jitter: None,
            covered: 0,
            missed: 0,
        }
    }

    /// Has a stream's first packet followed by a report.
    pub(super) fn note(&mut self, stream: &mut Stream, now: Micros) {
        if stream.sent.has_begun && !std::mem::replace(&mut stream.sent.is_announced, true) {
            self.next_report = Some(now);
        }
    }

    /// Reports on each stream that has begun, if that is due. Returns when it is next.
    pub(super) fn report(
        &mut self,
        streams: &[Option<Stream>],
        timeline: &Timeline,
        output: &mut Output,
    ) -> Option<Micros> {
        if output.now >= self.next_report? {
            for stream in begun(streams) {
                output.rtcp(&self.compound(stream, timeline, output.now));
            }
            self.next_report = Some(output.now + REPORT_EVERY);
        }
        self.next_report
    }

    pub(super) fn say_goodbye(
        &self,
        streams: &[Option<Stream>],
        timeline: &Timeline,
        output: &mut Output,
    ) {
        for stream in begun(streams) {
            let bye = Bye::builder().add_source(stream.ssrc);
            output.rtcp(&self.compound(stream, timeline, output.now).add_packet(bye));
        }
    }

    fn compound(&self, stream: &Stream, timeline: &Timeline, now: Micros) -> CompoundBuilder<'_> {
        let report = SenderReport::builder(stream.ssrc)
            .ntp_timestamp(timeline.ntp(now))
            .rtp_timestamp(stream.timestamp_at(now))
            .packet_count(stream.sent.packets)
            .octet_count(stream.sent.octets);
        let name = SdesItem::builder(SdesItem::CNAME, self.cname.as_str());
        let description = Sdes::builder().add_chunk(SdesChunk::builder(stream.ssrc).add_item(name));
        let compound = Compound::builder().add_packet(report).add_packet(description);
        let Some((ssrc, time, arrival)) = self.to_echo else { return compound };
        // RFC 3611 §4.5.
        let echo = DelaySinceLastReceiverReportBlock::builder()
            .ssrc(ssrc)
            .last_receiver_report(time)
            .delay_since_last_receiver_report_timestamp((((now - arrival) << 16) / SECOND) as u32);
        let echo = DelaySinceLastReceiverReport::builder().add_block(echo);
        compound.add_packet(Xr::builder().sender_ssrc(stream.ssrc).add_block(echo))
    }

    pub(super) fn echo(&mut self, ssrc: u32, ntp_time: u64, now: Micros) {
        self.to_echo = Some((ssrc, (ntp_time >> 16) as u32, now));
    }

    pub(super) fn take(&mut self, report: Reception, ntp_now: u64) {
        self.reported_loss = Some(report.loss.max(self.reported_loss.unwrap_or_default()));
        if let Some(echo) = report.echo {
            // The peer's rounding can make a short one negative.
            let ticks = ((ntp_now >> 16) as u32).wrapping_sub(echo).cast_signed().max(0);
            let round_trip = (Micros::from(ticks) * SECOND) >> 16;
            self.round_trip = Some(round_trip).filter(|it| *it < LONGEST_ROUND_TRIP);
        }
    }

    pub(super) fn note_jitter(&mut self, jitter: Option<Duration>) {
        self.jitter = self.jitter.max(jitter);
    }

    /// Counts a packet that transport-wide feedback has covered.
    pub(super) fn count(&mut self, has_arrived: bool) {
        self.covered += 1;
        self.missed += u32::from(!has_arrived);
    }

    pub(super) fn round_trip(&self) -> Micros {
        self.round_trip.unwrap_or(USUAL_ROUND_TRIP)
    }

    /// Only transport-wide feedback tells of loss before retransmissions, and not every peer sends it.
    pub(super) fn measure(&mut self, quality: &mut Quality) {
        let (covered, missed) =
            (std::mem::take(&mut self.covered), std::mem::take(&mut self.missed));
        let loss = (covered > 0).then(|| missed as f32 / covered as f32);
        quality.downstream_loss = loss.or(self.reported_loss.take());
        let round_trip = self.round_trip.map(|micros| Duration::from_micros(micros as u64));
        quality.jitter = quality.jitter.max(self.jitter.take());
        quality.round_trip = quality.round_trip.max(round_trip);
    }
}

fn begun(streams: &[Option<Stream>]) -> impl Iterator<Item = &Stream> {
    streams.iter().flatten().filter(|stream| stream.sent.has_begun && stream.agreement.is_sent)
}
