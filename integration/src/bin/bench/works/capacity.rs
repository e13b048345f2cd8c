//! The most viewers that one core carries.

use std::time::Duration;

use futures::future::join_all;
use tokio::time::timeout;

use super::BITRATE;
use crate::Bench;
use crate::load::{Client, Measurement, Pacing, Source};
use crate::results::Subject::{Janus, MediaMtx, Tympan};
use crate::results::Target;
use crate::servers::Server;

/// The first step, at which the lean viewers' figure can be set beside that of the others.
const VIEWERS: usize = 200;
/// Where the load's own core would be full.
const MOST_VIEWERS: usize = 4_000;
/// So many join at once.
const GROUP: usize = 20;
/// A server that is full may never give all of them a picture.
const PICTURES_WITHIN: Duration = Duration::from_secs(10);

pub(super) async fn compare(bench: &mut Bench) {
    for subject in bench.chosen(&[Tympan, MediaMtx, Janus]) {
        let server = Server::start(subject, bench).await;
        let mut clients = vec![server.publish(&[Source::video(BITRATE, Pacing::AtOnce)]).await];
        let (mut goal, mut best) = (bench.shrunk(VIEWERS) / 2, None::<(usize, Measurement)>);
        loop {
            let mut is_refused = false;
            while clients.len() <= goal && !is_refused {
                let joining = (0..GROUP.min(goal + 1 - clients.len())).map(|_| server.view_lean());
                let joined = join_all(joining).await;
                is_refused = joined.iter().any(Option::is_none);
                clients.extend(joined.into_iter().flatten());
            }
            _ = timeout(PICTURES_WITHIN, join_all(clients[1..].iter().map(Client::plays))).await;
            let viewers = clients.len() - 1;
            let measured = Measurement::take(bench, &server, &clients, viewers).await;
            if viewers == bench.shrunk(VIEWERS) {
                let figure = format!("{viewers} lean viewers: CPU per packet, µs");
                measured.run(bench).note(figure, Target::None, measured.micros_per_packet());
            }
            if !measured.has_delivered() || measured.is_load_full() {
                eprintln!("  At {viewers}, {:.1}% of frames came", measured.percent_delivered());
                best.get_or_insert((viewers, measured));
                break;
            }
            // Most of the way to a full core, and at least a twelfth more.
            let full = viewers as f64 * 100.0 / measured.server.percent_of_core();
            let next = (viewers + viewers.div_ceil(12)).max((0.8 * full) as usize);
            goal = if viewers < bench.shrunk(VIEWERS) { bench.shrunk(VIEWERS) } else { next };
            goal = goal.min(bench.shrunk(MOST_VIEWERS));
            best = Some((viewers, measured));
            if is_refused || goal == viewers {
                break;
            }
        }
        if let Some((viewers, measured)) = best {
            let mut run =
                measured.run(bench).doubt(!measured.has_delivered(), "no step was carried");
            let figure = "The most viewers on one core";
            run.note(
                format!("{figure}, with 99.9% of frames"),
                Target::TimesBest(4.0),
                viewers as f64,
            );
            run.note(format!("{figure}: CPU, %"), Target::None, measured.server.percent_of_core());
            run.note(
                format!("{figure}: the load's CPU, %"),
                Target::None,
                measured.load.percent_of_core(),
            );
        }
        drop(clients);
        server.stop().await;
    }
}
