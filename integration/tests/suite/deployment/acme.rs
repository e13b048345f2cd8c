//! Getting, keeping, renewing and sharing a certificate, against pebble.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use tympan_integration::programs::{program, repository};
use tympan_integration::{Process, Redis, is_in_own_network, run, wait_for};

use super::{HAS_CERTIFICATE, PUBLIC_MACHINE, Pebble, shown_at};
use crate::production::assert_says;

#[tokio::test]
async fn a_certificate_is_had_kept_and_renewed_and_the_old_one_outlasts_a_failure() {
    if !is_in_own_network(PUBLIC_MACHINE).await {
        return;
    }
    let mut pebble = Pebble::start(9).await;
    assert_says(run(&mut pebble.tympan("check", "data", &[])).await.succeeded(), "will be ordered");

    let elsewhere = ["--redirect-listen", "0.0.0.0:81"];
    let mut server = Process::spawn(&mut pebble.tympan("serve", "data", &elsewhere));
    let cause = server.line_after("cannot get a certificate for media.test: ").await;
    for words in ["port 80 of media.test", "connection refused", "There is no HTTPS meanwhile"] {
        assert_says(&cause, words);
    }
    assert_says(pebble.curl("http://media.test:81/", &[]).await.succeeded(), "no certificate yet");
    server.signal(Signal::SIGTERM);
    assert!(server.ended().await.success());

    let mut server = Process::spawn(&mut pebble.tympan("serve", "data", &[]));
    server.line_after(HAS_CERTIFICATE).await;
    let first = shown_at(443).await;
    let follow = ["--location", "--write-out", "%{url_effective}"];
    let redirected = pebble.curl("http://media.test/healthz?a=b", &follow).await.succeeded();
    assert_eq!(redirected, "ok\nhttps://media.test/healthz?a=b");
    let second = wait_for("a renewal", async || shown_at(443).await, |it| *it != first).await;
    assert_eq!((shown_at(1_936).await, pebble.orders()), (second.clone(), 2), "RTMPS has it too");

    pebble.process.signal(Signal::SIGKILL);
    pebble.process.ended().await;
    let file = pebble.folder.path().join("data/acme/media.test.json");
    let is_kept = |text: &String| text.contains(second.lines().nth(1).unwrap());
    wait_for("its file", async || fs::read_to_string(&file).unwrap(), is_kept).await;
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    server.signal(Signal::SIGKILL);
    server.ended().await;
    let server = Process::spawn(&mut pebble.tympan("serve", "data", &[]));
    assert_says(server.line_after("cannot get a certificate").await, "stays in use");
    assert_eq!(shown_at(443).await, second);
    let problem = &pebble.api("/health").await["problems"][0];
    assert_eq!(problem["kind"], "certificate");
    assert_says(&problem["reason"], "Connection refused");
    server.signal(Signal::SIGHUP);
    let failures = async || server.output().matches("cannot get a certificate").count();
    wait_for("another try", failures, |count| *count == 2).await;
}

#[tokio::test]
async fn the_nodes_of_a_cluster_order_one_certificate_whichever_has_port_80() {
    if !is_in_own_network(PUBLIC_MACHINE).await {
        return;
    }
    let (pebble, redis) = (Pebble::start(86_400).await, Redis::start().await);
    let node = |number: u16| {
        let [https, http, private] = [443, 80, 9_000].map(|port| port + number);
        let flags = format!(
            "--redis {} --node-listen 127.0.0.1:{private} --listen 0.0.0.0:{https} \
             --redirect-listen 0.0.0.0:{http} --rtmps-listen 0.0.0.0:0 --rtc-port 0",
            redis.url(),
        );
        let flags = Vec::from_iter(flags.split(' '));
        Process::spawn(&mut pebble.tympan("serve", &format!("node{number}"), &flags))
    };
    // As if a node without port 80 had been the first to find that a certificate is due.
    let lock = ["-u", &redis.url(), "set", "tympan:acme:media.test:lock", "127.0.0.1:9001"];
    run(program("redis-cli").args(lock)).await.succeeded();
    let front = node(0);
    front.line_after("Redirecting").await;
    let nodes = [front, node(1), node(2)];
    for node in &nodes {
        node.line_after(HAS_CERTIFICATE).await;
    }
    assert_eq!(pebble.curl("https://media.test:445/healthz", &[]).await.succeeded(), "ok\n");
    assert_eq!((shown_at(443).await, pebble.orders()), (shown_at(445).await, 1));
}

#[tokio::test]
async fn a_certificate_that_a_release_has_kept_is_served() {
    if !is_in_own_network(PUBLIC_MACHINE).await {
        return;
    }
    let (pebble, fixture) =
        (Pebble::start(86_400).await, repository().join("integration/fixtures/acme-1.json"));
    pebble.process.signal(Signal::SIGKILL);
    fs::create_dir_all(pebble.folder.path().join("data/acme")).unwrap();
    fs::copy(&fixture, pebble.folder.path().join("data/acme/media.test.json")).unwrap();
    let server = Process::spawn(&mut pebble.tympan("serve", "data", &[]));
    server.line_after("Listening on").await;
    assert_says(fs::read_to_string(fixture).unwrap(), shown_at(443).await.lines().nth(1).unwrap());
}
