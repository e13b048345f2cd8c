//! Two forwarding threads, a room and peers, on a simulated clock and network.

mod encoder;
mod ledger;
mod link;
mod peer;
mod publisher;
mod screen;
mod tcp;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;
use std::time::{Duration, Instant};

use str0m::change::SdpAnswer;
use str0m::media::{Direction, MediaKind, Simulcast, SimulcastLayer};
use tokio::sync::mpsc;
use tympan_engine::{Codec, Context, Engine, Track, TrackSpec, VariantId, testing};

pub(super) use self::encoder::Encoder;
use self::link::Link;
use self::peer::Peer;
pub(super) use self::publisher::Camera;
use self::publisher::Publisher;
pub(super) use self::screen::Screen;
use crate::forward::{Forwarder, Inbox, Mailer, Order, Shared, Wire};
use crate::rtc::{LineId, Negotiated, Offer, Path, Protocol, Stack};
use crate::sdp::Role;
use crate::session::{Instruction, Preference, Report, SessionId};

const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 1);
pub(super) const FAST: u64 = 100_000_000;
/// The least step of the clock.
const GRAIN: Duration = Duration::from_micros(500);

/// Runs `test` once for each of several seeds, or for those of `TYMPAN_SEEDS`, as `50` or `7..8`.
pub(super) fn simulate(seeds: u64, test: impl AsyncFn(&mut Sim)) {
    let seeds = std::env::var("TYMPAN_SEEDS").unwrap_or(seeds.to_string());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        println!("seed {seed}");
        fastrand::seed(seed);
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_time().start_paused(true).build().unwrap();
        runtime.block_on(async { test(&mut Sim::new().await).await });
    }
}

pub(super) fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

#[derive(Default)]
struct Outbox(Vec<(SocketAddr, Vec<u8>)>);

impl Wire for Outbox {
    fn now(&self) -> Instant {
        now()
    }

    fn send(&mut self, path: Path, datagram: &[u8]) {
        self.0.push((path.remote, datagram.to_vec()));
    }

    fn flush(&mut self) {}
}

#[derive(Clone, Copy)]
pub(super) struct PeerId(usize);

pub(super) struct Sim {
    _engine: Engine,
    room: Context,
    stack: Stack,
    /// All sessions live on the first.
    forwarders: [Forwarder<Outbox>; 2],
    mailer: Mailer,
    peers: Vec<Peer>,
    epoch: Instant,
}

impl Sim {
    async fn new() -> Self {
        let engine = Engine::new();
        let [(mailer, first), (other, second)] = [(); 2].map(|()| Inbox::new(|| {}));
        let shared = Arc::new(Shared::new(vec![mailer.clone(), other]));
        let forwarder =
            |thread, inbox| Forwarder::new(Outbox::default(), thread, shared.clone(), inbox);
        Self {
            room: testing::join(&engine, "sessions").await,
            _engine: engine,
            stack: Stack::new(&[SERVER], &[]).unwrap(),
            forwarders: [forwarder(0, first), forwarder(1, second)],
            mailer,
            peers: Vec::new(),
            epoch: now(),
        }
    }

    /// The time since the simulation began.
    pub(super) fn now(&self) -> Duration {
        now() - self.epoch
    }

    /// Adds a peer that sends audio and then video.
    pub(super) async fn publish(&mut self, camera: Camera) -> PeerId {
        let rids = camera.layers.iter().filter(|layer| !layer.rid.is_empty());
        let send: Vec<_> = rids.map(|layer| SimulcastLayer::new(layer.rid)).collect();
        let simulcast = (!send.is_empty()).then(|| Simulcast { send, recv: Vec::new() });
        let codecs = [Codec::Opus, camera.codec];
        let answer = |stack: &Stack, offer: &str| {
            stack.answer(offer, Role::Publisher, &codecs, now()).unwrap()
        };
        let id = self.connect(Direction::SendOnly, vec![simulcast], FAST, answer).await;
        let mids = [self[id].mids[0], self[id].mids[1]];
        self[id].publisher = Some(Publisher::new(camera, mids, self.epoch, now()));
        for line in 0..2 {
            self.give_writers(id, line).await;
        }
        id
    }

    /// Publishes what a peer sends in one section as a new track.
    pub(super) async fn give_writers(&mut self, peer: PeerId, line: usize) {
        let line = self[peer].lines[line].clone();
        let spec = TrackSpec::new(line.payload_types.initial_format().unwrap());
        let writers = self.room.publish_variants(spec, line.layers.clone()).unwrap();
        let track = writers[0].track().clone();
        self[peer].tracks.retain(|other| other.kind() != track.kind());
        self[peer].tracks.push(track);
        self.instruct(peer, Instruction::Receive(line, writers)).await;
    }

    /// Ends a publisher's video track, and says nothing to those who read it.
    pub(super) async fn end_video(&mut self, peer: PeerId) {
        self.instruct(peer, Instruction::Receive(self[peer].lines[1].clone(), Vec::new())).await;
    }

    /// Adds a peer behind a link of `rate`, which hears the first of `publishers` and sees all.
    pub(super) async fn watch(&mut self, publishers: &[PeerId], rate: u64) -> PeerId {
        let answer = |stack: &Stack, offer: &str| match publishers.len() {
            1 => stack.answer(offer, Role::Viewer, &[], now()).unwrap(),
            _ => stack.answer_call(Offer::parse(offer).unwrap(), now()).unwrap(),
        };
        let id =
            self.connect(Direction::RecvOnly, vec![None; publishers.len()], rate, answer).await;
        self.send(id, 0, Some(self[publishers[0]].tracks[0].clone())).await;
        for (index, publisher) in publishers.iter().enumerate() {
            self.send(id, 1 + index, Some(self[*publisher].tracks[1].clone())).await;
        }
        id
    }

    pub(super) async fn send(&mut self, viewer: PeerId, line: usize, track: Option<Track>) {
        let line = self[viewer].lines[line].clone();
        let tap = track.map(|track| self.room.tap(track.id(), &line.payload_types.accept()));
        self.instruct(viewer, Instruction::Send(line, tap.map(Result::unwrap))).await;
    }

    pub(super) async fn instruct(&mut self, peer: PeerId, instruction: Instruction) {
        self.mailer.send(self[peer].session, Order::Instruct(instruction)).await;
    }

    /// Has the stack panic in the middle of its work on one connection.
    pub(super) async fn panic_in(&mut self, peer: PeerId) {
        let order = Order::Negotiate(Box::new(|_| panic!("a broken invariant")));
        self.mailer.send(self[peer].session, order).await;
    }

    pub(super) fn set_strained(&mut self, is_strained: bool) {
        self.forwarders[0].is_strained = is_strained;
    }

    pub(super) fn camera(&mut self, peer: PeerId) -> &mut Camera {
        &mut self[peer].publisher.as_mut().unwrap().camera
    }

    /// Adds a publisher and its viewer, and lets them settle.
    pub(super) async fn pair(&mut self, camera: Camera, rate: u64) -> (PeerId, PeerId) {
        let publisher = self.publish(camera).await;
        let viewer = self.watch(&[publisher], rate).await;
        self.run(3_500).await;
        (publisher, viewer)
    }

    pub(super) async fn prefer(
        &mut self,
        viewer: PeerId,
        line: usize,
        target: Option<usize>,
        rank: usize,
    ) {
        let preference = Preference { target: target.map(VariantId), size: None, rank };
        self.instruct(viewer, Instruction::Prefer(LineId(line), preference)).await;
    }

    /// Lets time pass, and says which.
    pub(super) async fn run(&mut self, millis: u64) -> Range<Duration> {
        let (start, end) = (self.now(), now() + ms(millis));
        while now() < end {
            let due = self.step(now());
            let due = self.peers.iter().map(Peer::next_due).chain(due).fold(end, Instant::min);
            tokio::time::advance(due.saturating_duration_since(now()).max(GRAIN)).await;
        }
        start..self.now()
    }

    async fn connect(
        &mut self,
        direction: Direction,
        videos: Vec<Option<Simulcast>>,
        rate: u64,
        answer: impl Fn(&Stack, &str) -> Negotiated,
    ) -> PeerId {
        let address = SocketAddr::new(SERVER.ip(), 2 + self.peers.len() as u16);
        let mut rtc = Peer::stack(address, now());
        let mut change = rtc.sdp_api();
        let kinds = videos.into_iter().map(|simulcast| (MediaKind::Video, simulcast));
        let kinds = [(MediaKind::Audio, None)].into_iter().chain(kinds);
        let mids: Vec<_> = kinds
            .map(|(kind, layers)| change.add_media(kind, direction, None, None, layers))
            .collect();
        let (offer, pending) = change.apply().unwrap();
        let Negotiated { connection, answer, lines } = answer(&self.stack, &offer.to_sdp_string());
        rtc.sdp_api().accept_answer(pending, SdpAnswer::from_sdp_string(&answer).unwrap()).unwrap();

        let (session, (reports, report_receiver)) = (SessionId::next(), mpsc::channel(64));
        self.mailer.send(session, Order::Open(connection, reports)).await;
        self.peers.push(Peer {
            uplink: Link::new(FAST, now()),
            downlink: Link::new(rate, now()),
            screens: mids.iter().map(|_| Screen::default()).collect(),
            reports: Vec::new(),
            tracks: Vec::new(),
            lines,
            publisher: None,
            ledger: Default::default(),
            session,
            thread: 0,
            public: address,
            address,
            mids,
            rtc,
            report_receiver,
            deadline: now(),
        });
        PeerId(self.peers.len() - 1)
    }

    /// Does all that is due, and says when the forwarder next has something to do.
    fn step(&mut self, now: Instant) -> Option<Instant> {
        for peer in &mut self.peers {
            peer.run(self.epoch, now);
            let path = Path { protocol: Protocol::Udp, local: SERVER, remote: peer.public };
            while let Some(datagram) = peer.uplink.receive(now) {
                self.forwarders[peer.thread].receive(path, &datagram);
            }
        }
        let forwarder = &mut self.forwarders[0];
        forwarder.turn();
        // For whatever the first turn has woken.
        let due = forwarder.turn();
        for (address, datagram) in forwarder.wire.0.drain(..) {
            if let Some(peer) = self.peers.iter_mut().find(|peer| peer.public == address) {
                peer.ledger.note(&datagram);
                peer.downlink.send(&datagram, now);
            }
        }
        for peer in &mut self.peers {
            while let Ok(report) = peer.report_receiver.try_recv() {
                if let (Report::WantedLayers(_, wanted), Some(publisher)) =
                    (&report, &mut peer.publisher)
                {
                    publisher.camera.run_layers(wanted);
                }
                peer.reports.push((now - self.epoch, report));
            }
        }
        due
    }
}

impl Index<PeerId> for Sim {
    type Output = Peer;

    fn index(&self, id: PeerId) -> &Peer {
        &self.peers[id.0]
    }
}

impl IndexMut<PeerId> for Sim {
    fn index_mut(&mut self, id: PeerId) -> &mut Peer {
        &mut self.peers[id.0]
    }
}

/// Tells how a failed test went, second by second.
impl Drop for Sim {
    fn drop(&mut self) {
        let viewers = self.peers.iter().filter(|peer| peer.publisher.is_none());
        for viewer in viewers.filter(|_| std::thread::panicking()) {
            for second in 0..=self.now().as_secs() {
                let span = ms(second * 1_000)..ms(second * 1_000 + 1_000);
                let reports = viewer.reports.iter().filter(|(at, _)| span.contains(at));
                let reports: Vec<_> = reports.map(|(_, report)| report).collect();
                let rate = viewer.video().frame_rate(span.clone());
                println!("{second} s: {:?} at {rate}/s, {reports:?}", viewer.video().heights(span));
            }
        }
    }
}
