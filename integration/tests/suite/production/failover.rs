//! What lasts and what stays private, on three nodes.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::program;
use tympan_integration::{Redis, Server, Signaller, real_time, run, wait_for, wait_until};

use super::cluster::Cluster;
use super::lasting::{assert_is_back, camera_and_recorder, capped_room};
use super::moderation::{assert_refused, revoke};
use super::{call, delete, get, knock, patch, post, token};
use crate::rtsp::camera::Camera;

async fn ask_redis(redis: &Redis, command: &str) -> String {
    let mut client = program("redis-cli");
    run(client.args(["-u", &redis.url()]).args(command.split(' '))).await.succeeded().trim().into()
}

async fn reopens(node: &Server) {
    let status = async || node.api(Method::GET, "/rooms/r", Value::Null).await.0;
    wait_for("the room to open elsewhere", status, |status| *status == 200).await;
}

#[tokio::test]
async fn a_room_and_its_moderation_survive_an_empty_redis_and_then_the_death_of_its_node() {
    let (_turn, camera, mut cluster) =
        (real_time(), Camera::start(|_| {}).await, Cluster::start(&[]).await);
    post(&cluster.nodes[0], "/rooms", capped_room()).await;
    let [holder, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    for body in camera_and_recorder(&camera) {
        post(second, "/rooms/r/endpoints", body).await;
    }
    let [anns, eves, leaked] = [
        token("--peer ann --publish").await,
        token("--peer eve --publish --subscribe").await,
        token("--publish --subscribe").await,
    ];
    let _callers = (call(second, &anns).await, call(third, &eves).await);
    delete(third, "/rooms/r/peers/eve").await;
    assert_eq!(revoke(second, &leaked).await.0, 204);

    cluster.redis.kill().await;
    patch(holder, "/rooms/r/peers/ann", json!({ "audio_muted": true })).await;
    cluster.redis.restart().await;
    let record = async || ask_redis(&cluster.redis, "HGET tympan:record:r text").await;
    wait_for("the record to be put back", record, |text| text.contains("audio_muted")).await;
    holder.process.signal(Signal::SIGKILL);
    reopens(second).await;

    for node in [second, third] {
        assert_eq!(knock(node, &eves).await["code"], "refused");
        assert_eq!(knock(node, &leaked).await["code"], "refused");
    }
    let (mut ann, rights) = call(third, &anns).await;
    assert_eq!(rights["muted"], json!(["audio"]));
    ann.send(json!({ "type": "leave" })).await;
    ann.expect("left").await;
    assert_is_back(third).await;
    post(second, "/rooms", capped_room()).await;
    for body in camera_and_recorder(&camera) {
        post(third, "/rooms/r/endpoints", body).await;
    }
    patch(second, "/rooms/r", json!({ "public_hls": false })).await;
    for node in [second, third] {
        assert_refused(node, &leaked, "revoked").await;
    }
}

#[tokio::test]
async fn a_limited_hls_moves_with_its_room_and_a_node_that_was_cut_off_does_not_revive_a_deleted_one()
 {
    let (_turn, camera, cluster) =
        (real_time(), Camera::start(|_| {}).await, Cluster::start(&[]).await);
    post(&cluster.nodes[0], "/rooms", capped_room()).await;
    let [frozen, other, _] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    post(other, "/rooms/r/endpoints", json!({ "type": "hls", "id": "hls", "endpoints": ["host"] }))
        .await;
    post(other, "/rooms/r/endpoints", camera_and_recorder(&camera)[0].clone()).await;
    frozen.process.signal(Signal::SIGSTOP);
    wait_for(
        "the node to be missed",
        async || other.metric("tympan_cluster_nodes").await,
        |it| *it == 2.0,
    )
    .await;
    reopens(other).await;
    let is_playing = |door: &Value| door["metadata"]["state"] == "playing";
    wait_for("the camera", async || get(other, "/rooms/r/endpoints/door").await, is_playing).await;
    assert_eq!(other.status(Method::GET, "/rooms/r/hls/stream-door.m3u8", None).await, 404);

    delete(other, "/rooms/r").await;
    wait_until("the lease to end", async || {
        ask_redis(&cluster.redis, "EXISTS tympan:room:r").await == "0"
    })
    .await;
    frozen.process.signal(Signal::SIGCONT);
    wait_until("its copy to close", async || frozen.metric("tympan_rooms").await == 0.0).await;
    cluster.is_whole().await;
    assert_eq!(get(other, "/rooms").await, json!([]));
    assert_eq!(ask_redis(&cluster.redis, "SCARD tympan:standing").await, "0");
}

#[tokio::test]
async fn sockets_without_a_token_place_no_room_and_learn_of_none() {
    let (_turn, mut cluster) = (real_time(), Cluster::start(&[]).await);
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    let [holder, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    let answers = async |room: &str| {
        let url = second.url(&format!("/rooms/{room}/ws"));
        let mut resuming = Signaller::connect(&url).await;
        resuming
            .send(json!({ "type": "resume", "version": 1, "token": "guess", "received": 0 }))
            .await;
        let (silent, forged) = (json!({}), json!({ "credentials": "forged" }));
        (
            Signaller::knock(&url, silent).await.1,
            Signaller::knock(&url, forged).await.1,
            resuming.next().await,
        )
    };
    let expected = answers("made-up").await;
    assert_eq!([&expected.0["code"], &expected.1["code"]], ["refused"; 2]);
    assert_eq!(answers("r").await, expected);
    assert_eq!(ask_redis(&cluster.redis, "KEYS tympan:room:*").await, "tympan:room:r");

    let fields = json!({ "credentials": token("--subscribe").await });
    let (lost, joined) = Signaller::knock(&second.url("/rooms/r/ws"), fields).await;
    drop(lost);
    let mut resumed = Signaller::connect(&third.url("/rooms/r/ws")).await;
    resumed
        .send(json!({ "type": "resume", "version": 1, "token": joined["token"], "received": 0 }))
        .await;
    resumed.expect("resumed").await;

    cluster.redis.kill().await;
    assert_eq!(
        [answers("r").await, answers("made-up").await],
        [expected.clone(), expected.clone()]
    );
    holder.process.signal(Signal::SIGKILL);
    assert_eq!(answers("r").await, expected);
}

#[tokio::test]
async fn a_new_room_goes_to_the_least_busy_node_however_few_endpoints_another_has() {
    let (_turn, cluster) = (real_time(), Cluster::start(&[]).await);
    // A fourth node, as it would report a few peers that fill its threads.
    let busy = "HSET tympan:node:127.0.0.1:1 load -9 step 0 busy 0.7 draining 0 rooms 1";
    for command in [busy, "PEXPIRE tympan:node:127.0.0.1:1 600000", "SADD tympan:nodes 127.0.0.1:1"]
    {
        ask_redis(&cluster.redis, command).await;
    }
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    cluster.by_role().await;
    let has_all = |nodes: &Value| nodes.as_array().unwrap().len() == 4;
    let nodes =
        wait_for("four nodes", async || get(&cluster.nodes[0], "/nodes").await, has_all).await;
    assert!(nodes[0]["busy"] == 0.7 && nodes[1]["busy"].as_f64() < Some(0.2), "{nodes}");
}

#[tokio::test]
async fn a_recording_whose_id_was_used_again_while_its_node_was_dead_gets_a_name_of_its_own() {
    let (_turn, mut cluster) = (real_time(), Cluster::start(&[]).await);
    let take = |title| json!({ "type": "recording", "id": "take", "metadata": title });
    post(&cluster.nodes[0], "/rooms/r/endpoints", take("older")).await;
    let [holder, ..] = cluster.by_role().await;
    delete(&cluster.nodes[holder], "/rooms/r").await;
    let dead = cluster.nodes.remove(holder);
    dead.process.signal(Signal::SIGKILL);
    for node in &cluster.nodes {
        wait_until("the node to be missed", async || {
            node.metric("tympan_cluster_nodes").await == 2.0
        })
        .await;
    }
    post(&cluster.nodes[0], "/rooms/r/endpoints", take("newer")).await;
    let mut command =
        Server::command(&["--redis", &cluster.redis.url(), "--node-listen", "127.0.0.1:0"]);
    cluster.nodes.push(dead.restart(Signal::SIGKILL, &mut command).await);
    cluster.is_whole().await;

    let are_apart = |all: &Value| all[1]["id"].as_str().is_some_and(|id| id.starts_with("take-2"));
    let listed =
        wait_for("two names", async || get(&cluster.nodes[0], "/recordings/r").await, are_apart)
            .await;
    for node in &cluster.nodes {
        for (id, title) in [("take", "newer"), (listed[1]["id"].as_str().unwrap(), "older")] {
            assert_eq!(get(node, &format!("/recordings/r/{id}")).await["metadata"], title);
        }
        assert_eq!(get(node, "/recordings/r/spans.json").await["spans"], json!([]));
    }
}
