//! HTTPS, and nginx in front.

use std::path::Path;

use nix::sys::signal::Signal;
use serde_json::json;
use tympan_integration::programs::program;
use tympan_integration::rtc::Session;
use tympan_integration::{
    Browser, Process, Server, Signaller, free_port, http, make_certificate, run, wait_until,
};

use super::{assert_says, play_clip, sending};

#[tokio::test]
async fn https_speaks_both_versions_and_takes_a_renewed_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let [cert, key] = make_certificate(folder.path()).await;
    let server = Server::serve(&["--open", "--tls-cert", &cert, "--tls-key", &key]).await;
    let curl = async |path: &str, options: &[&str]| {
        let mut curl = program("curl");
        curl.args([
            "--silent",
            "--noproxy",
            "*",
            "--cacert",
            &cert,
            "--write-out",
            "HTTP/%{http_version} %{http_code}",
        ]);
        run(curl.args(options).arg(server.url(path))).await
    };
    assert_eq!(curl("/healthz", &[]).await.succeeded(), "ok\nHTTP/2 200");
    assert_eq!(curl("/healthz", &["--http1.1"]).await.succeeded(), "ok\nHTTP/1.1 200");
    let whip =
        ["--include", "--header", "content-type: application/sdp", "--data-binary", &sending()];
    assert_says(curl("/rooms/r/whip", &whip).await.succeeded(), "location: /rooms/r/whip/");
    assert!(http().get(server.url("/healthz").replace("https", "http")).send().await.is_err());

    make_certificate(folder.path()).await;
    assert!(!curl("/healthz", &[]).await.status.success());
    server.process.signal(Signal::SIGHUP);
    wait_until("the new certificate", async || curl("/healthz", &[]).await.status.success()).await;
}

/// With the `location` block that the manual gives.
async fn nginx(folder: &Path, server: &Server) -> (Process, String) {
    let manual = include_str!("../../../../docs/deployment.md");
    let location = manual.split("```nginx").nth(1).unwrap().split("```").next().unwrap();
    let (location, port) =
        (location.replace("http://127.0.0.1:8080", &server.url("")), free_port());
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|it| format!("{it}_temp_path {it};"))
        .concat();
    let site =
        format!("access_log off; {folders} server {{ listen 127.0.0.1:{port}; {location} }}");
    let settings =
        format!("daemon off; master_process off; pid pid; events {{}} http {{ {site} }}");
    std::fs::write(folder.join("nginx.conf"), settings).unwrap();
    let process = Process::spawn(
        program("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder),
    );
    let origin = format!("http://127.0.0.1:{port}");
    wait_until("nginx", async || http().get(&origin).send().await.is_ok()).await;
    (process, origin)
}

#[tokio::test]
async fn everything_works_behind_nginx_under_a_prefix() {
    let (browser, folder) = (Browser::launch().await, tempfile::tempdir().unwrap());
    let server = Server::serve(&["--path-prefix", "/media/"]).await;
    let ((_nginx, origin), token) =
        (nginx(folder.path(), &server).await, Server::token("r", None).await);
    play_clip(&server, "r").await;

    let page = browser.open(&format!("{origin}/media/rooms/r?token={token}")).await;
    page.shows("#figures", "kbit/s").await;
    page.click("#hls").await;
    page.shows("#figures", "behind live").await;
    Signaller::join(&format!("{origin}/media/rooms/r/ws"), json!({ "credentials": token })).await;
    let playlist =
        http().get(format!("{origin}/media/rooms/r/hls/index.m3u8?token={token}")).send().await;
    assert_says(playlist.unwrap().text().await.unwrap(), "#EXTM3U");

    // The second is what a proxy sends that takes the prefix off.
    for base in [format!("{origin}/media"), server.url("")] {
        let session = Session::create(&format!("{base}/rooms/r/whip#{token}"), &sending()).await;
        assert!(session.url.path().starts_with("/media/rooms/r/whip/"), "{}", session.url);
        assert_eq!(session.delete().await, 200);
    }
}
