//! The server's vision endpoint.

use std::fs;

use reqwest::{Method, Response, StatusCode};
use serde_json::{Value, json};
use tympan_integration::programs::{cache, exported_detector, tympan};
use tympan_integration::{Browser, Playback, Server, clips, http, wait_for, within};

use super::toy::Toy;
use super::{Examined, WIDTH, panning, with_runtime_and_no_hub};

/// The frames a second that the browser decodes in the next three seconds.
const FRAME_RATE: &str = "(async () => {
    const video = async () => (await probe.stats('inbound-rtp')).find(each => each.framesDecoded > 0);
    const before = await video();
    await new Promise(done => setTimeout(done, 3000));
    const after = await video();
    return (after.framesDecoded - before.framesDecoded) * 1000 / (after.timestamp - before.timestamp);
})()";
/// The columns in the middle row of the playing picture that have the colour of a cat's box.
const BOX_COLUMNS: &str = "(() => {
    const video = document.querySelector('video');
    const canvas = new OffscreenCanvas(video.videoWidth, video.videoHeight).getContext('2d');
    canvas.drawImage(video, 0, 0);
    const row = canvas.getImageData(0, video.videoHeight / 2, video.videoWidth, 1).data;
    const isGreen = x => row[4 * x + 1] > Math.max(row[4 * x], row[4 * x + 2]) + 80;
    return [...Array(video.videoWidth).keys()].filter(isGreen);
})()";

async fn serve() -> Server {
    let mut command = tympan();
    command.args(["serve", "--open", "--media", "media"]).env("TYMPAN_SECRET", Server::SECRET);
    Server::start(with_runtime_and_no_hub(&mut command).env("XDG_CACHE_HOME", cache())).await
}

async fn add(server: &Server, endpoint: Value) -> (StatusCode, Value) {
    server.api(Method::POST, "/rooms/r/endpoints", endpoint).await
}

/// The server-sent events of the endpoint `vision`.
struct Detections {
    reply: Response,
    text: String,
}

impl Detections {
    async fn follow(server: &Server) -> Self {
        let request = http().get(server.url("/api/rooms/r/endpoints/vision/detections"));
        let reply = request.bearer_auth(Server::SECRET).send().await.unwrap();
        assert_eq!(reply.headers()["content-type"], "text/event-stream");
        Self { reply, text: String::new() }
    }

    async fn next(&mut self) -> Option<Examined> {
        loop {
            while let Some(end) = self.text.find('\n') {
                let line: String = self.text.drain(..=end).collect();
                if let Some(json) = line.strip_prefix("data: ") {
                    return Some(serde_json::from_str(json).unwrap());
                }
            }
            let chunk = within("detections", self.reply.chunk()).await.unwrap()?;
            self.text += str::from_utf8(&chunk).unwrap();
        }
    }
}

#[tokio::test]
async fn chromium_watches_the_boxes_at_the_sources_frame_rate_while_the_model_lags() {
    let folder = tempfile::tempdir().unwrap();
    let Some(clip) = panning("cat.jpg", 150, folder.path()).await else { return };
    let (browser, server) = (Browser::launch().await, serve().await);
    let model = server.folder().join("media/detr");
    fs::create_dir(&model).unwrap();
    for file in exported_detector().read_dir().unwrap().flatten() {
        fs::copy(file.path(), model.join(file.file_name())).unwrap();
    }
    let file =
        json!({ "type": "file", "id": "file", "path": server.add_media(&clip), "loop": true });
    let vision = json!({ "type": "vision", "id": "vision", "model": "detr", "labels": ["cat"], "size": 320 });
    for endpoint in [file, vision] {
        let (status, reply) = add(&server, endpoint).await;
        assert_eq!(status, StatusCode::CREATED, "{reply}");
    }

    let viewer = browser.play_whep(&server.url("/rooms/r/whep?from=vision")).await;
    let plays = |now: &Playback| now.sounds(440.0) && now.changes > 5;
    assert_eq!(viewer.plays("the annotated clip", plays).await.width as usize, WIDTH);
    let columns: Vec<u32> = viewer.eval(BOX_COLUMNS).await;
    assert!(columns.len() < 10 && columns[columns.len() - 1] - columns[0] > 220, "{columns:?}");

    let mut detections = Detections::follow(&server).await;
    let rate = async || viewer.eval::<f64>(FRAME_RATE).await;
    wait_for("30 frames a second", rate, |rate| (29.0..31.0).contains(rate)).await;
    for _ in 0..2 {
        let frame = detections.next().await.unwrap();
        assert!(frame.detections[0].label == "cat" && frame.detections[0].score > 0.7, "{frame:?}");
    }
}

#[tokio::test]
async fn the_api_refuses_what_it_cannot_use_and_reads_only_the_media_folder() {
    let server = serve().await;
    let (media, outside) = (server.folder().join("media"), server.folder().join("outside"));
    Toy::new().save(&media.join("models/toy"));
    Toy::new().save(&outside);
    std::os::unix::fs::symlink(&outside, media.join("link")).unwrap();
    for (mut endpoint, status, cause) in [
        (json!({ "model": outside }), 403, "stay inside it"),
        (json!({ "model": "../outside" }), 403, "stay inside it"),
        (json!({ "model": "link" }), 403, "stay inside it"),
        (json!({ "model": "outside" }), 422, "cannot use the model outside: No such file"),
        (json!({ "model": "models" }), 422, "cannot use the model models: it has no config.json"),
        (json!({ "model": "owner/model" }), 502, "config.json cannot be fetched from the hub"),
        (json!({ "model": "models/toy", "labels": ["cat"] }), 422, "are: Deep Blue, green, red"),
        (json!({ "model": "models/toy", "min_score": 2 }), 400, "a score is from 0 to 1"),
        (json!({ "model": "models/toy", "every": 0 }), 400, "every: "),
        (json!({ "label": "cat" }), 400, "unknown field `label`"),
    ] {
        (endpoint["type"], endpoint["id"]) = (json!("vision"), json!("vision"));
        let (refusal, reply) = add(&server, endpoint).await;
        let reason = reply["error"].as_str().unwrap();
        assert!(refusal == status && reason.contains(cause), "{refusal}: {reason}");
        assert!(!reason.contains(media.to_str().unwrap()), "{reason}");
    }

    let vision = json!({ "type": "vision", "id": "vision", "model": "models/toy", "every": 5 });
    assert_eq!(add(&server, vision).await.1["type"], "vision");
    let mut detections = Detections::follow(&server).await;
    let clip = clips::flash_and_beep("small.mp4", "--seconds 2 --size 160x90").await;
    let file =
        json!({ "type": "file", "id": "file", "path": server.add_media(&clip), "loop": true });
    add(&server, file).await;
    let (first, second) = (detections.next().await.unwrap(), detections.next().await.unwrap());
    assert!(second.time - first.time > 4.9 / 30.0 && first.detections.len() == 1, "{first:?}");
    let path = "/rooms/r/endpoints/file/detections";
    assert_eq!(server.api(Method::GET, path, Value::Null).await.0, StatusCode::NOT_FOUND);
    server.api(Method::DELETE, "/rooms/r/endpoints/vision", Value::Null).await;
    while detections.next().await.is_some() {}
}
