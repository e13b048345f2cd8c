//! Uploads to stores that are stricter or poorer than MinIO, with keys that expire. All are mocks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tympan::Engine;
use tympan::hls::Hls;
use tympan::recording::report::{Report, State as Stands};
use tympan::recording::{Archive, Command, S3};
use tympan::testing::Synthetic;
use tympan_integration::programs::program;
use tympan_integration::recording::mp4_clip;
use tympan_integration::{App, EventStream, Server, run, secs, wait_for, wait_until, within};

use super::server::{ask, date, record};

/// It may not be listed, and has neither conditional PUT nor bulk delete.
#[derive(Default)]
struct Store {
    objects: BTreeMap<String, Bytes>,
    /// The number of the one key that is valid.
    key: u32,
    hangs: bool,
    refuses: bool,
    is_write_only: bool,
}

#[derive(Clone, Default)]
struct Mock(Arc<Mutex<Store>>);

impl Mock {
    async fn start() -> (Self, App) {
        let mock = Self::default();
        (mock.clone(), App::serve(Router::new().fallback(answer).with_state(mock)).await)
    }

    fn with<T>(&self, change: impl FnOnce(&mut Store) -> T) -> T {
        change(&mut self.0.lock().unwrap())
    }

    fn report(&self, name: &str) -> Option<Report> {
        let json =
            self.with(|it| it.objects.get(&format!("/media/{name}/report.json")).cloned())?;
        Some(serde_json::from_slice(&json).unwrap())
    }

    /// So near its end that it is asked for anew each time.
    fn present_key(&self) -> (String, String) {
        (format!("key{}", self.with(|it| it.key)), date(SystemTime::now() + secs(60.0)))
    }
}

async fn answer(
    State(mock): State<Mock>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let ((key, expiry), path) = (mock.present_key(), uri.path());
    match path {
        "/latest/api/token" | "/latest/meta-data/iam/security-credentials/" => {
            return "role".into_response();
        }
        "/container" | "/latest/meta-data/iam/security-credentials/role" => {
            let keys = json!({ "AccessKeyId": key, "SecretAccessKey": "s", "Token": "t", "Expiration": expiry });
            return keys.to_string().into_response();
        }
        _ => {
            while mock.with(|it| it.hangs) {
                tokio::time::sleep(secs(0.05)).await;
            }
        }
    }
    let refusal = |status: StatusCode, code| {
        (status, format!("<Error><Code>{code}</Code><Message>No</Message></Error>")).into_response()
    };
    let is_signed = headers["authorization"].to_str().unwrap().contains(&format!("={key}/"));
    let about = [("etag", "\"1\""), ("last-modified", "Sun, 09 Sep 2001 01:46:40 GMT")];
    mock.with(|store| match method {
        _ if !is_signed => refusal(StatusCode::BAD_REQUEST, "ExpiredToken"),
        _ if store.refuses => refusal(StatusCode::SERVICE_UNAVAILABLE, "SlowDown"),
        Method::PUT if !headers.contains_key("if-none-match") => {
            store.objects.insert(path.into(), body);
            about.into_response()
        }
        Method::GET | Method::HEAD => {
            match store.objects.get(path).filter(|_| !store.is_write_only) {
                Some(object) => (about, object.clone()).into_response(),
                None => refusal(StatusCode::FORBIDDEN, "AccessDenied"),
            }
        }
        Method::DELETE => {
            store.objects.remove(path);
            StatusCode::NO_CONTENT.into_response()
        }
        _ => refusal(StatusCode::NOT_IMPLEMENTED, "NotImplemented"),
    })
}

fn bucket(app: &App) -> S3 {
    S3::builder(app.url(""), "media").credentials("key0", "s").build().unwrap()
}

#[tokio::test]
async fn the_bucket_keeps_and_lists_the_pieces_that_retention_frees_here() {
    let ((mock, app), root, engine) =
        (Mock::start().await, tempfile::tempdir().unwrap(), Engine::new());
    let archive = Archive::new(root.path()).max_age(secs(1.0)).copy_to(bucket(&app));
    let mut deletions = archive.deletions();
    tokio::spawn(archive.clone().keep_tidy());
    mock.with(|it| it.refuses = true);
    let recorder = engine.add_endpoint("recorder", archive.recorder("r/take").unwrap()).unwrap();
    engine.add_endpoint("door", Synthetic::new().video().audio().keyframe_interval(30)).unwrap();
    let files = async || archive.open("r/take").await.map_or(0, |it| it.report().files().count());
    wait_for("pieces that wait for the bucket", files, |count| *count >= 8).await;
    assert!(root.path().join("r/take/001-video.mp4").exists());
    mock.with(|it| it.refuses = false);
    within("a deletion", deletions.next()).await;
    recorder.send(Command::finish()).await.unwrap();
    within("the upload", recorder.ended()).await;

    let report = mock.report("r/take").unwrap();
    assert_eq!(
        (report.state, &*report.tracks[0].files[0].name),
        (Stands::Finished, "001-video.mp4")
    );
    for track in &report.tracks {
        assert!(track.files.is_sorted_by(|one, next| {
            (one.end().as_secs_f64() - next.offset.as_secs_f64()).abs() < 0.002
        }));
        assert_eq!(track.offset, track.files[0].offset);
    }
    let size =
        |name: &str| mock.with(|it| it.objects[&format!("/media/r/take/{name}")].len() as u64);
    assert!(report.files().all(|file| size(&file.name) == file.bytes));
    assert_eq!(mock.with(|it| it.objects.len()), report.files().count() + 1);

    // A key that cannot read must not take another recording's name for a free one.
    mock.with(|it| it.is_write_only = true);
    let other = Archive::new(root.path().join("other")).copy_to(bucket(&app));
    engine.add_endpoint("second", other.recorder("r/take").unwrap()).unwrap();
    let problems = wait_for("a refusal", async || other.problems(), |it| !it.is_empty()).await;
    assert!(problems[0].reason.contains("s3:GetObject"), "{problems:?}");
    assert_eq!(mock.report("r/take"), Some(report));
}

#[tokio::test]
async fn hls_is_cleaned_up_by_single_deletes() {
    let ((mock, app), engine) = (Mock::start().await, Engine::new());
    let hls = Hls::to_storage(bucket(&app)).linger(secs(0.0)).clean_up_after(secs(1.0));
    let hls = engine.add_endpoint("hls", hls).unwrap();
    engine.add_endpoint("door", Synthetic::new().video().lasting(secs(1.0))).unwrap();
    wait_until("a playlist", async || mock.with(|it| it.objects.contains_key("/media/index.m3u8")))
        .await;
    assert_eq!(within("the clean-up", hls.ended()).await, tympan::Outcome::Finished);
    assert!(mock.with(|it| it.objects.is_empty()));
}

fn uploading_to(app: &App) -> tokio::process::Command {
    let mut command = Server::command(&["--s3-bucket", "media", "--s3-endpoint", &app.url("")]);
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("AWS_")) {
        command.env_remove(name);
    }
    command.env("NO_PROXY", "*").env("AWS_EC2_METADATA_SERVICE_ENDPOINT", app.url("/"));
    command
}

/// Answers as STS does, over TLS, and gives its address.
async fn token_service(mock: Mock, folder: &std::path::Path) -> String {
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=sts \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -keyout key.pem -out cert.pem";
    run(program("openssl").args(request.split_whitespace()).current_dir(folder)).await.succeeded();
    let chain = vec![CertificateDer::from_pem_file(folder.join("cert.pem")).unwrap()];
    let key = PrivateKeyDer::from_pem_file(folder.join("key.pem")).unwrap();
    let tls = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .unwrap();
    let (tls, listener) =
        (TlsAcceptor::from(Arc::new(tls)), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let Ok(mut stream) = tls.accept(stream).await else { continue };
            _ = stream.read(&mut [0; 4_096]).await;
            let (key, expiry) = mock.present_key();
            let reply = format!(
                "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n<R><AssumeRoleWithWebIdentityResult><Credentials>\
                 <AccessKeyId>{key}</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>\
                 <Expiration>{expiry}</Expiration></Credentials></AssumeRoleWithWebIdentityResult></R>"
            );
            _ = stream.write_all(reply.as_bytes()).await.and(stream.shutdown().await);
        }
    });
    url
}

#[tokio::test]
async fn keys_that_expire_are_renewed_and_the_instance_is_asked_only_on_request() {
    for provider in ["container", "web identity", "instance"] {
        let ((mock, app), folder) = (Mock::start().await, tempfile::tempdir().unwrap());
        let (mut command, token) = (uploading_to(&app), folder.path().join("token"));
        std::fs::write(&token, "token").unwrap();
        std::fs::create_dir(folder.path().join("media")).unwrap();
        let ports = ["--listen", "127.0.0.1:0", "--rtc-port", "0"];
        let complaint = run(uploading_to(&app).args(ports).current_dir(&folder)).await.complaint();
        assert!(complaint.contains("no AWS_ACCESS_KEY_ID"), "{complaint}");
        match provider {
            "container" => command
                .env("AWS_CONTAINER_CREDENTIALS_FULL_URI", app.url("/container"))
                .env("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", token),
            "web identity" => command
                .env("AWS_ENDPOINT_URL_STS", token_service(mock.clone(), folder.path()).await)
                .env("SSL_CERT_FILE", folder.path().join("cert.pem"))
                .env("AWS_WEB_IDENTITY_TOKEN_FILE", token)
                .env("AWS_ROLE_ARN", "role"),
            _ => command.arg("--s3-instance-role"),
        };
        let server = Server::start(&mut command).await;
        record(&server, &mp4_clip().await).await;
        wait_until(provider, async || mock.report("r/take").is_some()).await;
        mock.with(|it| it.key += 1);
        ask(&server, Method::DELETE, "/rooms/r/endpoints/take").await;
        wait_until(provider, async || mock.report("r/take").unwrap().state == Stands::Finished)
            .await;
    }
}

#[tokio::test]
async fn a_store_that_hangs_or_refuses_shows_in_the_log_an_event_and_a_metric() {
    for (hangs, cause) in [(true, "has not answered"), (false, "SlowDown")] {
        let (mock, app) = Mock::start().await;
        mock.with(|it| (it.hangs, it.refuses) = (hangs, !hangs));
        let keys = [("AWS_ACCESS_KEY_ID", "key0"), ("AWS_SECRET_ACCESS_KEY", "s")];
        let server = Server::start(uploading_to(&app).envs(keys)).await;
        let mut events = EventStream::open(&server, "/api/events").await;
        record(&server, &mp4_clip().await).await;
        assert!(events.until("upload.failing").await["reason"].to_string().contains(cause));
        server.process.line_after(cause).await;
        assert_eq!(server.metric("tympan_failing{kind=\"upload\"}").await, 1.0);
        assert_eq!(ask(&server, Method::GET, "/health").await.0, 503);
        mock.with(|it| (it.hangs, it.refuses) = (false, false));
        assert_eq!(events.until("upload.recovered").await["recording"], "take");
    }
}
