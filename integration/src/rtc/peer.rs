//! A client's state: it plays its tracks into a connection and logs what comes out.

use std::time::{Duration, Instant};

use str0m::Event;
use str0m::format;
use str0m::media::{Frequency, KeyframeRequestKind, MediaData, MediaTime};
use str0m::rtp::RawPacket;
use str0m::rtp::rtcp::Rtcp;
use tympan::{Codec, Kind};

use super::link::Link;
use super::{Connection, Datagram, Frame, Log, SenderReport, Track};

/// How often a viewer with no picture asks for a keyframe.
const REQUEST_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct Peer {
    pub(super) connection: Connection,
    pub(super) link: Link,
    pub(super) log: Log,
    tracks: Vec<Track>,
    connected_at: Option<Instant>,
    has_picture: bool,
    last_request: Option<Instant>,
}

impl Peer {
    pub(super) fn new(connection: Connection, tracks: Vec<Track>) -> Self {
        let (link, log) = Default::default();
        Self {
            connection,
            link,
            log,
            tracks,
            connected_at: None,
            has_picture: false,
            last_request: None,
        }
    }

    pub(super) fn track(&mut self, kind: Kind) -> &mut Track {
        let track = self.tracks.iter_mut().find(|track| track.clip.codec().kind() == kind);
        track.expect("a published track")
    }

    /// Does all that is due, and gives a future that waits until there is more.
    pub(super) fn turn(&mut self) -> impl Future<Output = ()> + use<> {
        let Self { connection, link, log, .. } = self;
        connection.receive(|connection, datagram| link.push_in(&connection.offer, datagram, log));
        let now = Instant::now();
        while let Some(Datagram { source, arrived, bytes }) = self.link.pop_in(now) {
            self.connection.input(Datagram { source, arrived, bytes: &bytes });
            self.drain();
        }
        let next_frame = self.publish(now);
        self.connection.advance(now);
        self.drain();
        self.connection.ready(next_frame.into_iter().chain(self.link.due()).min())
    }

    pub(super) fn request_keyframe(&mut self) {
        let mid = self.connection.mid(Kind::Video);
        let mut writer = self.connection.rtc.writer(mid).expect("a video section");
        writer.request_keyframe(None, KeyframeRequestKind::Pli).expect("video to ask about");
        self.last_request = Some(Instant::now());
    }

    /// Sends the frames that are due, and says when the next is.
    fn publish(&mut self, now: Instant) -> Option<Instant> {
        let start = self.connected_at.filter(|_| !self.log.closed)?;
        loop {
            let track = self.tracks.iter_mut().min_by_key(|track| track.due(start))?;
            if track.due(start) > now {
                return Some(track.due(start));
            }
            let rate = Frequency::new(track.clip.clock_rate()).expect("a clock rate");
            let Some(frame) = track.step(start) else { continue };
            let mid = self.connection.mid(frame.codec.kind());
            let payload_type = self.connection.payload_type(frame.codec);
            let time = MediaTime::new(frame.timestamp.into(), rate);
            let writer = self.connection.rtc.writer(mid).expect("an accepted section");
            writer
                .write(payload_type, frame.at, time, frame.data.clone())
                .expect("an accepted codec");
            self.log.frames.push(frame);
            self.connection.advance(now);
            self.drain();
        }
    }

    fn drain(&mut self) {
        while let Some(event) = (self.connection).poll_sending_if(|offer, bytes, to| {
            self.link.passes_out(offer, bytes, to, &mut self.log)
        }) {
            self.handle(event);
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Connected => {
                (self.log.connected, self.connected_at) = (true, Some(Instant::now()))
            }
            Event::Closed => self.log.closed = true,
            Event::MediaData(media) => self.view(media),
            Event::KeyframeRequest(_) => {
                self.log.keyframe_requests += 1;
                let video = self.track(Kind::Video);
                if video.answers_requests {
                    video.skip_to_keyframe();
                }
            }
            Event::SenderFeedback(report) => self.log.sender_reports.push(SenderReport {
                kind: self.connection.kind(report.mid),
                wall_time: report.sender_info.ntp_time,
                timestamp: report.sender_info.rtp_time.numer() as u32,
            }),
            Event::RawPacket(packet) => {
                if let RawPacket::RtcpRx(feedback) = *packet {
                    self.note(feedback);
                }
            }
            _ => {}
        }
    }

    fn note(&mut self, feedback: Rtcp) {
        match feedback {
            Rtcp::Nack(nack) => {
                for entry in nack.reports.iter() {
                    let mask = u32::from(entry.blp) << 1 | 1;
                    for offset in (0..=16).filter(|offset| mask >> offset & 1 == 1) {
                        self.resend(entry.pid.wrapping_add(offset));
                    }
                }
            }
            Rtcp::ReceiverReport(report) => {
                self.log.reported_sources.extend(report.reports.iter().map(|each| *each.ssrc));
            }
            Rtcp::Twcc(_) => self.log.congestion_reports += 1,
            _ => {}
        }
    }

    fn resend(&mut self, sequence: u16) {
        self.log.nacked.push(sequence);
        if let Some((bytes, destination)) = self.link.release(sequence) {
            self.connection.send(&bytes, destination);
        }
    }

    /// Logs a frame, and like a browser asks for a keyframe if it cannot be shown.
    fn view(&mut self, media: MediaData) {
        let codec = match media.params.spec().codec {
            format::Codec::H264 => Codec::H264,
            format::Codec::H265 => Codec::H265,
            format::Codec::Vp8 => Codec::Vp8,
            format::Codec::Vp9 => Codec::Vp9,
            format::Codec::Av1 => Codec::Av1,
            format::Codec::Opus => Codec::Opus,
            other => panic!("{other} was not offered"),
        };
        let keyframe = media.is_keyframe();
        if codec.kind() == Kind::Video {
            self.has_picture = keyframe || self.has_picture && media.contiguous;
            if !self.has_picture
                && self.last_request.is_none_or(|at| at.elapsed() > REQUEST_INTERVAL)
            {
                self.request_keyframe();
            }
        }
        self.log.frames.push(Frame {
            codec,
            timestamp: media.time.numer() as u32,
            at: media.network_time,
            keyframe,
            playable: self.has_picture || codec.kind() == Kind::Audio,
            data: media.data,
        });
    }
}
