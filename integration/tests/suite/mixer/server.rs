//! Mixes in the server, live.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::{ffmpeg, hlswatch};
use tympan_integration::{
    Browser, Page, Playback, Server, http, real_time, run, wait_for, wait_until,
};

use super::tiles::{BLUE, LIME, Look, Mix, RED};

const ENDPOINTS: &str = "/rooms/r/endpoints";

async fn add(server: &Server, endpoint: Value) {
    let (status, reply) = server.api(Method::POST, ENDPOINTS, endpoint).await;
    assert!(status.is_success(), "{reply}");
}

async fn remove(server: &Server, id: &str) {
    let (status, reply) =
        server.api(Method::DELETE, &format!("{ENDPOINTS}/{id}"), Value::Null).await;
    assert!(status.is_success(), "{reply}");
}

/// The type of each endpoint, with the codecs of its tracks.
async fn endpoints(server: &Server) -> Vec<String> {
    let describe = |endpoint: &Value| {
        let tracks = endpoint["tracks"].as_array().unwrap().iter().map(|track| &track["codec"]);
        let words = [&endpoint["type"]].into_iter().chain(tracks).filter_map(Value::as_str);
        words.collect::<Vec<_>>().join(" ")
    };
    let (_, all) = server.api(Method::GET, ENDPOINTS, Value::Null).await;
    all.as_array().unwrap().iter().map(describe).collect()
}

async fn looping(look: Look) -> PathBuf {
    let arguments = "--seconds 4 --size 320x180 -- -pix_fmt yuv420p -g 30";
    look.clip(&format!("{}.mp4", look.name), 1.0, arguments, "").await
}

async fn play(server: &Server, id: &str, file: &Path) {
    add(server, json!({ "type": "file", "id": id, "path": server.add_media(file), "loop": true }))
        .await;
    // Tiles are in the order that tracks appear, and a file takes a moment to open.
    let path = format!("{ENDPOINTS}/{id}");
    let endpoint = async || server.api(Method::GET, &path, Value::Null).await.1;
    wait_for("the file's tracks", endpoint, |file| file["tracks"][1].is_object()).await;
}

/// By the median. On a busy machine a browser draws a flash late now and then, and the mixer drops
/// the frames in which one begins.
#[track_caller]
fn assert_in_sync(look: Look, mut offsets: Vec<i64>, least: usize) {
    eprintln!("the beeps of {} follow their flashes by {offsets:?} ms", look.name);
    offsets.sort_unstable();
    assert!(offsets.len() >= least && offsets[offsets.len() / 2].abs() <= 45);
}

/// Until both tracks have had a sender report, sync is a guess.
async fn has_sent_reports(page: &Page) {
    // Firefox 140 shows no answer to those of audio, but sends one within 7.5 s.
    const PACKETS_BETWEEN_REPORTS: u64 = 375;
    let script =
        "Promise.all(['remote-inbound-rtp', 'outbound-rtp'].map(type => probe.stats(type)))";
    let statistics = async || page.eval::<[Vec<Value>; 2]>(script).await.concat();
    wait_for("reports", statistics, |all| {
        let exceeds = |kind: &str, count: &str, least| {
            all.iter().any(|entry| entry["kind"] == kind && entry[count].as_u64() > Some(least))
        };
        let is_answered = |kind| exceeds(kind, "roundTripTimeMeasurements", 0);
        is_answered("video")
            && (is_answered("audio") || exceeds("audio", "packetsSent", PACKETS_BETWEEN_REPORTS))
    })
    .await;
}

#[tokio::test]
async fn chromium_firefox_and_a_file_are_each_in_their_tile_and_in_sync() {
    let file = looping(BLUE).await;
    let (chromium, firefox) = (Browser::launch().await, Browser::firefox().await);
    let server = Server::open().await;
    // Without a sound card, one browser's audio loses time while the other starts or opens a page.
    let pages = [firefox.blank().await, chromium.blank().await];
    let url = server.url("/rooms/r/whip");
    for (page, (look, hertz)) in pages.iter().zip([(LIME, Value::Null), (RED, json!(RED.hertz))]) {
        page.run(&format!("probe.publishMarks({url:?}, {:?}, {hertz})", look.name)).await;
        has_sent_reports(page).await;
    }
    play(&server, "file", &file).await;
    let mix = json!({ "width": 640, "height": 360 });
    add(&server, json!({ "type": "hls", "id": "show", "store": true, "mix": mix })).await;
    let folder = server.folder().join("data/hls/r/show");
    let segments = async || {
        let files = folder.read_dir().into_iter().flatten().map(|file| file.unwrap().path());
        files.filter(|file| file.extension().is_some_and(|kind| kind == "m4s")).count()
    };
    wait_for("ten seconds of the mix", segments, |count| *count >= 5).await;
    // With no transcoded track and raw audio from the mixer, HLS is the only one to encode it.
    let all = ["whip VP8 Opus", "whip H.264 Opus", "file H.264 AAC", "hls", "mixer H.264 PCM"];
    let sorted = |line: &str| line.split(' ').map(String::from).collect::<BTreeSet<_>>();
    let seen = endpoints(&server).await;
    assert!(seen.iter().map(|line| sorted(line)).eq(all.map(sorted)), "{seen:?}");
    remove(&server, "show").await;
    drop((pages, chromium, firefox));

    let mix = Mix::decode(&folder.join("index.m3u8"), "mix-of-browsers.png").await;
    for (look, tile) in [(LIME, [0, 0, 32, 18]), (RED, [32, 0, 32, 18]), (BLUE, [16, 18, 32, 18])] {
        mix.assert_tile(look, 3.0, tile);
        assert_in_sync(look, mix.offsets(look, tile), 4);
    }
}

#[tokio::test]
async fn whep_hls_and_the_recorder_read_one_mixer() {
    let files = [looping(RED).await, looping(BLUE).await];
    let (browser, server) = (Browser::launch().await, Server::open().await);
    add(&server, json!({ "type": "mixer", "id": "mix", "width": 640, "height": 360 })).await;
    play(&server, "left", &files[0]).await;
    play(&server, "right", &files[1]).await;
    add(&server, json!({ "type": "hls", "id": "show", "endpoints": ["mix"] })).await;
    add(&server, json!({ "type": "recording", "id": "take", "endpoints": ["mix"] })).await;

    let whep = browser.play_whep(&server.url("/rooms/r/whep?from=mix")).await;
    let hls = browser.play_hls(&server.url("/rooms/r/hls/index.m3u8")).await;
    for viewer in [whep, hls] {
        let is_mix = |now: &Playback| RED.is(now.left) && BLUE.is(now.right) && now.width == 640;
        viewer.plays("both tiles", |now| is_mix(now) && now.frames > 30).await;
        let beeps = |now: &Playback| [RED, BLUE].iter().any(|look| now.sounds(look.hertz.into()));
        viewer.plays("a beep", beeps).await;
        viewer.close().await;
    }
    let take = async || server.api(Method::GET, "/recordings/r/take", Value::Null).await.1;
    wait_for("seven seconds", take, |take| take["tracks"][0]["duration"].as_f64() > Some(7.0))
        .await;
    remove(&server, "take").await;
    let (take, folder) = (take().await, server.folder().join("data/recordings/r/take"));
    let mut ffmpeg = ffmpeg();
    for track in take["tracks"].as_array().unwrap() {
        assert_eq!(track["origin"], "mix");
        let file = &track["files"][0];
        ffmpeg.args([
            "-itsoffset",
            &track["offset"].to_string(),
            "-i",
            file["name"].as_str().unwrap(),
        ]);
    }
    run(ffmpeg.args(["-c", "copy", "both.mkv"]).current_dir(&folder)).await.succeeded();
    let mix = Mix::decode(&folder.join("both.mkv"), "mix-as-recorded.png").await;
    for (look, tile) in [(RED, [0, 9, 32, 18]), (BLUE, [32, 9, 32, 18])] {
        mix.assert_tile(look, 3.0, tile);
        assert_in_sync(look, mix.offsets(look, tile), 3);
    }
}

#[tokio::test]
async fn index_shows_the_mix_whose_mixer_comes_and_goes_with_it() {
    let files = [looping(RED).await, looping(BLUE).await];
    let (_turn, server) = (real_time(), Server::open().await);
    for _ in 0..2 {
        add(&server, json!({ "type": "hls", "id": "show", "mix": true })).await;
        remove(&server, "show").await;
    }
    add(&server, json!({ "type": "hls", "id": "show", "mix": true })).await;
    play(&server, "left", &files[0]).await;
    let index = server.url("/rooms/r/hls/index.m3u8");
    let playlist = http().get(&index).send().await.unwrap().text().await.unwrap();
    assert!(playlist.contains("RESOLUTION=1280x720"), "{playlist}");
    tokio::join!(hlswatch(&index, &["--low-latency", "--seconds", "5"]), async {
        play(&server, "right", &files[1]).await;
        remove(&server, "left").await;
    });
    remove(&server, "show").await;
    wait_until("the mixer to go", async || endpoints(&server).await == ["file H.264 AAC"]).await;
}

#[tokio::test]
async fn options_that_cannot_work_are_refused_by_name() {
    let server = Server::open().await;
    for (kind, options, cause) in [
        ("mixer", json!({ "width": 640 }), "`width` and `height` go together"),
        ("mixer", json!({ "width": 99_999, "height": 2 }), "even numbers from 16"),
        ("mixer", json!({ "layout": "mosaic" }), "grid, screen-share or speaker"),
        ("mixer", json!({ "keyframe_interval": -1 }), "keyframe_interval: "),
        ("mixer", json!({ "fps": 30 }), "unknown field `fps`"),
        ("hls", json!({ "mix": "yes" }), "mix: it must be true"),
        ("hls", json!({ "mix": { "frame_rate": 0 } }), "frame rate"),
        ("hls", json!({ "mix": true, "show": "ada" }), "does not go with `show`"),
    ] {
        let mut body = options;
        (body["type"], body["id"]) = (kind.into(), "e".into());
        let (status, reply) = server.api(Method::POST, ENDPOINTS, body).await;
        assert!(status == 400 && reply["error"].as_str().unwrap().contains(cause), "{reply}");
    }
    assert_eq!(server.api(Method::GET, "/rooms", Value::Null).await.1, json!([]));
}
