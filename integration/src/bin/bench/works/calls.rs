//! Rooms in which everyone sends audio and video, and receives everyone else.

use futures::future::join_all;

use crate::Bench;
use crate::load::{Measurement, Pacing, Source};
use crate::results::Subject::{Janus, Tympan};
use crate::results::Target;
use crate::servers::Server;

const PEERS: usize = 6;
/// What a browser spends on a tile of 640 × 360.
const BITRATE: u32 = 500_000;

pub(super) async fn compare(bench: &mut Bench) {
    let rooms = bench.shrunk(10);
    let figure = |what| format!("{rooms} rooms of {PEERS}: {what}");
    let sources = [Source::audio(), Source::video(BITRATE, Pacing::AtOnce)];
    for subject in bench.chosen(&[Tympan, Janus]) {
        let server = Server::start(subject, bench).await;
        let calls = join_all((1..=rooms).map(|room| server.call(room, PEERS, &sources))).await;
        let clients: Vec<_> = calls.into_iter().flatten().collect();
        let mut measured = Measurement::take(bench, &server, &clients, PEERS - 1).await;

        let (mut run, cpu) = (measured.run(bench), measured.server.percent_of_core());
        run.note(figure("CPU, % of a core"), Target::Of(Janus, 0.4), cpu);
        run.note(figure("CPU per packet, µs"), Target::None, measured.micros_per_packet());
        run.note(figure("frames delivered, %"), Target::None, measured.percent_delivered());
        run.note(figure("99th-percentile delay, ms"), Target::None, measured.delay(99));
        drop(clients);
        server.stop().await;
    }
}
