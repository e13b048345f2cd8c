//! Text from users stays text.

use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::rtc::{Client, Clip, Offer};
use tympan_integration::{Server, Signaller, http, real_time, wait_until};

use super::{assert_says, delete, get, post, sending};

const ID: &str = "../\"x\",URI=<b>'%s:[v];\u{2028}";

fn files_below(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}

#[tokio::test]
async fn in_logs_playlists_and_file_names() {
    let (_turn, clip) = (real_time(), Clip::of(Codec::H264).await);
    let token = Server::token("r", Some(ID)).await;
    for format in ["text", "json"] {
        let server = Server::serve(&["--log-format", format, "--max-decoded-pixels=1"]).await;
        let (data, door) = (server.folder().join("data"), |it| format!("/rooms/r/{it}#{token}"));
        post(&server, "/rooms/r/endpoints", json!({ "type": "recording", "id": "take" })).await;
        let hls = json!({ "type": "hls", "id": "kept", "store": true });
        post(&server, "/rooms/r/endpoints", hls).await;
        let _publisher = Client::publish(&server.url(&door("whip")), [clip.track()]).await;
        wait_until("a playlist", async || data.join("hls/r/kept/index.m3u8").exists()).await;
        // The refusal to convert its picture is logged with the publisher's id.
        let whep = server.url(&door("whep"));
        let _viewer = Client::connect(&whep, Offer::receiving([Codec::Vp8]), []).await;
        server.process.line_after("is over the limit").await;

        let credentials = Server::token("r", None).await;
        let ws = server.url("/rooms/r/ws");
        let mut peer = Signaller::join(&ws, json!({ "credentials": credentials })).await;
        let tracks = json!([{ "mid": "0", "stream": format!("{ID}\n#EXT-X-ENDLIST") }]);
        peer.send(json!({ "type": "offer", "sdp": sending(), "tracks": tracks })).await;
        peer.expect("published").await;
        let page = http().get(server.url("/rooms/%3Cb%3E")).send().await.unwrap();
        assert_eq!(page.headers()["content-type"], "text/plain; charset=utf-8");
        std::fs::write(server.folder().join("media/a\nforged line\u{1b}[2J"), "not media").unwrap();
        let file = json!({ "type": "file", "id": "f", "path": "a\nforged line\u{1b}[2J" });
        assert_eq!(server.api(Method::POST, "/rooms/r/endpoints", file).await.0, 422);
        delete(&server, "/rooms/r").await;
        server.process.line_after("room closed").await;

        assert_eq!(get(&server, "/recordings/r/take").await["tracks"][0]["origin"], ID);
        for file in files_below(&data) {
            let name = file.strip_prefix(&data).unwrap().to_str().unwrap();
            assert!(
                name.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c)),
                "{name}"
            );
            if name.ends_with(".m3u8") {
                assert!(!std::fs::read_to_string(&file).unwrap().contains("URI=<b>"), "{name}");
            }
        }
        let output = server.process.output();
        assert_says(&output, "URI=<b>");
        let is_greeting =
            |line: &str| ["Listening", "WebRTC"].iter().any(|it| line.starts_with(it));
        for line in output.lines().filter(|line| !is_greeting(line)) {
            let is_whole = match format {
                "json" => serde_json::from_str::<Value>(line)
                    .is_ok_and(|it| it["level"].is_string() && it["message"].is_string()),
                _ => line.starts_with("20") && !line.contains(['\u{1b}', '\u{2028}']),
            };
            assert!(is_whole, "{line}");
        }
    }
}
