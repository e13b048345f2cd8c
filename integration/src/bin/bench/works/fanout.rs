//! One stream to many WebRTC viewers.

use std::time::{Duration, Instant};

use super::BITRATE;
use crate::Bench;
use crate::load::{Client, Measurement, Pacing, Source, config};
use crate::results::Subject::{Janus, MediaMtx, Tympan};
use crate::results::Target;
use crate::servers::Server;
use crate::system::{Usage, thread_times};

const VIEWERS: usize = 200;
/// Late viewers join this many frames apart, which is a whole group and a fifth.
const BETWEEN_LATE_VIEWERS: usize = 72;

/// What lies between the server and its viewers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Network {
    /// Loopback, where a batch of datagrams reaches a socket whole.
    Batching,
    /// The kernel cuts each batch, and the viewer takes its packets one at a time.
    WithoutGro,
    /// 2% loss both ways, and a round trip of 50 ms.
    Lossy,
}

struct Broadcast {
    /// The publisher, and then the viewers.
    clients: Vec<Client>,
    without_viewers: Usage,
}

impl Broadcast {
    async fn start(server: &Server, viewers: usize, pacing: Pacing, network: Network) -> Self {
        let mut clients = vec![server.publish(&[Source::video(BITRATE, pacing)]).await];
        let without_viewers = server.usage();
        for _ in 0..viewers {
            let mut connection = server.connect_viewer(config()).await.expect("room for a viewer");
            match network {
                Network::Batching => {}
                Network::WithoutGro => connection.disable_gro(),
                Network::Lossy => connection.impair(0.02, Duration::from_millis(50)),
            }
            clients.push(Client::start(connection, &[]));
        }
        for viewer in &clients[1..] {
            viewer.plays().await;
        }
        Self { clients, without_viewers }
    }

    async fn measure(&self, bench: &Bench, server: &Server) -> Measurement {
        Measurement::take(bench, server, &self.clients, self.clients.len() - 1).await
    }

    /// The longest time from an offer to a whole keyframe, while the others go on watching.
    async fn join_late(&self, server: &Server, viewers: usize) -> Duration {
        let (publisher, mut longest) = (&self.clients[0], Duration::ZERO);
        let first = publisher.frames_sent();
        for index in 0..viewers {
            publisher.has_sent(first + index * BETWEEN_LATE_VIEWERS).await;
            let offered = Instant::now();
            let viewer = server.view().await.expect("room for a viewer");
            longest = longest.max(viewer.first_picture().await - offered);
        }
        longest
    }
}

pub(super) async fn compare(bench: &mut Bench, pacing: Pacing, network: Network) {
    let viewers = bench.shrunk(VIEWERS);
    let (name, share) = match (pacing, network) {
        (Pacing::Spread, _) => ("spread", 0.4),
        (_, Network::Batching) => ("at once", 0.25),
        (_, Network::WithoutGro) => ("without GRO", 0.33),
        (_, Network::Lossy) => ("with loss", 0.33),
    };
    let is_plain = (pacing, network) == (Pacing::AtOnce, Network::Batching);
    let figure = |what| format!("{viewers} viewers, {name}: {what}");
    for subject in bench.chosen(&[Tympan, MediaMtx, Janus]) {
        let server = Server::start(subject, bench).await;
        let broadcast = Broadcast::start(&server, viewers, pacing, network).await;
        let mut measured = broadcast.measure(bench, &server).await;
        let (usage, late_viewers) = (server.usage(), bench.shrunk(5));

        let mut run = measured.run(bench);
        run.note(figure("CPU per packet, µs"), Target::OfBest(share), measured.micros_per_packet());
        run.note(figure("frames delivered, %"), Target::None, measured.percent_delivered());
        // With loss, the delay is that of the viewers' requests.
        if network != Network::Lossy {
            let target =
                if network == Network::Batching { Target::OfBest(0.1) } else { Target::None };
            run.note(figure("median delay, ms"), Target::None, measured.delay(50));
            run.note(figure("99th-percentile delay, ms"), target, measured.delay(99));
        }
        if is_plain {
            let grown = usage.resident.saturating_sub(broadcast.without_viewers.resident);
            let each = (grown >> 10) as f64 / viewers as f64;
            run.note(figure("memory per viewer, KiB"), Target::AtMost(128.0), each);
            let peak = (usage.peak_resident >> 20) as f64;
            run.note(figure("peak memory, MiB"), Target::AtMost(200.0), peak);
        }
        if subject == Tympan && is_plain {
            let wait = broadcast.join_late(&server, late_viewers).await.as_secs_f64() * 1e3;
            run.note(figure("a late viewer's first picture, ms"), Target::AtMost(500.0), wait);
        }
        drop(broadcast);
        server.stop().await;
    }
}

pub(super) async fn grow(bench: &mut Bench) {
    let mut before = None;
    for viewers in [40, 400] {
        let server = Server::start(Tympan, bench).await;
        let broadcast =
            Broadcast::start(&server, bench.shrunk(viewers), Pacing::AtOnce, Network::Batching)
                .await;
        let measured = broadcast.measure(bench, &server).await;
        let figure = format!("Growing to {} viewers: CPU per packet, µs", bench.shrunk(viewers));
        let (mut run, cost) = (measured.run(bench), measured.micros_per_packet());
        run.note(figure, Target::None, cost);
        if let Some(before) = before.replace(cost) {
            run.note("Growing tenfold: CPU per packet, ×", Target::AtMost(1.0), cost / before);
        }
        drop(broadcast);
        server.stop().await;
    }
}

pub(super) async fn share(bench: &mut Bench) {
    let server = Server::tympan(&["--threads", "2"], bench).await;
    let broadcast =
        Broadcast::start(&server, bench.shrunk(VIEWERS), Pacing::AtOnce, Network::Batching).await;
    let before = thread_times(server.id(), "tympan-rtc");
    let measured = broadcast.measure(bench, &server).await;
    let after = thread_times(server.id(), "tympan-rtc");
    let times: Vec<_> = after.into_iter().zip(before).map(|(now, then)| now - then).collect();
    let busier =
        times.iter().max().expect("forwarding threads").div_duration_f64(times.iter().sum());
    let mut run = measured.run(bench);
    run.note("Two threads: the busier one's share, %", Target::AtMost(55.0), 100.0 * busier);
    run.note("Two threads: CPU per packet, µs", Target::None, measured.micros_per_packet());
    drop(broadcast);
    server.stop().await;
}
