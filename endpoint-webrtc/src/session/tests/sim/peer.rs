//! The far end of a session: a WebRTC stack behind a link.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use str0m::bwe::Bitrate;
use str0m::media::{KeyframeRequestKind, Mid};
use str0m::net::{Protocol, Receive};
use str0m::{Candidate, Event, Input, Output, Rtc};
use tokio::sync::mpsc;
use tympan_engine::{Kind, Pause, Track, Variant};

use super::SERVER;
use super::ledger::Ledger;
use super::link::Link;
use super::publisher::Publisher;
use super::screen::Screen;
use crate::rtc::Line;
use crate::session::{Report, SessionId};

pub(crate) struct Peer {
    pub(crate) uplink: Link,
    pub(crate) downlink: Link,
    /// What each media section has played. The first is the one of audio.
    pub(crate) screens: Vec<Screen>,
    /// What its session has reported, and when.
    pub(crate) reports: Vec<(Duration, Report)>,
    /// Its own audio and video.
    pub(crate) tracks: Vec<Track>,
    pub(crate) lines: Vec<Line>,
    pub(super) publisher: Option<Publisher>,
    pub(super) ledger: Ledger,
    pub(super) session: SessionId,
    pub(super) address: SocketAddr,
    /// Its address as the server sees it, and the thread whose socket that leads to.
    pub(super) public: SocketAddr,
    pub(super) thread: usize,
    pub(super) mids: Vec<Mid>,
    pub(super) rtc: Rtc,
    pub(super) report_receiver: mpsc::Receiver<Report>,
    pub(super) deadline: Instant,
}

impl Peer {
    pub(super) fn stack(address: SocketAddr, now: Instant) -> Rtc {
        let config = Rtc::builder().set_rtp_mode(true).enable_bwe(Some(Bitrate::mbps(20)));
        let mut rtc = config.build(now);
        rtc.add_local_candidate(Candidate::host(address, "udp").unwrap());
        rtc
    }

    pub(crate) fn sound(&self) -> &Screen {
        &self.screens[0]
    }

    pub(crate) fn video(&self) -> &Screen {
        &self.screens[1]
    }

    /// The layers that were reported for a section, in order.
    pub(crate) fn reported_layers(&self, line: usize) -> Vec<Option<usize>> {
        let layers = self.reports.iter().filter_map(|(_, report)| match report {
            Report::Layer(of, _, layer) if of.0 == line => Some(layer.map(|layer| layer.0)),
            _ => None,
        });
        layers.collect()
    }

    /// Why each layer of its own video is paused.
    pub(crate) fn pauses(&self) -> Vec<Option<Pause>> {
        let video = self.tracks.iter().find(|track| track.kind() == Kind::Video).unwrap();
        video.variants().iter().map(Variant::paused).collect()
    }

    pub(super) fn next_due(&self) -> Instant {
        let producing = self.publisher.as_ref().filter(|_| self.rtc.is_connected());
        let arrivals = [self.uplink.next_arrival(), self.downlink.next_arrival()];
        let others = arrivals.into_iter().flatten().chain(producing.map(Publisher::next_due));
        others.fold(self.deadline, Instant::min)
    }

    /// As when a NAT forgets it. The new port's datagrams arrive at `thread`.
    pub(crate) fn change_port(&mut self, thread: usize) {
        self.public.set_port(self.public.port() + 100);
        self.thread = thread;
    }

    pub(crate) fn ask_for_keyframe(&mut self) {
        let mut api = self.rtc.direct_api();
        api.stream_rx_by_mid(self.mids[1], None)
            .unwrap()
            .request_keyframe(KeyframeRequestKind::Pli);
    }

    /// Does nothing from now on.
    pub(crate) fn vanish(&mut self) {
        self.rtc.disconnect();
        self.uplink.loss = 1.0;
    }

    pub(super) fn run(&mut self, epoch: Instant, now: Instant) {
        while let Some(datagram) = self.downlink.receive(now) {
            let receive = Receive::new(Protocol::Udp, SERVER, self.address, &datagram).unwrap();
            self.take(Input::Receive(now, receive), epoch, now);
        }
        if let Some(publisher) = self.publisher.as_mut().filter(|_| self.rtc.is_connected())
            && now >= publisher.next_due()
        {
            publisher.produce(&mut self.rtc, now);
            self.deadline = now;
        }
        if now >= self.deadline {
            self.take(Input::Timeout(now), epoch, now);
        }
    }

    fn take(&mut self, input: Input, epoch: Instant, now: Instant) {
        self.rtc.handle_input(input).unwrap();
        let mut sent = false;
        loop {
            match self.rtc.poll_output().unwrap() {
                Output::Transmit(datagram) => {
                    self.uplink.send(&datagram.contents, now);
                    sent = true;
                }
                Output::Event(event) => self.react(event, now - epoch),
                // The pacer sends one packet for each time that it is woken.
                Output::Timeout(_) if std::mem::take(&mut sent) => {
                    self.rtc.handle_input(Input::Timeout(now)).unwrap();
                }
                Output::Timeout(deadline) => return self.deadline = deadline,
            }
        }
    }

    fn react(&mut self, event: Event, at: Duration) {
        let section = |mid| self.mids.iter().position(|each| *each == mid).unwrap();
        match (event, &mut self.publisher) {
            (Event::KeyframeRequest(request), Some(publisher)) => {
                publisher.request_keyframe(request.rid);
            }
            (Event::SenderFeedback(report), _) => {
                let info = report.sender_info;
                let screen = &mut self.screens[section(report.mid)];
                screen.sender_report(info.ntp_time, info.rtp_time.numer() as u32);
            }
            (Event::RtpPacket(packet), _) => {
                let mut api = self.rtc.direct_api();
                let stream = api.stream_rx(&packet.header.ssrc).unwrap();
                if self.screens[section(stream.mid())].receive(&packet, at) {
                    stream.request_keyframe(KeyframeRequestKind::Pli);
                }
            }
            _ => {}
        }
    }
}
