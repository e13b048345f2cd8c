//! One peer's media: its connection, the tracks it sends and those it is sent.
//!
//! All of this runs on a forwarding thread. It takes the time as an argument and touches no socket.

mod feed;
mod inbound;
mod outbound;
mod picture_ids;
mod rewriter;
mod speech;

use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Waker;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tympan_engine::{Tap, TrackId, TrackWriter, VariantId};
use tympan_rtp::SenderClock;

pub(crate) use self::feed::{FeedId, Feeds, Forwarded, Pumped};
use self::inbound::Inbound;
use self::outbound::{Link, Outbound, Unplayable};
pub(crate) use self::picture_ids::PictureIds;
use crate::rtc::{Connection, Happening, Line, LineId, Path};

/// How often a session looks at what has changed by the mere passing of time.
const TICK: Duration = Duration::from_millis(250);
/// How long a peer has to connect, and may then stay silent. Its consent to be sent media lasts
/// no longer (RFC 7675).
const PATIENCE: Duration = Duration::from_secs(30);
/// The estimator probes for this many times what is sent, which leaves the pacer room for
/// keyframes.
const HEADROOM: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct SessionId(u64);

impl SessionId {
    pub(crate) fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// What an endpoint tells its session.
pub(crate) enum Instruction {
    /// Write what arrives in this section to these variants from now on; with none, drop it.
    Receive(Line, Vec<TrackWriter>),
    /// Mute or unmute what arrives in this section, whichever writers it has now or later.
    Mute(LineId, bool),
    /// The same for one layer, which is muted by `false`.
    EnableLayer(LineId, usize, bool),
    /// Send this track in this section, or nothing.
    Send(Line, Option<Tap>),
    /// Holds for whatever this section sends, now or later.
    Prefer(LineId, Preference),
    /// The section has gone, and its id may be used again.
    Forget(LineId),
    /// The peer obeys [`Report::WantedLayers`].
    SwitchOffUnreadLayers,
}

/// What a viewer wants of one section.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Preference {
    /// The highest layer to send; `None` for the best.
    pub(crate) target: Option<VariantId>,
    /// Lower ranks get bandwidth first.
    pub(crate) rank: usize,
}

/// What a session tells its endpoint.
#[derive(Debug)]
pub(crate) enum Report {
    Connected,
    /// The track in this section has changed to a format that the peer cannot decode.
    Unplayable(LineId),
    /// The layer of this track that is being sent; `None` while bandwidth allows none.
    Layer(LineId, TrackId, Option<VariantId>),
    /// The bits a second that can be sent to the peer. At most once a second.
    Estimate(u64),
    /// For each layer of this section, whether the peer should send it.
    WantedLayers(LineId, Vec<bool>),
    Ended(Ending),
}

/// Why a session ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Ending {
    #[error("the connection was closed")]
    Closed,
    #[error("the peer did not connect within {} s", PATIENCE.as_secs())]
    NeverConnected,
    #[error("nothing came from the peer for {} s", PATIENCE.as_secs())]
    Silent,
    #[error("the connection failed: {0}")]
    Failed(String),
}

pub(crate) struct Session {
    id: SessionId,
    pub(crate) connection: Connection,
    reports: mpsc::Sender<Report>,
    /// Woken when the readers of its tracks want something.
    waker: Waker,
    sender_clock: SenderClock,
    inbound: Vec<Inbound>,
    outbound: Vec<Outbound>,
    happenings: Vec<Happening>,
    connected: bool,
    heard_at: Instant,
    next_tick: Instant,
    estimate: Option<u64>,
    desired_bitrate: u64,
    report_lag: Duration,
}

impl Session {
    pub(crate) fn new(
        id: SessionId,
        connection: Connection,
        reports: mpsc::Sender<Report>,
        waker: Waker,
        now: Instant,
    ) -> Self {
        Self {
            id,
            estimate: connection.initial_estimate(),
            connection,
            reports,
            waker,
            sender_clock: SenderClock::default(),
            inbound: Vec::new(),
            outbound: Vec::new(),
            happenings: Vec::new(),
            connected: false,
            heard_at: now,
            next_tick: now,
            desired_bitrate: 0,
            report_lag: Duration::ZERO,
        }
    }

    pub(crate) fn instruct(&mut self, instruction: Instruction, now: Instant) {
        match instruction {
            Instruction::Receive(line, writers) => {
                let clock = self.sender_clock.clone();
                self.inbound(line.id).set_writers(line.payload_types, writers, &clock, now);
                self.pass_on_feedback();
            }
            Instruction::Mute(line, muted) => self.inbound(line).mute(muted),
            Instruction::EnableLayer(line, layer, on) => self.inbound(line).enable(layer, on),
            Instruction::Prefer(..) | Instruction::SwitchOffUnreadLayers => {}
            Instruction::Forget(line) => {
                self.inbound.retain(|each| each.line != line);
                self.outbound.retain(|each| each.line().id != line);
            }
            Instruction::Send(line, tap) => {
                let known = self.outbound.iter().position(|each| each.line().id == line.id);
                let index = known.unwrap_or_else(|| {
                    self.outbound.push(Outbound::new(line));
                    self.outbound.len() - 1
                });
                self.outbound[index].set_source(tap);
                self.next_tick = now;
            }
        }
    }

    fn inbound(&mut self, line: LineId) -> &mut Inbound {
        let known = self.inbound.iter().position(|each| each.line == line);
        let index = known.unwrap_or_else(|| {
            self.inbound.push(Inbound::new(line));
            self.inbound.len() - 1
        });
        &mut self.inbound[index]
    }

    /// Says whether the datagram was the peer's. [`drive`](Self::drive) must follow.
    pub(crate) fn receive(&mut self, path: Path, datagram: &[u8], now: Instant) -> bool {
        let accepted = self.connection.receive(path, datagram, now);
        if accepted && self.connected {
            self.heard_at = now;
        }
        accepted
    }

    pub(crate) fn deliver(
        &mut self,
        line: LineId,
        from: FeedId,
        batch: &[Forwarded],
        now: Instant,
    ) {
        self.for_outbound(now, |outbound, link| match outbound.line().id == line {
            true => outbound.deliver(from, batch, link),
            false => Ok(()),
        });
    }

    pub(crate) fn pass_on_feedback(&mut self) {
        for inbound in &mut self.inbound {
            inbound.pass_on_feedback(&mut self.connection, &self.waker);
        }
    }

    /// Does all that is due. Returns when to be called again.
    pub(crate) fn drive(
        &mut self,
        now: Instant,
        feeds: &mut Feeds,
        mut send: impl FnMut(Path, &[u8]),
    ) -> Result<Instant, Ending> {
        loop {
            let deadline = self.connection.drive(now, &mut send, &mut self.happenings);
            let deadline = deadline.map_err(Ending::Failed)?;
            let mut happenings = std::mem::take(&mut self.happenings);
            happenings.drain(..).try_for_each(|happening| self.react(happening, now))?;
            self.happenings = happenings;
            if now < self.next_tick {
                return Ok(deadline.min(self.next_tick));
            }
            self.next_tick = now + TICK;
            self.tick(now, feeds)?;
        }
    }

    /// Tells the peer, as far as one datagram can, and the endpoint.
    pub(crate) fn end(mut self, ending: Ending, now: Instant, send: impl FnMut(Path, &[u8])) {
        self.report(Report::Ended(ending.clone()));
        if !matches!(ending, Ending::Failed(_)) {
            self.connection.close();
            _ = self.connection.drive(now, send, &mut self.happenings);
        }
    }

    fn react(&mut self, happening: Happening, now: Instant) -> Result<(), Ending> {
        match happening {
            Happening::Connected => {
                (self.connected, self.heard_at, self.next_tick) = (true, now, now);
                self.start_estimate();
                self.report(Report::Connected);
            }
            Happening::Closed => return Err(Ending::Closed),
            Happening::Rtp(rtp) => {
                if let Some(inbound) = self.inbound.iter_mut().find(|each| each.line == rtp.line) {
                    inbound.receive(rtp);
                }
            }
            Happening::SenderReport { line, layer, ssrc, ntp_time, timestamp } => {
                if let Some(inbound) = self.inbound.iter_mut().find(|each| each.line == line) {
                    inbound.sender_report(layer, ssrc, ntp_time, timestamp);
                }
            }
            Happening::KeyframeRequest(line) => {
                let asked = self.outbound.iter().filter(|each| each.line().id == line);
                asked.for_each(Outbound::request_keyframe);
            }
            Happening::Estimate(estimate) => self.estimate = Some(estimate),
        }
        Ok(())
    }

    /// A stream has to be sent at its own rate whatever the estimate, so that is where it begins.
    fn start_estimate(&mut self) {
        let needed = self.bitrate() * 3 / 2;
        if self.estimate.is_some_and(|estimate| estimate < needed) {
            self.connection.reset_estimate(needed);
            self.estimate = Some(needed);
        }
    }

    fn tick(&mut self, now: Instant, feeds: &mut Feeds) -> Result<(), Ending> {
        if self.reports.is_closed() {
            return Err(Ending::Closed);
        }
        if now >= self.heard_at + PATIENCE {
            return Err(if self.connected { Ending::Silent } else { Ending::NeverConnected });
        }
        self.inbound.iter_mut().for_each(|inbound| inbound.notice_silence(now));
        if !self.connected {
            return Ok(());
        }
        let id = self.id;
        self.for_outbound(now, |outbound, link| outbound.adapt(id, feeds, link));
        // Each rise sets off a probe, so small ones are ignored.
        let desired = self.bitrate() * HEADROOM;
        if desired.abs_diff(self.desired_bitrate) > self.desired_bitrate / 4 {
            self.desired_bitrate = desired;
            self.connection.set_desired_bitrate(desired);
        }
        Ok(())
    }

    fn bitrate(&self) -> u64 {
        self.outbound.iter().map(Outbound::bitrate).sum()
    }

    fn for_outbound(
        &mut self,
        now: Instant,
        mut act: impl FnMut(&mut Outbound, &mut Link) -> Result<(), Unplayable>,
    ) {
        let (connection, report_lag) = (&mut self.connection, &mut self.report_lag);
        let mut link = Link { connection, now, estimate: self.estimate, report_lag };
        for outbound in &mut self.outbound {
            if act(outbound, &mut link).is_err() {
                _ = self.reports.try_send(Report::Unplayable(outbound.line().id));
            }
        }
    }

    /// Each report answers an instruction or ends the session, so the queue fills only if the
    /// endpoint has stopped listening.
    fn report(&self, report: Report) {
        _ = self.reports.try_send(report);
    }
}
