//! Redis over TLS, and behind Sentinel.

use std::fs;
use std::path::Path;

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;
use tympan_integration::programs::{program, tympan};
use tympan_integration::{Process, Server, free_port, make_certificate, run, wait_until};

use crate::production::{assert_says, get, post};

/// One that speaks only TLS, to its clients and to the others.
fn redis(folder: &Path, port: u16, settings: &str, flags: &[&str]) -> Process {
    let tls = "tls-cert-file cert.pem\ntls-key-file key.pem\ntls-ca-cert-file cert.pem\n\
               tls-auth-clients no\ntls-replication yes";
    let file = folder.join(format!("{port}.conf"));
    fs::write(&file, format!("bind 127.0.0.1\nport 0\ntls-port {port}\n{tls}\n{settings}\n"))
        .unwrap();
    Process::spawn(program("redis-server").arg(file).args(flags).current_dir(folder))
}

#[tokio::test]
async fn a_cluster_follows_sentinel_to_the_next_master_over_tls() {
    let folder = tempfile::tempdir().unwrap();
    let [certificate, _] = make_certificate(folder.path()).await;
    let [first, second, watcher, dead] = [(); 4].map(|()| free_port());
    let usual = "requirepass p@ss\nmasterauth p@ss\nrepl-diskless-sync-delay 0";
    let master = redis(folder.path(), first, usual, &[]);
    master.line_after("Ready to accept").await;
    let replica =
        redis(folder.path(), second, &format!("{usual}\nreplicaof 127.0.0.1 {first}"), &[]);
    replica.line_after("Finished with success").await;
    let watching = format!(
        "requirepass watch\nsentinel monitor main 127.0.0.1 {first} 1\nsentinel auth-pass main p@ss\n\
         sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000"
    );
    let sentinel = redis(folder.path(), watcher, &watching, &["--sentinel"]);
    sentinel.line_after("+slave slave").await;

    let check = async |url: String, trusted: &str| {
        let mut check = tympan();
        check.args("check --listen 127.0.0.1:0 --rtc-port 0 --node-listen 127.0.0.1:0".split(' '));
        check.env("TYMPAN_REDIS", url).env("SSL_CERT_FILE", trusted).current_dir(&folder);
        run(check.env("TYMPAN_SECRET", Server::SECRET)).await.stdout
    };
    let direct = |password, port| format!("rediss://:{password}@127.0.0.1:{port}");
    assert_says(check(direct("p%40ss", first), &certificate).await, "ok    Redis takes writes");
    assert_says(check(direct("p%40ss", second), &certificate).await, "read only replica");
    let other = tempfile::tempdir().unwrap();
    assert_says(
        check(direct("p%40ss", first), &make_certificate(other.path()).await[0]).await,
        "certificate",
    );
    let refused = check(direct("guess", first), &certificate).await;
    assert!(refused.contains("FAIL  cannot use Redis") && !refused.contains("guess"), "{refused}");

    let url = format!("rediss+sentinel://:p%40ss@127.0.0.1:{dead},127.0.0.1:{watcher}/main/2");
    let mut command = Server::command(&["--redis", &url, "--node-listen", "127.0.0.1:0"]);
    command.env("SSL_CERT_FILE", &certificate).env("TYMPAN_REDIS_SENTINEL_PASSWORD", "watch");
    let server = Server::start(&mut command).await;
    post(&server, "/rooms", json!({ "id": "before" })).await;
    master.signal(Signal::SIGKILL);
    server.process.line_after("Redis is back").await;
    let opens =
        async || server.api(Method::POST, "/rooms", json!({ "id": "after" })).await.0 == 201;
    wait_until("a new room", opens).await;
    assert_eq!(get(&server, "/rooms").await.as_array().unwrap().len(), 2);
}
