//! Three nodes on one Redis.

use std::time::{Duration, Instant};

use futures::future::join_all;
use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::programs::ffmpeg;
use tympan_integration::rtc::{Client, Clip};
use tympan_integration::{
    Browser, Caller, EventStream, Person, Redis, Route, Server, Signaller, real_time, run,
    wait_for, wait_until,
};

use super::{assert_says, delete, get, offer, post, sending};

pub(crate) struct Cluster {
    pub(crate) redis: Redis,
    pub(crate) nodes: Vec<Server>,
}

impl Cluster {
    pub(crate) async fn start(arguments: &[&str]) -> Self {
        let redis = Redis::start().await;
        let url = redis.url();
        let arguments = [&["--redis", &url, "--node-listen", "127.0.0.1:0"], arguments].concat();
        let nodes = join_all([(); 3].map(|()| Server::serve(&arguments))).await;
        let cluster = Self { redis, nodes };
        cluster.is_whole().await;
        cluster
    }

    pub(crate) async fn is_whole(&self) {
        for node in &self.nodes {
            wait_for(
                "three nodes",
                async || node.metric("tympan_cluster_nodes").await,
                |it| *it == 3.0,
            )
            .await;
        }
    }

    /// How many rooms each node has itself.
    async fn rooms(&self) -> Vec<usize> {
        join_all(self.nodes.iter().map(async |node| node.metric("tympan_rooms").await as usize))
            .await
    }

    /// The node that has the only room, and then the others.
    pub(crate) async fn by_role(&self) -> [usize; 3] {
        let rooms =
            wait_for("one room", async || self.rooms().await, |it| it.iter().sum::<usize>() == 1)
                .await;
        let holder = rooms.iter().position(|count| *count == 1).unwrap();
        [0, 1, 2].map(|step| (holder + step) % 3)
    }
}

#[tokio::test]
async fn a_room_opens_once_on_the_least_loaded_node_and_is_reached_from_all() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let cluster = Cluster::start(&["--path-prefix", "/media"]).await;
    let (nodes, token) = (&cluster.nodes, Server::token("r", None).await);
    let url = |node: usize, door: &str| nodes[node].url(&format!("/media/rooms/r/{door}"));
    let sockets = (0..9)
        .map(async |it| Signaller::join(&url(it % 3, "ws"), json!({ "credentials": token })).await);
    let mut peers = join_all(sockets).await;
    let [holder, second, third] = cluster.by_role().await;
    peers[second].send(json!({ "type": "message", "data": "hello" })).await;
    for node in [holder, third] {
        assert_eq!(peers[node].expect("message").await["data"], "hello");
    }

    let mut events = EventStream::open(&nodes[third], "/api/rooms/r/events").await;
    post(&nodes[third], "/rooms/r/endpoints", json!({ "type": "recording", "id": "take" })).await;
    assert_eq!(events.next().await.unwrap()["type"], "endpoint.added");
    assert_eq!(offer(&url(second, "whip"), sending()).await.0, 401);
    let publisher = Client::publish(&url(second, &format!("whip#{token}")), [clip.track()]).await;
    clip.assert_decodes(
        &Client::view(&url(third, &format!("whep#{token}"))).await.plays(&clip, 10).await,
    )
    .await;
    let hls = url(third, &format!("hls/index.m3u8?token={token}"));
    run(ffmpeg().args(["-xerror", "-i", &hls, "-frames:v", "10", "-f", "null", "-"]))
        .await
        .succeeded();
    publisher.leave().await;

    let is_known = |nodes: &Value| nodes.as_array().unwrap().iter().any(|node| node["rooms"] == 1);
    wait_for("its load to be known", async || get(&nodes[second], "/nodes").await, is_known).await;
    for id in ["a", "b", "c", "d", "e", "f"] {
        let asked = nodes.iter().map(async |node| {
            node.api(Method::POST, "/rooms", json!({ "id": id })).await.0.as_u16()
        });
        let mut statuses = join_all(asked).await;
        statuses.sort();
        assert_eq!(statuses, [201, 409, 409]);
    }
    let rooms = cluster.rooms().await;
    assert!(
        rooms[holder] == 1 && rooms[second] + rooms[third] == 6 && rooms[second].abs_diff(3) <= 1,
        "{rooms:?}"
    );

    delete(&nodes[second], "/rooms/r").await;
    for node in nodes {
        let listed = get(node, "/rooms").await;
        assert_eq!(
            String::from_iter(
                listed.as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap())
            ),
            "abcdef"
        );
        assert_eq!(get(node, "/recordings").await[0]["id"], "take");
        assert_eq!(get(node, "/recordings/r/take/report.json").await["state"], "finished");
    }
}

#[tokio::test]
async fn public_hls_needs_no_token_at_any_node() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let nodes = Cluster::start(&[]).await;
    let nodes = &nodes.nodes;
    post(&nodes[0], "/rooms", json!({ "id": "public", "public_hls": true })).await;
    post(&nodes[0], "/rooms", json!({ "id": "private" })).await;
    let whip = format!("/rooms/public/whip#{}", Server::token("public", None).await);
    let _publisher = Client::publish(&nodes[0].url(&whip), [clip.track()]).await;
    for node in nodes {
        for (room, status) in [("public", 200), ("private", 401), ("absent", 401)] {
            let playlist = format!("/rooms/{room}/hls/index.m3u8");
            assert_eq!(node.status(Method::GET, &playlist, None).await, status, "{room}");
        }
    }
}

#[tokio::test]
async fn a_recordings_name_is_taken_on_all_nodes_and_not_denied_while_its_node_is_silent() {
    let (_turn, cluster) = (real_time(), Cluster::start(&["--open", "--drain-timeout=600"]).await);
    let (entry, take) = (&cluster.nodes[0], json!({ "type": "recording", "id": "take" }));
    post(entry, "/rooms/r/endpoints", take.clone()).await;
    let [holder, other, _] = cluster.by_role().await;
    // While it drains, a node stays for its callers and takes no new rooms.
    let mut callers = Vec::new();
    while cluster.rooms().await[holder] < 2 {
        let url = entry.url(&format!("/rooms/{}/ws", callers.len()));
        callers.push(Signaller::join(&url, json!({})).await);
    }
    let (holder, other) = (&cluster.nodes[holder], &cluster.nodes[other]);
    delete(other, "/rooms/r").await;
    holder.process.signal(Signal::SIGTERM);
    let is_draining = async || holder.status(Method::GET, "/healthz", None).await == 503;
    wait_until("the drain", is_draining).await;
    let create = async || other.api(Method::POST, "/rooms", json!({ "id": "r" })).await.0;
    wait_for("the room to open elsewhere", create, |status| *status == 201).await;
    let (status, reply) = other.api(Method::POST, "/rooms/r/endpoints", take).await;
    assert_eq!(status, 409);
    assert_says(reply, "on another node");

    holder.process.signal(Signal::SIGKILL);
    let (status, reply) = other.api(Method::DELETE, "/recordings/r/take", Value::Null).await;
    assert_eq!(status, 503, "{reply}");
}

#[tokio::test]
async fn after_a_sigkill_the_room_opens_elsewhere_and_its_callers_come_back() {
    const ADA: Person = Person::new("ada", [255, 0, 0], 440.0);
    const BO: Person = Person::new("bo", [0, 255, 0], 660.0);
    let (browser, cluster) = (Browser::launch().await, Cluster::start(&["--open"]).await);
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    let [holder, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let (ada, bo) = (Caller::open(&browser, ADA).await, Caller::open(&browser, BO).await);
    ada.join(&second.url("/rooms/r/ws"), Route::Any).await;
    bo.join(&third.url("/rooms/r/ws"), Route::Any).await;
    bo.sees_and_hears(&ADA).await;

    holder.process.signal(Signal::SIGKILL);
    let killed = Instant::now();
    let create = async || second.api(Method::POST, "/rooms", json!({ "id": "r" })).await.0.as_u16();
    wait_for("the room to open again", create, |status| [201, 409].contains(status)).await;
    // The promise is one of time. A lease takes half of it.
    assert!(killed.elapsed() < Duration::from_secs(10), "{:?}", killed.elapsed());
    let has_both = |peers: &Value| peers.as_array().unwrap().len() == 2;
    wait_for("both to come back", async || get(third, "/rooms/r/peers").await, has_both).await;
    bo.sees_and_hears(&ADA).await;
    ada.sees_and_hears(&BO).await;
}

#[tokio::test]
async fn calls_go_on_without_redis_and_none_is_doubled_when_it_returns_empty() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::Opus).await);
    let mut cluster = Cluster::start(&["--open"]).await;
    let _publisher = Client::publish(&cluster.nodes[0].url("/rooms/r/whip"), [clip.track()]).await;
    let [_, second, third] = cluster.by_role().await;
    let mut ann = Signaller::join(&cluster.nodes[second].url("/rooms/r/ws"), json!({})).await;
    let viewer = Client::view(&cluster.nodes[second].url("/rooms/r/whep")).await;

    cluster.redis.kill().await;
    let (status, reply) =
        cluster.nodes[third].api(Method::POST, "/rooms", json!({ "id": "new" })).await;
    assert_eq!(status, 503);
    assert_says(reply, "Redis cannot be reached");
    // For longer than a lease.
    viewer.plays(&clip, 300).await;
    let mut bo = Signaller::join(&cluster.nodes[third].url("/rooms/r/ws"), json!({})).await;
    ann.expect("peerJoined").await;

    cluster.redis.restart().await;
    let create =
        async |id| cluster.nodes[third].api(Method::POST, "/rooms", json!({ "id": id })).await.0;
    wait_until("a new room", async || {
        assert_eq!(create("r").await, 409);
        create("new").await == 201
    })
    .await;
    ann.send(json!({ "type": "message", "data": 1 })).await;
    bo.expect("message").await;
    let numbers = clip.numbers(&viewer.plays(&clip, 10).await);
    assert!(numbers.windows(2).all(|pair| pair[1] == pair[0] + 1 || pair[1] == 0), "{numbers:?}");
}

#[tokio::test]
async fn a_declared_room_moves_from_a_frozen_node_and_from_a_draining_one() {
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, "[[rooms]]\nid = 'r'\n[[rooms.endpoints]]\ntype = 'mixer'\nid = 'mix'")
        .unwrap();
    let _turn = real_time();
    let mut cluster = Cluster::start(&[
        "--open",
        "--drain-timeout=600",
        "--config",
        config.path().to_str().unwrap(),
    ])
    .await;
    let has_mixer = async |node: &Server| {
        node.api(Method::GET, "/rooms/r/endpoints/mix", Value::Null).await.0 == 200
    };
    let [frozen, other, _] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let mut direct = Signaller::join(&frozen.url("/rooms/r/ws"), json!({})).await;
    let mut passed_on = Signaller::join(&other.url("/rooms/r/ws"), json!({})).await;
    let mut events = EventStream::open(other, "/api/rooms/r/events").await;
    frozen.process.signal(Signal::SIGSTOP);
    while passed_on.next().await.is_some() {}
    while events.next().await.is_some() {}
    wait_until("the room to move", async || has_mixer(other).await).await;
    frozen.process.signal(Signal::SIGCONT);
    assert_eq!(direct.expect("left").await["code"], "expired");
    cluster.is_whole().await;

    let [draining, other, _] = cluster.by_role().await;
    let mut ann = Signaller::join(&cluster.nodes[other].url("/rooms/r/ws"), json!({})).await;
    cluster.nodes[draining].process.signal(Signal::SIGTERM);
    let is_known = |nodes: &Value| nodes.to_string().contains(r#""draining":true"#);
    wait_for(
        "the drain to be known",
        async || get(&cluster.nodes[other], "/nodes").await,
        is_known,
    )
    .await;
    for id in 0..6 {
        post(&cluster.nodes[draining], "/rooms", json!({ "id": id.to_string() })).await;
    }
    assert_eq!(cluster.rooms().await[draining], 1);
    ann.send(json!({ "type": "leave" })).await;
    assert!(cluster.nodes[draining].process.ended().await.success());
    wait_until("the room to move again", async || has_mixer(&cluster.nodes[other]).await).await;
}
