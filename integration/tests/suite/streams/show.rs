//! A mix with a look, and ladders.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::json;
use tympan_integration::programs::{ffmpeg, hlswatch};
use tympan_integration::{Browser, Server, http, real_time, run, wait_for};

use super::{AS_OBS, Ports, assert_plays_in_sync, clip, encoder, publisher, serve};
use crate::production::{assert_says, delete, patch, post};

const ENDPOINTS: &str = "/rooms/r/endpoints";
const SIDE: usize = 128;

/// Puts a plain picture into the media folder, in a colour such as `red@0.5`.
pub(super) async fn write_png(server: &Server, name: &str, colour: &str, size: &str) {
    let mut ffmpeg = ffmpeg();
    ffmpeg.args([
        "-f",
        "lavfi",
        "-i",
        &format!("color={colour}:s={size},format=rgba"),
        "-frames:v",
        "1",
    ]);
    run(ffmpeg.arg(server.folder().join("media").join(name))).await.succeeded();
}

/// The colours of a stream's next picture, by the shares of its width and height; black without one.
pub(super) async fn picture_at(url: &str) -> impl Fn(f64, f64) -> [u8; 3] + use<> {
    let (mut ffmpeg, file) = (ffmpeg(), tempfile::NamedTempFile::new().unwrap());
    ffmpeg.args(["-rtsp_transport", "tcp", "-i", url, "-frames:v", "1"]);
    ffmpeg.args(["-s", &format!("{SIDE}x{SIDE}"), "-pix_fmt", "rgb24", "-f", "rawvideo"]);
    run(ffmpeg.arg(file.path())).await;
    let pixels = std::fs::read(file).unwrap();
    move |x, y| {
        let [x, y] = [x, y].map(|share| (share * SIDE as f64) as usize);
        pixels.as_chunks().0.get(y * SIDE + x).copied().unwrap_or_default()
    }
}

pub(super) fn is_near(seen: [u8; 3], wanted: [u8; 3]) -> bool {
    seen.iter().zip(wanted).all(|(seen, wanted)| seen.abs_diff(wanted) < 40)
}

/// Whether the lowest fifth of a picture has this colour anywhere.
pub(super) fn has_at_bottom(picture: impl Fn(f64, f64) -> [u8; 3], wanted: [u8; 3]) -> bool {
    let mut places = (0..SIDE).flat_map(|x| (SIDE * 4 / 5..SIDE).map(move |y| [x, y]));
    places.any(|[x, y]| is_near(picture(x as f64 / SIDE as f64, y as f64 / SIDE as f64), wanted))
}

async fn shows(ports: Ports, what: &str, wanted: &[((f64, f64), [u8; 3])]) {
    let look = async || {
        let picture = picture_at(&format!("{}&from=show", ports.reading("rtsp", "r", ""))).await;
        wanted.iter().map(|((x, y), _)| picture(*x, *y)).collect::<Vec<_>>()
    };
    let is_it = |seen: &Vec<_>| seen.iter().zip(wanted).all(|(seen, it)| is_near(*seen, it.1));
    wait_for(what, look, is_it).await;
}

#[tokio::test]
async fn a_mix_has_a_slate_a_background_and_overlays_that_change_while_it_runs_and_last() {
    let white = clip("white.mp4", &format!("-t 4 -vf drawbox=c=white:t=fill {AS_OBS} -g 30")).await;
    let (_turn, (server, ports)) = (real_time(), serve(&["--open"]).await);
    write_png(&server, "slate.png", "yellow", "64x64").await;
    write_png(&server, "veil.png", "red@0.5", "16x16").await;
    let veil = json!({ "image": "veil.png", "x": 0, "y": 0, "width": 160 });
    let mixer = json!({
        "type": "mixer", "id": "show", "width": 320, "height": 320, "keyframe_interval": 0.5,
        "slate": "slate.png", "background": "#0000ff", "overlays": [veil],
        "name_tags": { "colour": "#000000", "background": "#00ff00", "height": 40 },
    });
    post(&server, ENDPOINTS, mixer).await;
    let (corner, under_veil, tile, below) = ((0.1, 0.1), (0.2, 0.35), (0.8, 0.5), (0.8, 0.95));
    let (yellow, blue) = ([255, 255, 0], [0, 0, 255]);
    shows(ports, "the slate", &[(corner, [255, 128, 0]), (tile, yellow)]).await;

    let file =
        json!({ "type": "file", "id": "guest", "path": server.add_media(&white), "loop": true });
    post(&server, ENDPOINTS, file).await;
    let live =
        [(corner, [128, 0, 128]), (under_veil, [255, 128, 128]), (tile, [255; 3]), (below, blue)];
    shows(ports, "a tile", &live).await;
    let picture = picture_at(&format!("{}&from=show", ports.reading("rtsp", "r", ""))).await;
    let mut beside_the_name = (0..100).map(|it| picture(0.1, 0.6 + f64::from(it) / 500.0));
    assert!(beside_the_name.any(|seen| is_near(seen, [0, 255, 0])), "the tag has its colour");

    let path = format!("{ENDPOINTS}/show");
    for (change, status, cause) in [
        (json!({ "overlays": [{ "image": "../data/secret" }] }), 403, "stay inside"),
        (json!({ "slate": "white.mp4" }), 422, "not a PNG"),
        (json!({ "background": "blue" }), 400, "#rrggbb"),
        (json!({ "width": 640 }), 400, "unknown field `width`"),
        (json!({ "layout": "mosaic" }), 400, "grid, screen-share or speaker"),
    ] {
        let (got, reply) = server.api(Method::PATCH, &path, change).await;
        assert_eq!(got, status, "{reply}");
        assert_says(&reply["error"], cause);
    }
    let (_, reply) = server.api(Method::PATCH, &format!("{ENDPOINTS}/guest"), json!({})).await;
    assert_says(&reply["error"], "has no mix");
    let change = json!({ "overlays": null, "background": "#00ffff", "layout": "speaker" });
    patch(&server, &path, change).await;
    let changed = [(corner, [0, 255, 255]), (under_veil, [255; 3])];
    shows(ports, "the change", &changed).await;

    let mut again = Server::command(&[&Server::STREAMS[..], &["--open"]].concat());
    let server = server.restart(Signal::SIGKILL, &mut again).await;
    let ports = Ports::of(&server).await;
    shows(ports, "the change after a restart", &changed).await;
    delete(&server, &format!("{ENDPOINTS}/guest")).await;
    shows(ports, "the slate again", &[(corner, yellow), (tile, yellow)]).await;
}

#[tokio::test]
async fn one_rtmp_stream_and_a_mix_are_offered_in_several_sizes() {
    let clip = clip("as-obs.mp4", AS_OBS).await;
    let browser = Browser::launch().await;
    let (server, ports) = serve(&["--open", "--transcode-ladder", "720,90"]).await;
    let _encoders = ["one", "r"].map(|room| encoder(&clip, &ports.publishing("rtmp", room, "any")));
    let mix = json!({ "width": 320, "height": 180, "ladder": [90] });
    post(&server, ENDPOINTS, json!({ "type": "hls", "id": "show", "mix": mix })).await;
    publisher(&server, "one", "rtmp").await;
    assert_eq!(server.metric("tympan_video_encoders").await, 0.0, "none is read yet");

    let watch = async |room: &str| {
        let url = server.url(&format!("/rooms/{room}/hls/index.m3u8"));
        let index = http().get(&url).send().await.unwrap().text().await.unwrap();
        let mut variants = index
            .lines()
            .skip_while(|line| !(line.starts_with("#EXT-X-STREAM") && line.contains("=160x90")));
        assert!(variants.next().is_some() && index.contains("=320x180"), "{index}");
        hlswatch(&url, &["--low-latency", "--seconds", "5"]).await;
        assert_plays_in_sync(&url, "").await;
    };
    tokio::join!(watch("one"), watch("r"));
    let viewer = browser.play_whep(&server.url("/rooms/one/whep")).await;
    viewer.plays("the larger", |now| now.width == 320 && now.changes > 10).await;
}
