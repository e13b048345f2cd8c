//! One stream to many LL-HLS viewers.

use std::sync::Arc;

use tokio::task::JoinSet;
use tokio::time::sleep;
use tympan_integration::{http, wait_until};

use super::BITRATE;
use crate::Bench;
use crate::load::hls::{Progress, follow, playlists};
use crate::load::{Pacing, Source};
use crate::results::Subject::{MediaMtx, Tympan};
use crate::results::Target;
use crate::servers::Server;
use crate::system::Usage;

/// A viewer that gets this many seconds less than have passed is about to stall.
const MOST_BEHIND: f64 = 0.6;

pub(super) async fn compare(bench: &mut Bench) {
    let viewers = bench.shrunk(500);
    for subject in bench.chosen(&[Tympan, MediaMtx]) {
        let server = Server::start(subject, bench).await;
        let sources = [Source::audio(), Source::video(BITRATE, Pacing::AtOnce)];
        let publisher = server.publish(&sources).await;
        let (mut tasks, mut followed) = (JoinSet::new(), Vec::<Arc<Progress>>::new());
        for client in std::iter::repeat_with(http).take(viewers) {
            for playlist in playlists(&client, &server.url(1, "hls/index.m3u8")).await {
                followed.push(Arc::default());
                tasks.spawn(follow(client.clone(), playlist, followed[followed.len() - 1].clone()));
            }
        }
        let all_play = async || followed.iter().all(|it| it.seconds() > 0.0);
        wait_until("a part for every viewer", all_play).await;
        sleep(bench.warm_up()).await;

        let fetched = || followed.iter().map(|it| (it.seconds(), it.lapses())).collect::<Vec<_>>();
        let requests = || followed.iter().map(|it| it.requests()).sum::<u64>();
        let requests_before = requests();
        let (before, server_before, load_before) = (fetched(), server.usage(), Usage::own());
        sleep(bench.span()).await;
        let (cost, load) = (server.usage().since(&server_before), Usage::own().since(&load_before));
        let rate = (requests() - requests_before) as f64 / cost.wall.as_secs_f64();
        let least = cost.wall.as_secs_f64() - MOST_BEHIND;
        let mut both = before.into_iter().zip(fetched());
        let kept_up = both.all(|(then, now)| now.0 - then.0 >= least && now.1 == then.1);
        assert!(tasks.try_join_next().is_none(), "a viewer has failed");

        let run = bench.results.run_of(subject).doubt(!kept_up, "a viewer fell behind");
        let (mut run, figure) =
            (run.doubt_load(load), |what| format!("{viewers} LL-HLS viewers: {what}"));
        run.note(figure("CPU, % of a core"), Target::OfBest(0.5), cost.percent_of_core());
        run.note(figure("requests a second"), Target::None, rate);
        tasks.shutdown().await;
        drop(publisher);
        server.stop().await;
    }
}
