//! Measures what it costs `tympan serve` to send one stream to many WHEP viewers.
//! `docs/benchmarks.md` explains the method and the figures.

mod publisher;
mod report;
mod stream;
mod system;
mod viewer;

use std::time::{Duration, Instant};

use clap::Parser;
use tokio::time::{sleep, timeout};
use tympan_integration::{Server, wait_until};

use crate::publisher::{Pacing, Publisher};
use crate::report::{Delivery, Report};
use crate::system::{Cores, Usage};
use crate::viewer::Viewer;

/// A frame that takes longer than this does not count as delivered.
const LAST_CALL: Duration = Duration::from_secs(2);

/// Sends one 2.5 Mbit/s stream through `tympan serve` to many WHEP viewers.
#[derive(Parser)]
struct Options {
    /// How many viewers watch.
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    viewers: u32,
    /// For how many seconds to measure.
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// The seconds between the last viewer's first picture and the start of the measurement.
    #[arg(long, default_value_t = 5)]
    warm_up: u64,
    /// How the publisher sends a frame's packets.
    #[arg(long, value_enum, default_value_t = Pacing::AtOnce)]
    pacing: Pacing,
    /// How many more viewers join afterwards, each at another point between two keyframes.
    #[arg(long, default_value_t = 5)]
    late_viewers: u32,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let options = Options::parse();
    let cores = Cores::choose();
    // The server inherits the core that we have when we start it.
    system::pin_to(cores.server);
    let server = Server::serve(&["--open", "--threads", "1"]).await;
    system::pin_to(cores.load);
    print!("{}", measure(&options, cores, &server).await);
}

async fn measure(options: &Options, cores: Cores, server: &Server) -> Report {
    let whep = server.url("/rooms/bench/whep");
    let server_usage = || Usage::of(server.process.id(), &[server.rtc_address().port()]);

    let publisher = Publisher::start(&server.url("/rooms/bench/whip"), options.pacing).await;
    publisher.reaches(stream::GROUP / 2).await;
    let without_viewers = server_usage();

    let mut viewers = Vec::new();
    for _ in 0..options.viewers {
        viewers.push(Viewer::join(&whep).await);
    }
    let all_see = async || viewers.iter().all(|viewer| viewer.first_picture().is_some());
    wait_until("a picture for every viewer", all_see).await;
    sleep(Duration::from_secs(options.warm_up)).await;

    let ports: Vec<_> = viewers.iter().map(Viewer::port).collect();
    let sample =
        || (publisher.frames_sent(), server_usage(), Usage::of(std::process::id(), &ports));
    let (first_frame, server_before, load_before) = sample();
    sleep(Duration::from_secs(options.seconds)).await;
    let (end_frame, server_after, load_after) = sample();

    let frames = first_frame..end_frame;
    let delivery = || Delivery::count(&publisher, &viewers, frames.clone(), LAST_CALL);
    let all_came = async || viewers.iter().all(|viewer| viewer.has_all(frames.clone()));
    _ = timeout(LAST_CALL, wait_until("the last frames", all_came)).await;

    Report {
        viewers: options.viewers,
        pacing: options.pacing,
        cores,
        delivery: delivery(),
        server: server_after.since(&server_before),
        load: load_after.since(&load_before),
        resident_without_viewers: without_viewers.resident,
        first_pictures: join_late(&whep, &publisher, options.late_viewers).await,
    }
}

/// The times from a viewer's offer to its first whole keyframe, while the others go on watching.
async fn join_late(whep: &str, publisher: &Publisher, count: u32) -> Vec<Duration> {
    let mut times = Vec::new();
    for index in 0..count as usize {
        let place_in_group = stream::GROUP * (2 * index + 1) / (2 * count as usize);
        let next_group = publisher.frames_sent().next_multiple_of(stream::GROUP);
        publisher.reaches(next_group + place_in_group).await;

        let offered = Instant::now();
        let viewer = Viewer::join(whep).await;
        wait_until("a late viewer's picture", async || viewer.first_picture().is_some()).await;
        times.extend(viewer.first_picture().map(|seen| seen - offered));
        viewer.leave().await;
    }
    times
}
