//! One peer's media: its connection, the tracks it sends and those it is sent.
//!
//! All of this runs on a forwarding thread. It takes the time as an argument and touches no socket.

mod allocator;
mod bandwidth;
mod downlink;
mod feed;
mod inbound;
mod ladder;
mod liveness;
mod outbound;
mod rewriter;
mod spatial;
mod speech;
mod stream;
pub(crate) mod temporal;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Waker;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tympan_engine::{Tap, TrackId, TrackWriter, VariantId};
use tympan_rooms::Quality;
use tympan_rtp::SenderClock;

use self::downlink::Downlink;
pub(crate) use self::feed::{FeedId, Feeds, Forwarded, Pumped};
use self::inbound::Inbound;
use crate::rtc::{Connection, ConnectionEvent, Line, LineId, Path};

/// How often a session looks at what has changed by the mere passing of time.
const TICK: Duration = Duration::from_millis(250);
/// How soon it looks after a change, so that changes which belong together take effect together.
const SETTLE: Duration = Duration::from_millis(2);
/// How long a peer has to connect, and may then stay silent. Its consent to be sent media lasts
/// no longer (RFC 7675 §5.1).
const PATIENCE: Duration = Duration::from_secs(30);
/// How long a peer that gives transport-wide feedback may be sent media without a word from it,
/// before a strained thread takes it for gone. Such feedback comes several times a second.
const UNANSWERED: Duration = Duration::from_secs(2);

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
    /// The box that the video is shown in. No layer is sent above the first that fills it.
    pub(crate) size: Option<[u32; 2]>,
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
    /// What arrives in this section has spatial layers, and is dropped until it has a writer for each.
    SpatialLayers(LineId),
    /// How the connection is doing. Every few seconds.
    Quality(Quality),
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

struct Reports(mpsc::Sender<Report>);

impl Reports {
    /// Says whether it went. The queue fills only if the endpoint has stopped listening.
    fn send(&self, report: Report) -> bool {
        self.0.try_send(report).is_ok()
    }
}

pub(crate) struct Session {
    pub(crate) connection: Connection,
    reports: Reports,
    /// Woken when the readers of its tracks want something.
    waker: Waker,
    sender_clock: SenderClock,
    inbound: Vec<Inbound>,
    switches_layers: bool,
    downlink: Downlink,
    events: Vec<ConnectionEvent>,
    connected: bool,
    heard_at: Instant,
    /// When it was first sent media after it was last heard from.
    unanswered_since: Option<Instant>,
    seems_gone: bool,
    next_tick: Instant,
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
            downlink: Downlink::new(id),
            connection,
            reports: Reports(reports),
            waker,
            sender_clock: SenderClock::default(),
            inbound: Vec::new(),
            switches_layers: false,
            events: Vec::new(),
            connected: false,
            heard_at: now,
            unanswered_since: None,
            seems_gone: false,
            next_tick: now,
        }
    }

    pub(crate) fn instruct(&mut self, instruction: Instruction, now: Instant) {
        match instruction {
            Instruction::Receive(line, writers) => {
                let inbound = inbound(&mut self.inbound, line.id);
                inbound.set_writers(line, writers, &self.sender_clock, now);
                inbound.request_keyframes(&mut self.connection);
                inbound.pass_on_feedback(&mut self.connection, &self.waker);
            }
            Instruction::Mute(line, muted) => inbound(&mut self.inbound, line).mute(muted, now),
            Instruction::EnableLayer(line, layer, enabled) => {
                inbound(&mut self.inbound, line).enable(layer, enabled, now);
            }
            Instruction::Send(line, tap) => self.downlink.send(line, tap),
            Instruction::Prefer(line, preference) => self.downlink.prefer(line, preference),
            Instruction::Forget(line) => {
                self.inbound.retain(|each| each.line != line);
                self.downlink.forget(line);
            }
            Instruction::SwitchOffUnreadLayers => self.switches_layers = true,
        }
        self.next_tick = self.next_tick.min(now + SETTLE);
    }

    /// Says whether the datagram was the peer's. [`drive`](Self::drive) must follow.
    pub(crate) fn receive(&mut self, path: Path, datagram: &[u8], now: Instant) -> bool {
        let accepted = self.connection.receive(path, datagram, now);
        if accepted && self.connected {
            (self.heard_at, self.unanswered_since, self.seems_gone) = (now, None, false);
            if self.downlink.bandwidth.update(self.connection.sender.estimate(), now) {
                self.next_tick = now;
            }
        }
        accepted
    }

    /// Whether the media that is at hand is worth sending. A crowd that has vanished would otherwise
    /// keep newcomers out until its consent ends: this is RFC 8083 §4.1's circuit breaker, sped up.
    pub(crate) fn is_listening(&mut self, is_strained: bool, now: Instant) -> bool {
        let unanswered = now - *self.unanswered_since.get_or_insert(now);
        let gives_feedback = self.downlink.bandwidth.estimate().is_some();
        self.seems_gone |= is_strained && gives_feedback && unanswered > UNANSWERED;
        !self.seems_gone
    }

    pub(crate) fn deliver(
        &mut self,
        line: LineId,
        from: FeedId,
        batch: &[Forwarded],
        now: Instant,
    ) {
        if batch.is_empty() {
            self.next_tick = self.next_tick.min(now + SETTLE);
        }
        self.downlink.deliver((line, from), batch, &mut self.connection.sender, now);
    }

    pub(crate) fn pass_on_feedback(&mut self) {
        for inbound in &mut self.inbound {
            inbound.pass_on_feedback(&mut self.connection, &self.waker);
        }
        // A layer that is switched off may have found a reader, so a tick is due at once.
        if self.switches_layers {
            self.next_tick = self.heard_at;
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
            let deadline = self.connection.drive(now, &mut send, &mut self.events);
            let deadline = deadline.map_err(Ending::Failed)?;
            let mut events = std::mem::take(&mut self.events);
            events.drain(..).try_for_each(|event| self.react(event, now))?;
            self.events = events;
            if now < self.next_tick {
                return Ok(deadline.min(self.next_tick));
            }
            self.next_tick = now + TICK;
            self.tick(now, feeds)?;
        }
    }

    /// Tells the peer, as far as one datagram can, and the endpoint.
    pub(crate) fn end(mut self, ending: Ending, now: Instant, send: impl FnMut(Path, &[u8])) {
        self.reports.send(Report::Ended(ending.clone()));
        if !matches!(ending, Ending::Failed(_)) {
            self.connection.close(now, send);
        }
    }

    fn react(&mut self, event: ConnectionEvent, now: Instant) -> Result<(), Ending> {
        match event {
            ConnectionEvent::Connected => {
                (self.connected, self.heard_at, self.next_tick) = (true, now, now);
                self.reports.send(Report::Connected);
            }
            ConnectionEvent::Closed => return Err(Ending::Closed),
            ConnectionEvent::Rtp(rtp) => {
                if let Some(inbound) = self.inbound.iter_mut().find(|each| each.line == rtp.line) {
                    inbound.receive(rtp, &self.reports);
                }
            }
            ConnectionEvent::SenderReport { line, layer, ssrc, ntp_time, timestamp } => {
                if let Some(inbound) = self.inbound.iter_mut().find(|each| each.line == line) {
                    inbound.sender_report(layer, ssrc, ntp_time, timestamp);
                }
            }
            ConnectionEvent::KeyframeRequest(line) => self.downlink.request_keyframe(line),
            ConnectionEvent::Measured(mut quality) if self.connected => {
                self.downlink.describe(&mut quality);
                self.reports.send(Report::Quality(quality));
            }
            ConnectionEvent::Measured(_) => {}
        }
        Ok(())
    }

    fn tick(&mut self, now: Instant, feeds: &mut Feeds) -> Result<(), Ending> {
        if self.reports.0.is_closed() {
            return Err(Ending::Closed);
        }
        if now >= self.heard_at + PATIENCE {
            return Err(if self.connected { Ending::Silent } else { Ending::NeverConnected });
        }
        for inbound in &mut self.inbound {
            inbound.notice_silence(now);
            if self.switches_layers {
                inbound.switch_layers(&self.reports, now);
            }
        }
        if self.connected {
            self.downlink.adapt(&mut self.connection.sender, feeds, now);
            self.downlink.report(&self.reports, now);
        }
        Ok(())
    }
}

fn inbound(all: &mut Vec<Inbound>, line: LineId) -> &mut Inbound {
    let index = all.iter().position(|each| each.line == line).unwrap_or_else(|| {
        all.push(Inbound::new(line));
        all.len() - 1
    });
    &mut all[index]
}
