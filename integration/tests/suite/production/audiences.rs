//! What is backstage stays there, and what a token says of a peer holds.

use nix::sys::signal::Signal;
use reqwest::Method;
use serde_json::{Value, json};
use tympan::Codec;
use tympan_integration::clips::flash_and_beep;
use tympan_integration::programs::ffmpeg;
use tympan_integration::rtc::{Client, Clip, Offer, Recipe};
use tympan_integration::{EventStream, Server, Signaller, real_time, run, wait_for};

use super::{assert_says, call, delete, door, get, patch, post, sending, token};

const ENDPOINTS: &str = "/rooms/r/endpoints";

/// Loops a picture of one colour, as an endpoint with these further fields.
async fn play(server: &Server, id: &str, colour: &str, mut body: Value) {
    let paint = format!(
        "-vf drawbox=c={colour}:t=fill -c:v libx264 -bf 0 -g 15 -pix_fmt yuv420p -c:a libopus"
    );
    let clip =
        flash_and_beep(&format!("{colour}.mp4"), &format!("--seconds 4 --size 160x90 -- {paint}"))
            .await;
    (body["type"], body["id"], body["loop"]) = (json!("file"), json!(id), json!(true));
    body["path"] = json!(server.add_media(&clip));
    post(server, ENDPOINTS, body).await;
}

/// The average colour of a picture of the room's HLS, as FFmpeg decodes it.
async fn colour_shown(server: &Server) -> [u8; 3] {
    let (url, pixel) = (server.url("/rooms/r/hls/index.m3u8"), server.folder().join("pixel"));
    let one_pixel =
        "-ss 1 -frames:v 1 -vf scale=1:1:flags=area -f rawvideo -pix_fmt rgb24".split(' ');
    run(ffmpeg().args(["-i", &url]).args(one_pixel).arg(&pixel)).await.succeeded();
    std::fs::read(pixel).unwrap().try_into().unwrap()
}

async fn assert_shows_red(server: &Server) {
    let [red, _, blue] = colour_shown(server).await;
    assert!(red > 150 && blue < 40, "{red} of red and {blue} of blue");
}

async fn assert_shows_nothing(server: &Server) {
    let status = async |name| {
        server.status(Method::GET, &format!("/rooms/r/hls/{name}"), None).await.as_u16()
    };
    assert_eq!(tokio::join!(status("stream-backstage.m3u8"), status("index.m3u8")), (404, 503));
}

#[tokio::test]
async fn hls_of_the_host_alone_never_shows_backstage() {
    let _turn = real_time();
    let scenario = async |mut hls: Value| {
        let server = Server::serve(&[]).await;
        post(&server, "/rooms", json!({ "id": "r", "public_hls": true })).await;
        (hls["type"], hls["id"]) = (json!("hls"), json!("hls"));
        post(&server, ENDPOINTS, hls).await;
        play(&server, "backstage", "blue", json!({})).await;
        play(&server, "host", "red", json!({})).await;
        assert_shows_red(&server).await;

        let mut events = EventStream::open(&server, "/api/events").await;
        delete(&server, "/rooms/r/endpoints/host").await;
        let is_end =
            |it: Value| it["type"] == "endpoint.finished" && it["data"]["endpoint"] == "hls";
        while !is_end(events.next().await.unwrap()) {}
        assert_shows_nothing(&server).await;
        play(&server, "host", "red", json!({})).await;
        assert_shows_red(&server).await;

        delete(&server, "/rooms/r/endpoints/hls").await;
        delete(&server, "/rooms/r/endpoints/host").await;
        assert_shows_nothing(&server.restart(Signal::SIGKILL, &mut Server::command(&[])).await)
            .await;
    };
    let mix = json!({ "endpoints": ["host"], "width": 160, "height": 90, "names": false });
    tokio::join!(scenario(json!({ "endpoints": ["host"] })), scenario(json!({ "mix": mix })));
}

#[tokio::test]
async fn a_stream_with_an_audience_is_out_of_hls_whep_calls_mixes_and_recordings() {
    let _turn = real_time();
    let (clip, server) =
        (Recipe { seed: 2, ..Recipe::new(Codec::H264) }.make().await, Server::serve(&[]).await);
    post(&server, "/rooms", json!({ "id": "r", "public_hls": true })).await;
    for id in ["everyone", "archive"] {
        post(&server, ENDPOINTS, json!({ "type": "recording", "id": id })).await;
    }
    play(&server, "host", "red", json!({})).await;
    play(&server, "wings", "blue", json!({ "audience": ["director"] })).await;
    let backstage = token("--peer ann --publish --audience director,archive").await;
    let _ann = Client::publish(&door(&server, "whip", &backstage), [clip.track()]).await;

    let (director, eve) =
        (token("--peer director --subscribe").await, token("--peer eve --subscribe").await);
    let of_ann = |token| door(&server, "whep?from=ann", token);
    let outsider = Client::view(&of_ann(&eve)).await;
    clip.assert_decodes(&Client::view(&of_ann(&director)).await.plays(&clip, 30).await).await;
    let converted = Client::connect(&of_ann(&director), Offer::receiving([Codec::Vp8]), []).await;
    converted.until("frames in VP8", |log| log.frames.len() > 5).await;
    assert_eq!(outsider.log().frames.len(), 0);

    let fields = json!({ "credentials": eve, "peer": "director" });
    let mut caller = Signaller::join(&server.url("/rooms/r/ws"), fields).await;
    for _ in 0..2 {
        assert_eq!(caller.expect("trackAdded").await["peer"], "host");
    }
    for name in ["ann", "wings"] {
        assert_eq!(
            server.status(Method::GET, &format!("/rooms/r/hls/stream-{name}.m3u8"), None).await,
            404
        );
    }
    let mix = json!({ "width": 160, "height": 90, "names": false });
    post(&server, ENDPOINTS, json!({ "type": "hls", "id": "mixed", "mix": mix })).await;
    assert_shows_red(&server).await;
    caller.send(json!({ "type": "ping" })).await;
    assert!(caller.before("pong").await.iter().all(|it| it["type"] != "trackAdded"));
    for (id, expected) in
        [("everyone", vec!["host", "host"]), ("archive", vec!["host", "host", "ann"])]
    {
        delete(&server, &format!("{ENDPOINTS}/{id}")).await;
        let report = get(&server, &format!("/recordings/r/{id}")).await;
        assert_eq!(
            Vec::from_iter(report["tracks"].as_array().unwrap().iter().map(|it| &it["origin"])),
            expected
        );
    }

    assert_eq!(
        get(&server, "/rooms/r/peers/ann").await["audience"],
        json!(["archive", "director"])
    );
    patch(&server, "/rooms/r/peers/ann", json!({ "audience": null })).await;
    outsider.plays(&clip, 10).await;
    let on_stage = caller.expect("trackAdded").await;
    patch(&server, "/rooms/r/peers/ann", json!({ "audience": [] })).await;
    assert_eq!(caller.expect("trackRemoved").await["track"], on_stage["track"]);
}

#[tokio::test]
async fn on_an_open_server_nobody_enters_an_audience_by_choosing_an_id() {
    let (_turn, clip, server) = (real_time(), Clip::of(Codec::Opus).await, Server::open().await);
    play(&server, "wings", "blue", json!({ "audience": ["director"] })).await;
    let has_tracks = |it: &Value| it["tracks"].as_array().unwrap().len() == 2;
    wait_for("its tracks", async || get(&server, "/rooms/r/endpoints/wings").await, has_tracks)
        .await;
    let mut impostor =
        Signaller::join(&server.url("/rooms/r/ws"), json!({ "peer": "director" })).await;
    let _publisher = Client::publish(&server.url("/rooms/r/whip"), [clip.track()]).await;
    assert_says(&impostor.expect("trackAdded").await["peer"], "whip-");
}

#[tokio::test]
async fn a_tokens_metadata_stays_on_the_peer_and_on_its_tracks() {
    let server = Server::serve(&[]).await;
    let (mut ann, _) = call(&server, &token("--peer ann --subscribe").await).await;
    let cys = token(r#"--peer cy --publish --metadata {"name":"Cy"}"#).await;
    let forged = |mood| json!({ "name": "Host", "mood": mood });
    let kept = |mood| json!({ "name": "Cy", "mood": mood });
    let mut cy = Signaller::join(
        &server.url("/rooms/r/ws"),
        json!({ "credentials": cys, "metadata": forged(1) }),
    )
    .await;
    assert_eq!(ann.expect("peerJoined").await["metadata"], kept(1));
    cy.send(json!({ "type": "metadata", "metadata": forged(2) })).await;
    assert_eq!(ann.expect("peerUpdated").await["metadata"], kept(2));

    let sdp = sending();
    let mid = sdp.lines().find_map(|line| line.strip_prefix("a=mid:")).unwrap();
    cy.send(
        json!({ "type": "offer", "sdp": sdp, "tracks": [{ "mid": mid, "metadata": forged(3) }] }),
    )
    .await;
    assert_eq!(ann.expect("trackAdded").await["metadata"], kept(3));
    cy.send(json!({ "type": "trackMetadata", "mid": mid, "metadata": forged(4) })).await;
    assert_eq!(ann.expect("trackUpdated").await["metadata"], kept(4));
    assert_eq!(get(&server, "/rooms/r/endpoints/cy").await["metadata"], kept(2));
}

#[tokio::test]
async fn a_hidden_listener_hears_publishers_and_appears_when_it_is_promoted() {
    let server = Server::serve(&[]).await;
    let (mut host, _) = call(&server, &token("--peer host --publish --subscribe").await).await;
    let (mut hal, rights) =
        call(&server, &token("--peer hal --subscribe --hidden --no-message").await).await;
    assert_eq!([&rights["hidden"], &rights["message"]], [true, false]);
    let _idle = call(&server, &token("--peer idle --publish").await).await;
    assert_eq!(host.expect("peerJoined").await["peer"], "idle");

    host.send(json!({ "type": "offer", "sdp": sending() })).await;
    assert_eq!(
        hal.before("trackAdded").await,
        [json!({ "type": "peerJoined", "peer": "host", "metadata": null })]
    );
    hal.send(json!({ "type": "message", "data": "spam" })).await;
    assert_eq!(hal.expect("error").await["code"], "forbidden");

    patch(&server, "/rooms/r/peers/hal", json!({ "hidden": false, "message": true })).await;
    assert_eq!(hal.expect("peerJoined").await["peer"], "idle");
    hal.send(json!({ "type": "message", "data": "hello" })).await;
    assert_eq!(host.expect("peerJoined").await["peer"], "hal");
    assert_eq!(host.expect("message").await["data"], "hello");
}
