//! Recordings of the real server: its API, its signals and its disk.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
use futures::future::join_all;
use nix::sys::signal::Signal;
use reqwest::{Method, Response};
use serde_json::{Value, json};
use tokio::time::sleep;
use tympan::recording::Recording;
use tympan::recording::report::State;
use tympan_integration::programs::tympan;
use tympan_integration::recording::{Decoded, VP8, assert_plays, clip, mp4_clip};
use tympan_integration::{Server, http, real_time, run, secs, wait_for};

const TAKE: &str = "/recordings/r/take";

pub(crate) async fn add(server: &Server, endpoint: Value) -> (u16, Value) {
    let (status, body) = server.api(Method::POST, "/rooms/r/endpoints", endpoint).await;
    (status.as_u16(), body)
}

pub(crate) async fn ask(server: &Server, method: Method, path: &str) -> (u16, Value) {
    let (status, body) = server.api(method, path, Value::Null).await;
    (status.as_u16(), body)
}

/// Plays `clip` again and again, and records it as `r/take`.
pub(crate) async fn record(server: &Server, clip: &Path) {
    let take = json!({ "type": "recording", "id": "take", "metadata": { "title": "Talk" } });
    let talk =
        json!({ "type": "file", "id": "talk", "path": server.add_media(clip), "loop": true });
    assert_eq!((add(server, take).await.0, add(server, talk).await.0), (201, 201));
}

pub(crate) async fn get(server: &Server, path: &str) -> Response {
    http().get(server.url(&format!("/api{path}"))).bearer_auth(Server::SECRET).send().await.unwrap()
}

/// Saves the body of a reply of the API.
pub(crate) async fn save(server: &Server, path: &str) -> PathBuf {
    let (reply, file) = (get(server, path).await, server.folder().join("saved.mp4"));
    let (status, body) = (reply.status(), reply.bytes().await.unwrap());
    assert_eq!(status, 200, "{path}: {body:?}");
    std::fs::write(&file, body).unwrap();
    file
}

/// As a query takes it.
pub(crate) fn date(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Micros, true)
}

/// Waits until the room has so many spans, of which the last has so many seconds.
pub(crate) async fn has_spans(
    server: &Server,
    count: usize,
    seconds: f64,
) -> Vec<Range<SystemTime>> {
    let time = |text: &Value| {
        SystemTime::from(DateTime::parse_from_rfc3339(text.as_str().unwrap()).unwrap())
    };
    let look = async || {
        let listed = ask(server, Method::GET, "/recordings/r/spans.json").await.1;
        let spans = listed["spans"].as_array().unwrap();
        assert_eq!(listed["holes"].as_array().unwrap().len(), spans.len().saturating_sub(1));
        spans.iter().map(|span| time(&span["from"])..time(&span["to"])).collect::<Vec<_>>()
    };
    let is_long = |span: &Range<SystemTime>| span.start + secs(seconds) <= span.end;
    wait_for("the spans", look, |spans| spans.len() == count && spans.last().is_some_and(is_long))
        .await
}

/// Waits until both tracks have a second on the disk.
pub(crate) async fn has_recorded(server: &Server) -> Value {
    let long_enough =
        |take: &Value, index: usize| take["tracks"][index]["duration"].as_f64() > Some(1.0);
    let look = async || ask(server, Method::GET, TAKE).await.1;
    wait_for("both tracks", look, |take| long_enough(take, 0) && long_enough(take, 1)).await
}

pub(crate) async fn take_of(server: &Server) -> Recording {
    Recording::open(server.folder().join("data/recordings/r/take")).await.unwrap()
}

async fn fetch(server: &Server, name: &str, range: &str) -> Response {
    let request = http().get(server.url(&format!("/api{TAKE}/{name}"))).header("range", range);
    request.bearer_auth(Server::SECRET).send().await.unwrap()
}

#[tokio::test]
async fn the_api_starts_stops_lists_serves_and_deletes() {
    let server = Server::open().await;
    assert_eq!(ask(&server, Method::GET, "/recordings").await, (200, json!([])));
    record(&server, &mp4_clip().await).await;
    let by_name = json!({ "type": "recording", "id": "none", "endpoints": ["nobody"] });
    assert_eq!(add(&server, by_name).await.0, 201);
    let live = has_recorded(&server).await;
    assert_eq!((&live["state"], &live["metadata"]["title"]), (&json!("recording"), &json!("Talk")));
    let so_far = server.folder().join("so-far.mp4");
    std::fs::write(&so_far, fetch(&server, "001-video.mp4", "").await.bytes().await.unwrap())
        .unwrap();
    assert!(Decoded::cleanly(so_far, "v").await.end > secs(0.9));
    assert_eq!(ask(&server, Method::DELETE, TAKE).await.0, 409);

    assert_eq!(ask(&server, Method::DELETE, "/rooms/r/endpoints/take").await.0, 204);
    let take = take_of(&server).await;
    assert_plays(&take).await;
    for (refused, status) in [("take", 409), ("talk", 409), ("../take", 400)] {
        let (seen, body) = add(&server, json!({ "type": "recording", "id": refused })).await;
        assert!(seen == status && !body.to_string().contains("data/"), "{seen} {body}");
    }
    let listed = ask(&server, Method::GET, "/recordings/r").await.1;
    let listed = listed
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["id"], it["state"], it["tracks"][1]["codec"]]));
    assert_eq!(
        Value::from_iter(listed),
        json!([["take", "finished", "aac"], ["none", "recording", null]])
    );
    assert_eq!(ask(&server, Method::GET, "/recordings/other").await.1, json!([]));
    assert_eq!(
        ask(&server, Method::GET, &format!("{TAKE}/report.json")).await.1,
        json!(take.report())
    );

    let whole = std::fs::read(take.folder().join("001-video.mp4")).unwrap();
    let size = whole.len();
    for (range, part) in
        [("4-7", 4..8), ("100-", 100..size), ("-10", size - 10..size), ("9-99999999", 9..size)]
    {
        let reply = fetch(&server, "001-video.mp4", &format!("bytes={range}")).await;
        let stated = format!("bytes {}-{}/{size}", part.start, part.end - 1);
        assert!(reply.status() == 206 && reply.headers()["content-range"] == *stated, "{reply:?}");
        assert_eq!(reply.headers()["content-type"], "video/mp4");
        assert_eq!(reply.bytes().await.unwrap(), whole[part]);
    }
    for (range, status) in
        [("bytes=99999999-", 416), ("bytes=-0", 416), ("bytes=7-4", 200), ("bytes=0-1,4-5", 200)]
    {
        assert_eq!(fetch(&server, "001-video.mp4", range).await.status(), status, "{range}");
    }
    for name in ["003-video.mp4", "..%2Fnone%2Freport.json", ".writing"] {
        assert_eq!(fetch(&server, name, "").await.status(), 404, "{name}");
    }
    let unsigned = http().get(server.url(&format!("/api{TAKE}/001-video.mp4"))).send().await;
    assert_eq!(unsigned.unwrap().status(), 401);

    assert_eq!(ask(&server, Method::DELETE, TAKE).await.0, 204);
    assert!(ask(&server, Method::GET, TAKE).await.0 == 404 && !take.folder().exists());
}

#[tokio::test]
async fn sigterm_finishes_every_file() {
    let mut server = Server::open().await;
    record(&server, &clip("vp8.mkv", &format!("{VP8} -c:a pcm_s16le")).await).await;
    has_recorded(&server).await;
    server.process.signal(Signal::SIGTERM);
    assert!(server.process.ended().await.success());

    let take = take_of(&server).await;
    assert_eq!(take.report().state, State::Finished);
    assert_eq!(take.report().files().filter(|file| file.complete).count(), 2);
    assert_plays(&take).await;
}

#[tokio::test]
async fn sigkill_at_any_moment_costs_at_most_a_second() {
    let clips = [mp4_clip().await, clip("vp8.webm", &format!("{VP8} -c:a libopus")).await];
    let turn = real_time();
    let mut servers = Vec::new();
    for clip in clips.iter().cycle().take(20) {
        servers.push(Server::serve(&["--threads", "1"]).await);
        record(servers.last().unwrap(), clip).await;
    }
    let mut random = fastrand::Rng::with_seed(20);
    let kills = servers.iter_mut().map(|server| {
        let moment = secs(random.f64() * 10.0);
        async move {
            has_recorded(server).await;
            sleep(moment).await;
            let killed = SystemTime::now();
            server.process.signal(Signal::SIGKILL);
            server.process.ended().await;
            killed
        }
    });
    let kills = join_all(kills).await;
    drop(turn);

    for (server, killed) in servers.iter().zip(kills) {
        let take = take_of(server).await;
        assert_eq!((take.report().state, take.report().tracks.len()), (State::Crashed, 2));
        for track in &take.report().tracks {
            let played = Decoded::of(take.folder().join(&track.files[0].name), "0").await.end;
            assert!(played + secs(0.1) >= track.duration, "{played:?} of {track:?}");
            let lost = killed.duration_since(track.started + played).unwrap_or_default();
            println!("{lost:?} lost of {played:?}");
            assert!(lost <= secs(1.0), "{lost:?} of {track:?}");
        }
    }

    // The next server repairs what it finds, a torn fragment too.
    let take = take_of(&servers[0]).await;
    let torn = take.folder().join("001-video.mp4");
    let data = std::fs::read(&torn).unwrap();
    std::fs::write(&torn, &data[..data.len() - 10]).unwrap();
    let _next =
        Server::serve(&["--data", servers[0].folder().join("data").to_str().unwrap()]).await;
    let report = async || std::fs::read_to_string(take.folder().join("report.json")).unwrap();
    wait_for("the repair", report, |report| report.contains("\"crashed\"")).await;
    assert_plays(&take_of(&servers[0]).await).await;
}

#[tokio::test]
async fn half_a_bucket_is_refused_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    for (flags, cause) in [
        ("--s3-bucket media", "--s3-endpoint"),
        ("--s3-only", "--s3-bucket"),
        ("--s3-bucket media --s3-endpoint http://127.0.0.1:9", "AWS_ACCESS_KEY_ID"),
    ] {
        let mut serve = tympan();
        serve.args(["serve", "--listen", "127.0.0.1:0", "--rtc-port", "0"]).args(flags.split(' '));
        let complaint =
            run(serve.env_remove("AWS_ACCESS_KEY_ID").current_dir(&folder)).await.complaint();
        assert!(complaint.contains(cause), "{complaint}");
    }
}
