//! `tympan check`.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use tympan_integration::programs::{repository, tympan};
use tympan_integration::{
    Finished, Minio, Redis, Server, free_port, make_certificate, run, within,
};

use crate::production::assert_says;

async fn check(folder: &Path, settings: &str, s3_secret: &str) -> Finished {
    fs::write(folder.join("tympan.toml"), settings).unwrap();
    let mut check = tympan();
    check.args(["check", "--config", "tympan.toml"]).env("TYMPAN_SECRET", Server::SECRET);
    check.env("AWS_ACCESS_KEY_ID", Minio::KEY).env("AWS_SECRET_ACCESS_KEY", s3_secret);
    run(check.current_dir(folder)).await
}

#[tokio::test]
async fn it_tries_everything_names_each_fault_and_leaves_nothing_behind() {
    let (folder, redis, minio) =
        (tempfile::tempdir().unwrap(), Redis::start().await, Minio::start().await);
    make_certificate(folder.path()).await;
    let usual =
        "tls-cert = 'cert.pem'\ntls-key = 'key.pem'\nrtc-port = 0\nnode-listen = '127.0.0.1:0'";
    let bucket = format!("[recordings]\ns3-endpoint = '{}'\ns3-bucket = 'media'", minio.url(""));
    let right = format!(
        "{usual}\nlisten = '127.0.0.1:0'\nsrt-listen = '127.0.0.1:0'\nredis = '{}'\n{bucket}",
        redis.url()
    );
    let said = check(folder.path(), &right, Minio::SECRET).await.succeeded();
    for words in [
        "the settings",
        "the data folder",
        "valid until",
        "https://",
        "WebRTC on",
        "SRT on",
        "Redis",
        "s3://media",
    ] {
        assert!(
            said.lines().any(|line| line.starts_with("ok") && line.contains(words)),
            "{words}: {said}"
        );
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3, "it has made something");

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (taken, nowhere) = (taken.local_addr().unwrap(), free_port());
    let wrong = format!(
        "{usual}\nlisten = '{taken}'\nrtsp-listen = '{taken}'\ndata = 'cert.pem/data'\nmedia = 'clips'\n\
         domain = 'localhost'\nredirect-listen = '127.0.0.1:0'\nrtmps-listen = '127.0.0.1:0'\n\
         redis = 'redis://127.0.0.1:{nowhere}'\n{bucket}"
    );
    let finished = check(folder.path(), &wrong, "not-the-secret").await;
    let faults = Vec::from_iter(finished.stdout.lines().filter(|line| line.starts_with("FAIL")));
    let wanted =
        ["data folder", "clips", "not for localhost", "in use", "Redis", "RTSP", "s3://media"];
    assert_eq!(faults.len(), wanted.len(), "{}", finished.stdout);
    faults.iter().zip(wanted).for_each(|(fault, words)| assert_says(fault, words));
    assert_eq!(finished.complaint(), "tympan: 7 things would go wrong");

    let slip = check(folder.path(), "\ndomian = 'media.test'", "").await.complaint();
    assert_says(slip, "tympan.toml, line 2: unknown key `domian`; the nearest is `domain`");
}

#[tokio::test]
async fn the_settings_of_the_package_hold() {
    let (folder, mut check) = (tempfile::tempdir().unwrap(), tympan());
    check
        .args(["check", "--listen", "127.0.0.1:0", "--rtc-port", "0", "--data"])
        .arg(folder.path());
    check.arg("--config").arg(repository().join("packaging/tympan.toml"));
    assert_says(run(&mut check).await.succeeded(), "ok    the settings");
}

#[tokio::test]
async fn systemd_is_told_when_the_server_has_started() {
    let folder = tempfile::tempdir().unwrap();
    let (path, mut message) = (folder.path().join("notify"), [0; 64]);
    let systemd = tokio::net::UnixDatagram::bind(&path).unwrap();
    let _server = Server::start(Server::command(&[]).env("NOTIFY_SOCKET", path)).await;
    let size = within("its word", systemd.recv(&mut message)).await.unwrap();
    assert_eq!(&message[..size], b"READY=1\n");
}
