//! WHEP viewers beyond what their room's node can take. Here each node takes three peers.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{EventStream, Server, real_time, wait_for, wait_until};

use super::cluster::Cluster;
use super::{assert_says, delete, get, offer, patch, post, receiving, token};

async fn publish(node: &Server, clip: &Clip) -> Client {
    let token = token("--peer ann --publish").await;
    Client::publish(&node.url(&format!("/rooms/r/whip#{token}")), [clip.track()]).await
}

async fn door(node: &Server, sub: &str) -> String {
    node.url(&format!("/rooms/r/whep#{}", token(&format!("--peer {sub} --subscribe")).await))
}

async fn view(node: &Server, subs: &str) -> Vec<Client> {
    let mut viewers = Vec::new();
    for sub in subs.split(' ') {
        viewers.push(Client::view(&door(node, sub).await).await);
    }
    viewers
}

async fn has_viewers(node: &Server, count: usize) {
    let counted = async || node.api(Method::GET, "/rooms/r", Value::Null).await.1;
    wait_for("the viewers", counted, |room| room["viewers"]["webrtc"] == count).await;
}

async fn serves(edge: &Server, count: u8) {
    let served = async || edge.metric("tympan_edge_viewers").await;
    wait_for("an edge's viewers", served, |it| *it == f64::from(count)).await;
}

async fn ends(viewer: &Client) {
    wait_until("its session to end", async || viewer.session().status().await == 404).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn viewers_overflow_to_edges_and_it_stays_one_room() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let cluster = Cluster::start(&["--max-peers", "3", "--path-prefix", "/media"]).await;
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r", "max_peers": 7 })).await;
    let [origin, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let _publisher = publish(second, &clip).await;
    let _near = view(second, "a b").await;
    let mut events = EventStream::open(third, "/api/rooms/r/events").await;
    let mut far = view(third, "c d e f").await;
    for viewer in &far {
        clip.assert_decodes(&viewer.plays(&clip, 30).await).await;
    }
    serves(second, 2).await;
    serves(third, 2).await;
    serves(origin, 0).await;
    has_viewers(second, 6).await;
    let relays = async || origin.metric(r#"tympan_endpoints{type="relay"}"#).await;
    assert_eq!(relays().await, 2.0);

    let (status, reason) = offer(&door(third, "g").await, receiving()).await;
    assert_eq!(status, 503);
    assert_says(reason, "the room's limit of 7 peers");
    let track = get(origin, "/rooms/r/endpoints/ann").await["tracks"][0]["id"].clone();
    let is_measured = |peers: &Value| {
        let peer = peers.as_array().unwrap().iter().find(|it| it["sub"] == "c").unwrap();
        peer["connection"]["transport"] == "udp"
            && peer["connection"]["layers"][0]["track"] == track
    };
    wait_for("its connection", async || get(second, "/rooms/r/peers").await, is_measured).await;

    far[0].restart_ice().await;
    far[0].plays(&clip, 10).await;
    assert!(far[0].session().url.path().starts_with("/media/rooms/r/whep/"));
    far.remove(0).leave().await;
    delete(second, "/rooms/r/peers/d").await;
    patch(third, "/rooms/r/peers/e", json!({ "subscribe": false })).await;
    ends(&far[0]).await;
    ends(&far[1]).await;
    assert_eq!(offer(&door(third, "e").await, receiving()).await.0, 403);
    let mut told = Vec::new();
    while told.len() < 7 {
        let event = events.next().await.unwrap();
        if ["peer.joined", "peer.left"].contains(&event["type"].as_str().unwrap()) {
            let (data, sub) = (&event["data"], &event["data"]["endpoint"].as_str().unwrap()[..1]);
            told.push(format!("{sub} {}", data["reason"].as_str().unwrap_or("joined")));
        }
    }
    told.sort();
    assert_eq!(
        told.join(", "),
        "c joined, c left, d joined, d removed, e joined, e removed, f joined"
    );

    // An audience holds at an edge, by the viewer's `sub`.
    let outsider = view(origin, "g").await.remove(0);
    outsider.plays(&clip, 10).await;
    patch(origin, "/rooms/r/peers/ann", json!({ "audience": ["f"] })).await;
    far[2].plays(&clip, 30).await;
    let seen = outsider.log().frames.len();
    far[2].plays(&clip, 30).await;
    assert_eq!(outsider.log().frames.len(), seen);

    outsider.leave().await;
    wait_for("an edge to let go", relays, |it| *it == 1.0).await;
    delete(second, "/rooms/r").await;
    ends(&far[2]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn viewers_at_edges_outlast_redis_and_their_origin_and_an_edge_takes_only_its_own() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let mut cluster = Cluster::start(&["--max-peers", "3"]).await;
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    let [origin, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let _publisher = publish(origin, &clip).await;
    let (_near, far) = (view(origin, "a b").await, view(second, "c d").await);
    serves(second, 1).await;
    serves(third, 1).await;
    let all_play = async || {
        for viewer in &far {
            viewer.plays(&clip, 30).await;
        }
    };

    cluster.redis.kill().await;
    wait_until("Redis to be missed", async || second.metric("tympan_cluster_nodes").await == 0.0)
        .await;
    all_play().await;
    cluster.redis.restart().await;
    cluster.is_whole().await;

    origin.process.signal(Signal::SIGKILL);
    has_viewers(second, 2).await;
    let _publisher = publish(second, &clip).await;
    all_play().await;

    let is_origin = second.metric("tympan_rooms").await == 1.0;
    let (origin, edge) = if is_origin { (second, third) } else { (third, second) };
    edge.process.signal(Signal::SIGKILL);
    has_viewers(origin, 1).await;
    let sessions = get(origin, "/rooms/r/sessions").await;
    assert_eq!(
        (sessions.as_array().unwrap().len(), &sessions[0]["reason"]),
        (1, &json!("timed_out"))
    );
    let left = sessions[0]["sub"] == "c";
    far[usize::from(left)].plays(&clip, 30).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_edge_that_drains_sends_its_viewers_to_another() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let cluster = Cluster::start(&["--max-peers", "1"]).await;
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    let [origin, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let _publisher = publish(origin, &clip).await;
    let viewer = view(origin, "a").await.remove(0);
    let served = async || {
        [second.metric("tympan_edge_viewers").await, third.metric("tympan_edge_viewers").await]
    };
    let is_second = wait_for("an edge", served, |it| it.contains(&1.0)).await[0] == 1.0;
    let (edge, other) = if is_second { (second, third) } else { (third, second) };

    edge.process.signal(Signal::SIGTERM);
    viewer.until("the goodbye", |log| log.closed).await;
    view(origin, "a").await[0].plays(&clip, 10).await;
    serves(other, 1).await;
}
