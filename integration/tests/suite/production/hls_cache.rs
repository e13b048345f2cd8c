//! A room's HLS at the nodes that do not have the room.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::future::join_all;
use reqwest::Method;
use tokio::task::JoinSet;
use tympan::Codec;
use tympan_integration::programs::ffmpeg;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{Server, real_time, run, wait_for, wait_until};

use super::cluster::Cluster;
use super::moderation::revoke;
use super::{get, token};

const ANSWERED: &str =
    r#"tympan_http_requests_total{route="/rooms/{room}/hls/token/{token}/{*name}",status="200"}"#;

async fn fetch(client: &reqwest::Client, url: String) -> Vec<u8> {
    let reply = client.get(url).header("tympan-cache-hits", "{}").send().await.unwrap();
    reply.error_for_status().unwrap().bytes().await.unwrap().into()
}

/// The first media playlist's name.
async fn rendition(client: &reqwest::Client, base: &str) -> String {
    let index = String::from_utf8(fetch(client, format!("{base}index.m3u8")).await).unwrap();
    index.lines().find(|line| !line.is_empty() && !line.starts_with('#')).unwrap().into()
}

async fn hinted_part(client: &reqwest::Client, playlist: String) -> String {
    let text = String::from_utf8(fetch(client, playlist).await).unwrap();
    let hint = text.lines().find(|line| line.starts_with("#EXT-X-PRELOAD-HINT")).unwrap();
    hint.split('"').nth(1).unwrap().into()
}

/// Takes each part once, as a low-latency player does.
async fn follow(base: String, parts: Arc<AtomicUsize>) {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let (playlist, mut last) = (rendition(&client, &base).await, String::new());
    loop {
        let part = hinted_part(&client, format!("{base}{playlist}")).await;
        if part != last {
            assert!(
                fetch(&client, format!("{base}{part}")).await.windows(4).any(|it| it == b"mdat")
            );
            parts.fetch_add(1, Ordering::Relaxed);
        }
        last = part;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_asks_once_for_all_its_viewers_who_are_counted_and_judged() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let mut cluster = Cluster::start(&[]).await;
    let whip = format!("/rooms/r/whip#{}", Server::token("r", None).await);
    let _publisher = Client::publish(&cluster.nodes[0].url(&whip), [clip.track()]).await;
    let [origin, edge, _] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let tokens =
        join_all((0..20).map(async |it| Server::token("r", Some(&format!("v{it}"))).await));
    let (tokens, parts, mut viewers) =
        (tokens.await, Arc::<AtomicUsize>::default(), JoinSet::new());
    let base = |token: &str| edge.url(&format!("/rooms/r/hls/token/{token}/"));
    for token in &tokens[1..] {
        viewers.spawn(follow(base(token), parts.clone()));
    }
    let counted = async || get(edge, "/rooms/r").await["viewers"]["hls"].clone();
    wait_for("19 viewers", counted, |count| *count == 19).await;

    let taken = || parts.load(Ordering::Relaxed);
    let goes_on = async || {
        let before = taken();
        wait_until("20 more parts", async || taken() >= before + 19 * 20).await;
    };
    let (asked, before) = (origin.metric(ANSWERED).await, taken());
    goes_on().await;
    let asked = origin.metric(ANSWERED).await - asked;
    // Each viewer has asked for each part, and for a playlist.
    let for_each_part = asked / ((taken() - before) as f64 / 19.0);
    assert!((1.0..6.0).contains(&for_each_part), "{for_each_part} requests for each part");
    let url = edge.url(&format!("/rooms/r/hls/index.m3u8?token={}", tokens[0]));
    run(ffmpeg().args(["-xerror", "-i", &url, "-frames:v", "10", "-f", "null", "-"]))
        .await
        .succeeded();

    let (client, own) = (reqwest::Client::builder().no_proxy().build().unwrap(), base(&tokens[0]));
    let part = hinted_part(&client, format!("{own}{}", rendition(&client, &own).await)).await;
    let path = format!("/rooms/r/hls/{part}");
    let status = async |token: Option<&str>| edge.status(Method::GET, &path, token).await;
    assert_eq!(status(Some(&tokens[0])).await, 200);
    let direct = origin.url(&format!("/rooms/r/hls/token/{}/{part}", tokens[0]));
    assert_eq!(fetch(&client, format!("{own}{part}")).await, fetch(&client, direct).await);
    assert_eq!(status(None).await, 401);
    assert_eq!(status(Some(&Server::token("s", None).await)).await, 403);
    assert_eq!(status(Some(&token("--publish").await)).await, 403);
    assert_eq!(revoke(origin, &tokens[0]).await.0, 204);
    wait_for("the revocation", async || status(Some(&tokens[0])).await, |it| *it == 403).await;
    assert_eq!(status(Some(&tokens[1])).await, 200);

    cluster.redis.kill().await;
    goes_on().await;
    assert_eq!(status(Some(&tokens[0])).await, 403);
    assert!(viewers.try_join_next().is_none(), "a viewer has failed");
}
