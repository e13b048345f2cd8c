//! More viewers than a core can carry, and a storm of viewers that it can.

use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio::time::sleep;
use tympan::Codec;
use tympan_integration::rtc::Offer;
use tympan_integration::wait_until;

use super::BITRATE;
use crate::Bench;
use crate::load::{Client, Pacing, Source, percent_lost};
use crate::results::Subject::Tympan;
use crate::results::Target;
use crate::servers::{Server, by_http};
use crate::system::Usage;

const EARLY_VIEWERS: usize = 200;
const NEIGHBOURS: usize = 10;
const CROWD: usize = 1_800;
const STORM: usize = 500;
const STORM_BITRATE: u32 = 250_000;
/// As fast as the load can make connections and still serve those that it has.
const BETWEEN_ARRIVALS: Duration = Duration::from_millis(10);

pub(super) async fn measure(bench: &mut Bench) {
    overload(bench).await;
    storm(bench).await;
}

async fn overload(bench: &mut Bench) {
    // Those who wait for an answer count as half-open, and only the load is to refuse anyone.
    let server = Server::tympan(&["--max-half-open", "4096"], bench).await;
    let early = broadcast(&server, 1, BITRATE, bench.shrunk(EARLY_VIEWERS)).await;
    let neighbours = broadcast(&server, 2, BITRATE, bench.shrunk(NEIGHBOURS)).await;
    sleep(bench.warm_up()).await;

    let (start, load_before) = (Instant::now(), Usage::own());
    let crowd = arrive(&server, bench.shrunk(CROWD)).await;
    sleep(bench.span()).await;
    let (span, load) = (start..Instant::now(), Usage::own().since(&load_before));
    let busy = server.ours().metric("tympan_forwarding_load").await;
    let lost = [percent_lost(&early, &span).await, percent_lost(&neighbours, &span).await];
    let (playing, refused) = (early.len() - 1 + crowd.len(), bench.shrunk(CROWD) - crowd.len());
    assert_eq!(server.ours().metric("tympan_overload_refusals_total").await, refused as f64);
    assert_eq!(server.ours().process.output().contains("overloaded:"), refused > 0);

    // They vanish without a word, as when a network fails.
    drop(crowd);
    let left = Instant::now();
    wait_until("the recovery", async || server.ours().metric("tympan_overloaded").await == 0.0)
        .await;
    assert!(server.view().await.is_some(), "a viewer was refused after the recovery");
    let recovery = left.elapsed().as_secs_f64();

    let viewers = bench.shrunk(EARLY_VIEWERS) + bench.shrunk(CROWD);
    let figure = |what| format!("{viewers} viewers come to one core: {what}");
    let mut run = bench.results.run_of(Tympan).doubt_load(load);
    run.note(figure("admitted"), Target::None, playing as f64);
    run.note(figure("forwarding load, %"), Target::None, 100.0 * busy);
    run.note(figure("frames lost by those playing, %"), Target::AtMost(1.0), lost[0]);
    run.note(figure("frames lost in another room, %"), Target::AtMost(1.0), lost[1]);
    run.note(figure("recovery once they vanish, s"), Target::AtMost(5.0), recovery);
    drop((early, neighbours));
    server.stop().await;
}

async fn storm(bench: &mut Bench) {
    let (server, viewers) = (Server::start(Tympan, bench).await, bench.shrunk(STORM));
    let publisher = broadcast(&server, 1, STORM_BITRATE, 0).await;
    let start = Instant::now();
    let crowd =
        Vec::from_iter(join_all((0..viewers).map(|_| server.view())).await.into_iter().flatten());
    for viewer in &crowd {
        viewer.first_picture().await;
    }
    let (mut run, figure) =
        (bench.results.run_of(Tympan), format!("A storm of {viewers} joins that fits"));
    run.note(format!("{figure}: refused"), Target::AtMost(0.0), (viewers - crowd.len()) as f64);
    run.note(
        format!("{figure}: until all have a picture, s"),
        Target::None,
        start.elapsed().as_secs_f64(),
    );
    drop((publisher, crowd));
    server.stop().await;
}

/// A publisher, and then its viewers.
async fn broadcast(server: &Server, room: usize, bitrate: u32, viewers: usize) -> Vec<Client> {
    let sending = by_http(&server.url(room, "whip"), Offer::sending([Codec::H264])).await;
    let mut clients = vec![Client::start(sending, &[Source::video(bitrate, Pacing::AtOnce)])];
    clients[0].has_sent(30).await;
    for _ in 0..viewers {
        let receiving = by_http(&server.url(room, "whep"), Offer::receiving([Codec::H264])).await;
        clients.push(Client::start(receiving, &[]));
    }
    for viewer in &clients[1..] {
        viewer.plays().await;
    }
    clients
}

/// Those of a crowd for room 1 who are admitted. None waits for another's answer.
async fn arrive(server: &Server, count: usize) -> Vec<Client> {
    let arrival = async |index: usize| {
        sleep(BETWEEN_ARRIVALS * index as u32).await;
        server.view_lean().await
    };
    join_all((0..count).map(arrival)).await.into_iter().flatten().collect()
}
