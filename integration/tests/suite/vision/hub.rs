//! Models by name, from a hub on loopback.

use std::collections::HashMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header::{AUTHORIZATION, CONTENT_LENGTH};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use futures::{StreamExt, stream};
use tempfile::TempDir;
use tympan_integration::programs::in_terminal;
use tympan_integration::{App, Finished, clips, run};

use super::toy::Toy;
use super::{detect, with_runtime_and_no_hub};

const TOKEN: &str = "hf_for_tests";

/// Each request's file, and whether it had the token.
type Log = Arc<Mutex<Vec<(String, bool)>>>;

/// Like the real one, it redirects to another server for the large files.
struct Hub {
    front: App,
    _storage: App,
    log: Log,
    home: TempDir,
    clip: PathBuf,
}

impl Hub {
    async fn start() -> Self {
        let log = Log::default();
        let storage = Router::new().route("/{model}", get(weights)).with_state(log.clone());
        let storage = App::serve(storage).await;
        let front = Router::new().route("/owner/{model}/resolve/main/{*file}", get(file));
        let front = App::serve(front.with_state((log.clone(), storage.url("/")))).await;
        let clip = clips::flash_and_beep("short.mp4", "--seconds 1 --size 160x90 --fps 2").await;
        Self { front, _storage: storage, log, home: tempfile::tempdir().unwrap(), clip }
    }

    async fn detect(&self, model: &str, arguments: &str, token: &str) -> Finished {
        let out = tempfile::tempdir().unwrap();
        let mut command = detect(&self.clip, &out.path().join("out.mp4"), model, arguments);
        command.env("HF_ENDPOINT", self.front.url("/")).env("HF_TOKEN", token);
        run(command.env("XDG_CACHE_HOME", self.home.path())).await
    }

    fn requests(&self) -> Vec<(String, bool)> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

fn note(log: &Log, file: &str, headers: &HeaderMap) -> bool {
    let has_token = headers.get(AUTHORIZATION).is_some_and(|it| *it == format!("Bearer {TOKEN}"));
    log.lock().unwrap().push((file.into(), has_token));
    has_token
}

fn files(model: &str) -> HashMap<&'static str, Vec<u8>> {
    let weights_file = (model == "split").then_some("../../../secret");
    Toy { weights_file, ..Toy::new() }.files().into_iter().collect()
}

async fn file(
    State((log, storage)): State<(Log, String)>,
    Path((model, file)): Path<(String, String)>,
    headers: HeaderMap,
) -> Response {
    let has_token = note(&log, &file, &headers);
    match (&model[..], &file[..]) {
        ("private", _) if !has_token => StatusCode::UNAUTHORIZED.into_response(),
        ("overloaded", _) => StatusCode::SERVICE_UNAVAILABLE.into_response(),
        ("absent", _) | ("pytorch" | "flat", "onnx/model.onnx") | ("pytorch", "model.onnx") => {
            StatusCode::NOT_FOUND.into_response()
        }
        (_, "onnx/model.onnx" | "model.onnx") => {
            Redirect::temporary(&format!("{storage}{model}")).into_response()
        }
        (_, file) => files(&model).remove(file).ok_or(StatusCode::NOT_FOUND).into_response(),
    }
}

async fn weights(
    State(log): State<Log>,
    Path(model): Path<String>,
    headers: HeaderMap,
) -> Response {
    note(&log, "weights", &headers);
    let graph = files(&model).remove("onnx/model.onnx").unwrap();
    match &model[..] {
        "garbled" => "<html>Please sign in</html>".into_response(),
        "cut" => {
            let half = stream::iter([Ok(graph[..graph.len() / 2].to_vec())]);
            let cut = half.chain(stream::iter([Err(io::Error::other("the line broke"))]));
            ([(CONTENT_LENGTH, graph.len())], Body::from_stream(cut)).into_response()
        }
        _ => graph.into_response(),
    }
}

#[tokio::test]
async fn a_model_is_downloaded_once_and_the_token_goes_only_to_the_hub() {
    let hub = Hub::start().await;
    hub.detect("owner/private", "", TOKEN).await.succeeded();
    let expected = [
        ("config.json", true),
        ("preprocessor_config.json", true),
        ("onnx/model.onnx", true),
        ("weights", false),
    ];
    assert_eq!(hub.requests(), expected.map(|(file, has_token)| (file.to_owned(), has_token)));
    assert!(hub.home.path().join("tympan/models/owner/private/onnx/model.onnx").is_file());

    let again = hub.detect("owner/private", "", "").await;
    assert!(again.stderr.starts_with("Frames examined: 2. Found \""), "{again:?}");
    assert_eq!(hub.requests(), []);

    let (one, other) = (hub.detect("owner/flat", "", ""), hub.detect("owner/flat", "", ""));
    let (one, other) = tokio::join!(one, other);
    _ = (one.succeeded(), other.succeeded());
    assert_eq!(hub.home.path().join("tympan/models").read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn a_terminal_shows_the_download() {
    let hub = Hub::start().await;
    let command = r#""$TYMPAN" detect "$INPUT" --out out.mp4 --model owner/good"#;
    let mut terminal = in_terminal(command);
    with_runtime_and_no_hub(&mut terminal);
    terminal.current_dir(&hub.home).env("INPUT", &hub.clip).env("HF_ENDPOINT", hub.front.url("/"));
    let shown = run(terminal.env("XDG_CACHE_HOME", hub.home.path())).await.succeeded();
    assert!(shown.contains("Downloading the model") && shown.contains("B of "), "{shown}");
}

#[tokio::test]
async fn a_download_that_fails_is_named_and_never_cached() {
    let hub = Hub::start().await;
    let line = hub.detect("owner/good", "--label pink", "").await.complaint();
    assert!(line.contains("its labels are: Deep Blue, green, red"), "{line}");
    assert_eq!(hub.requests().len(), 2, "the weights were asked for in vain");

    for (model, cause) in [
        ("absent", "there is no such folder, and no such model on the hub"),
        ("private", "the hub refuses config.json (401 Unauthorized)"),
        ("overloaded", "the hub answers 503"),
        ("pytorch", "it has neither onnx/model.onnx nor model.onnx"),
        ("cut", "onnx/model.onnx cannot be fetched from the hub"),
        ("garbled", "its model.onnx cannot be loaded"),
        ("split", "its weights are in files beside the graph"),
    ] {
        let line = hub.detect(&format!("owner/{model}"), "", "").await.complaint();
        assert!(line.contains(&format!("cannot use the model owner/{model}: {cause}")), "{line}");
    }
    assert_eq!(hub.home.path().join("tympan/models").read_dir().unwrap().count(), 0);
}
