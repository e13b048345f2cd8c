//! Everything that is sent to one peer under SRTP: media, retransmissions, padding and reports.
//!
//! It takes the time as an argument, touches no socket, and draws no random number once it is made.

mod agreement;
mod estimator;
pub(crate) mod feedback;
mod history;
mod output;
mod pacer;
mod packet;
mod reports;
mod stream;
#[cfg(test)]
mod tests;
mod time;
mod twcc;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tympan_engine::Kind;
use tympan_rooms::Quality;
use tympan_rtp::srtp::Encryptor;

pub(crate) use self::agreement::{Agreement, Extensions, PayloadFormat, Sources};
pub(crate) use self::estimator::Demand;
use self::estimator::Estimator;
use self::feedback::Feedback;
use self::output::Output;
use self::pacer::Pacer;
pub(crate) use self::packet::OutgoingRtp;
use self::reports::Reporter;
use self::stream::Stream;
use self::time::{Micros, Timeline};
use self::twcc::Departures;

pub(crate) struct Sender {
    timeline: Timeline,
    /// By media section.
    streams: Vec<Option<Stream>>,
    /// SSRCs are counted up, so that none comes twice.
    next_ssrc: u32,
    /// The streams that have something to send: audio, which is not paced, and video in its turn.
    audio_due: Vec<usize>,
    video_due: VecDeque<usize>,
    /// The stream that probes are sent in.
    padded: Option<usize>,
    gets_twcc: bool,
    departures: Departures,
    estimator: Estimator,
    pacer: Pacer,
    reporter: Reporter,
    keyframe_requests: Vec<usize>,
}

impl Sender {
    pub(crate) fn new(now: Instant) -> Self {
        Self {
            timeline: Timeline::new(now),
            streams: Vec::new(),
            // Receivers that send nothing report under the lowest numbers.
            next_ssrc: fastrand::u32(1 << 16..1 << 31),
            audio_due: Vec::new(),
            video_due: VecDeque::new(),
            padded: None,
            gets_twcc: false,
            departures: Departures::default(),
            estimator: Estimator::new(),
            pacer: Pacer::default(),
            reporter: Reporter::new(),
            keyframe_requests: Vec::new(),
        }
    }

    /// Takes what has been agreed for each media section. One that keeps its mid keeps its stream.
    pub(crate) fn set_sections(&mut self, agreements: Vec<Option<Agreement>>) {
        self.streams.resize_with(agreements.len(), || None);
        for (stream, agreement) in self.streams.iter_mut().zip(agreements) {
            *stream = agreement.and_then(|agreement| match stream.take() {
                Some(stream) if stream.agreement.mid == agreement.mid => {
                    Some(stream.renegotiated(agreement))
                }
                _ if !agreement.is_sent => None,
                _ => {
                    self.next_ssrc = self.next_ssrc.checked_add(2)?;
                    Some(Stream::new(agreement, self.next_ssrc))
                }
            });
        }
        let agreed = || self.streams.iter().map(|it| it.as_ref().map(|it| &it.agreement));
        self.gets_twcc = agreed().flatten().any(Agreement::is_numbered);
        self.padded =
            agreed().position(|it| it.is_some_and(|it| it.kind == Kind::Video && it.is_numbered()));
    }

    /// The CNAME of all streams, whose reports have one clock (RFC 8834 §4.9).
    pub(crate) fn cname(&self) -> &str {
        &self.reporter.cname
    }

    /// What an answer must say of the stream in this section.
    pub(crate) fn sources(&self, section: usize) -> Option<Sources> {
        self.streams.get(section)?.as_ref().map(Stream::sources)
    }

    /// Queues a packet, which goes out with the next [`send`](Self::send) that the pacer allows.
    pub(crate) fn write(&mut self, section: usize, packet: OutgoingRtp, now: Instant) {
        let now = self.timeline.micros(now);
        if let Some(stream) = stream(&mut self.streams, section) {
            stream.queue(packet, now);
            self.mark_due(section);
        }
    }

    /// Says which moment an RTP timestamp of this section stands for, in sender reports.
    pub(crate) fn set_clock(&mut self, section: usize, timestamp: u32, rate: u32, at: Instant) {
        if let Some(stream) = stream(&mut self.streams, section) {
            stream.set_clock(timestamp, rate, self.timeline.micros(at));
        }
    }

    /// Retransmits nothing that has been sent in this section so far.
    pub(crate) fn give_up_repairs(&mut self, section: usize) {
        stream(&mut self.streams, section).map(Stream::give_up_repairs);
    }

    /// The same, and drops what waits for the pacer.
    pub(crate) fn abandon(&mut self, section: usize) {
        stream(&mut self.streams, section).map(Stream::abandon);
    }

    /// How long the oldest packet of this section has waited for the pacer, and how many bytes wait.
    pub(crate) fn backlog(&self, section: usize, now: Instant) -> Option<(Duration, usize)> {
        let (since, bytes) = self.streams.get(section)?.as_ref()?.backlog()?;
        Some((now.saturating_duration_since(self.timeline.instant(since)), bytes))
    }

    /// The bits a second that can be sent; `None` if the peer gives no feedback to tell that from.
    pub(crate) fn estimate(&self) -> Option<u64> {
        self.gets_twcc.then(|| self.estimator.estimate())
    }

    /// Until the link has shown a limit, the estimate says only how far it has been tried.
    pub(crate) fn has_met_limit(&self) -> bool {
        self.estimator.has_met_limit()
    }

    pub(crate) fn set_demand(&mut self, demand: Demand) {
        self.estimator.set_demand(demand);
    }

    /// Takes the link to carry at least `bitrate`, until it shows otherwise.
    pub(crate) fn assume(&mut self, bitrate: u64) {
        self.estimator.assume(bitrate);
    }

    /// Packets go another way from now on, whose delay says nothing of a queue.
    pub(crate) fn change_path(&mut self) {
        self.estimator.forget_delay();
    }

    /// Takes a decrypted RTCP packet, and says whether it also speaks of what the peer sends.
    pub(crate) fn receive(&mut self, rtcp: &[u8], now: Instant) -> bool {
        let now = self.timeline.micros(now);
        feedback::parse(rtcp, |feedback| self.react(feedback, now))
    }

    fn react(&mut self, feedback: Feedback, now: Micros) {
        let section_of =
            |ssrc| self.streams.iter().position(|it| it.as_ref().is_some_and(|it| it.ssrc == ssrc));
        match feedback {
            Feedback::Arrivals(report) => self.departures.match_with(&report, |outcome| {
                self.reporter.count(outcome.arrival.is_some());
                self.estimator.take(outcome);
            }),
            Feedback::Missing(ssrc, nack) => {
                let Some(section) = section_of(ssrc) else { return };
                let round_trip = self.reporter.round_trip();
                if let Some(stream) = &mut self.streams[section] {
                    stream.request_repairs(nack.entries(), round_trip, now);
                    self.mark_due(section);
                }
            }
            Feedback::KeyframeWanted(ssrc) => {
                let section = section_of(ssrc).filter(|it| !self.keyframe_requests.contains(it));
                self.keyframe_requests.extend(section);
            }
            Feedback::Time(ssrc, ntp_time) => self.reporter.echo(ssrc, ntp_time, now),
            Feedback::Reception(report) => {
                if let Some(stream) =
                    section_of(report.ssrc).and_then(|it| self.streams[it].as_mut())
                {
                    // On a full link, redundancy would only add to the loss.
                    stream.acknowledge(report.loss, !self.estimator.is_queueing(), now);
                    self.reporter.note_jitter(stream.duration_of(report.jitter));
                    self.reporter.take(report, self.timeline.ntp(now));
                }
            }
        }
    }

    /// The next section whose viewer has asked for a keyframe.
    pub(crate) fn take_keyframe_request(&mut self) -> Option<usize> {
        self.keyframe_requests.pop()
    }

    /// Adds the loss, the jitter and the round trip since the last call to `quality`.
    pub(crate) fn measure(&mut self, quality: &mut Quality) {
        self.reporter.measure(quality);
    }

    fn mark_due(&mut self, section: usize) {
        let Some(stream) = stream(&mut self.streams, section) else { return };
        match stream.agreement.kind {
            _ if std::mem::replace(&mut stream.is_due, true) => {}
            Kind::Video => self.video_due.push_back(section),
            _ => self.audio_due.push(section),
        }
    }

    /// Gives `send` the datagrams that are due. Returns when to be called again.
    pub(crate) fn send(
        &mut self,
        srtp: &mut Encryptor,
        now: Instant,
        send: &mut dyn FnMut(&[u8]),
    ) -> Option<Instant> {
        let now = self.timeline.micros(now);
        let mut output = Output::new(srtp, &mut self.departures, now, send);
        for section in self.audio_due.drain(..) {
            if let Some(stream) = stream(&mut self.streams, section) {
                while stream.send_next(&mut output) {}
                stream.is_due = false;
                self.reporter.note(stream, now);
            }
        }
        let mut next_burst = None;
        if !self.video_due.is_empty() {
            let waiting = self.video_due.iter().filter_map(|it| self.streams[*it].as_ref());
            let waiting = waiting.filter_map(Stream::backlog).map(|(_, bytes)| bytes).sum();
            let pace = self.gets_twcc.then(|| self.estimator.pace(waiting));
            let allowed = output.bytes.saturating_add(self.pacer.allowance(pace, now));
            let before = output.bytes;
            while output.bytes < allowed
                && let Some(section) = self.video_due.pop_front()
            {
                let Some(stream) = stream(&mut self.streams, section) else { continue };
                stream.is_due = stream.send_next(&mut output) && stream.has_more();
                self.video_due.extend(stream.is_due.then_some(section));
                self.reporter.note(stream, now);
            }
            next_burst = self.pacer.spend(output.bytes - before, pace);
            next_burst.take_if(|_| self.video_due.is_empty());
        }
        let mut next_probe = None;
        if let Some(section) = self.padded {
            let due = self.estimator.padding_due(output.bytes, now);
            if let Some(stream) = stream(&mut self.streams, section).filter(|_| due > 0) {
                stream.pad(due, &mut output);
            }
            next_probe = self.estimator.next_padding();
        }
        let next_report = self.reporter.report(&self.streams, &self.timeline, &mut output);
        let next = [next_burst, next_probe, next_report].into_iter().flatten().min();
        next.map(|at| self.timeline.instant(at))
    }

    /// Tells the peer that all streams have ended.
    pub(crate) fn say_goodbye(
        &mut self,
        srtp: &mut Encryptor,
        now: Instant,
        send: &mut dyn FnMut(&[u8]),
    ) {
        let mut output = Output::new(srtp, &mut self.departures, self.timeline.micros(now), send);
        self.reporter.say_goodbye(&self.streams, &self.timeline, &mut output);
        self.set_sections(Vec::new());
        self.video_due.clear();
    }
}

fn stream(streams: &mut [Option<Stream>], section: usize) -> Option<&mut Stream> {
    streams.get_mut(section)?.as_mut()
}
