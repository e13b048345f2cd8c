//! What the server does for viewers: HLS's settings, stored HLS, a room's status and their number.

use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::{Process, Server, http, programs, run, wait_for};

use super::{assert_says, delete, get, patch, play_clip, post, token};

async fn text(url: String) -> (u16, String) {
    let reply = http().get(url).send().await.unwrap();
    (reply.status().as_u16(), reply.text().await.unwrap())
}

async fn media_playlist(server: &Server) -> String {
    let (_, index) = text(server.url("/rooms/r/hls/index.m3u8")).await;
    text(server.url(&format!("/rooms/r/hls/{}", index.lines().last().unwrap_or_default()))).await.1
}

async fn status(server: &Server, token: &str) -> Value {
    let request = http().get(server.url("/rooms/r/status")).bearer_auth(token);
    request.send().await.unwrap().json().await.unwrap()
}

#[tokio::test]
async fn a_room_and_an_endpoint_set_the_durations_of_hls() {
    let server = Server::open().await;
    for (hls, field) in [
        (json!({ "window": 1e9 }), "hls.window"),
        (json!({ "segment_duration": 4, "max_segment_duration": 3 }), "hls.max_segment_duration"),
        (json!({ "lingre": 1 }), "hls.lingre"),
    ] {
        let (status, reply) =
            server.api(Method::POST, "/rooms", json!({ "id": "r", "hls": hls })).await;
        assert_eq!((status.as_u16(), &reply["field"]), (400, &json!(field)), "{reply}");
    }
    post(&server, "/rooms", json!({ "id": "r", "hls": { "segment_duration": 3, "linger": 0 } }))
        .await;
    play_clip(&server, "r").await;
    let has = async |tag: &str| {
        wait_for(tag, async || media_playlist(&server).await, |text| text.contains(tag)).await
    };
    has("TARGETDURATION:6").await;

    let changed =
        patch(&server, "/rooms/r", json!({ "hls": { "max_segment_duration": 10 } })).await;
    assert_eq!(changed["settings"]["hls"]["segment_duration"], 3.0);
    has("TARGETDURATION:10").await;
    post(
        &server,
        "/rooms/r/endpoints",
        json!({ "type": "hls", "id": "own", "segment_duration": 1 }),
    )
    .await;
    has("TARGETDURATION:2").await;

    // The room's `linger` holds for the endpoint too.
    let (_, index) = text(server.url("/rooms/r/hls/index.m3u8")).await;
    let playlist = server.url(&format!("/rooms/r/hls/{}", index.lines().last().unwrap()));
    delete(&server, "/rooms/r/endpoints/clip").await;
    let (_, ended) = wait_for(
        "the end",
        async || text(playlist.clone()).await,
        |(_, it)| it.contains("ENDLIST"),
    )
    .await;
    assert!(ended.matches("#EXTINF").count() < 10, "{ended}");
}

#[tokio::test]
async fn stored_hls_needs_a_token_even_in_a_public_room_and_plays_after_the_room_has_gone() {
    let server = Server::serve(&[]).await;
    post(&server, "/rooms", json!({ "id": "r", "public_hls": true, "hls": { "window": 1 } })).await;
    post(&server, "/rooms/r/endpoints", json!({ "type": "hls", "id": "kept", "store": true }))
        .await;
    play_clip(&server, "r").await;
    let (viewer, url) =
        (token("--subscribe").await, |path: &str| server.url(&format!("/rooms/r/hls/{path}")));
    let in_query = url(&format!("stored/kept/index.m3u8?token={viewer}"));
    wait_for("a playlist", async || text(in_query.clone()).await.0, |status| *status == 200).await;

    for (token, status) in [
        (String::new(), 401),
        (token("--publish").await, 403),
        (Server::token("other", None).await, 403),
    ] {
        assert_eq!(text(url(&format!("stored/kept/index.m3u8?token={token}"))).await.0, status);
    }
    for path in [
        "stored/..%2F..%2F../secret",
        "stored/kept/..%2F..%2F..%2Fsecret",
        "stored/other/index.m3u8",
    ] {
        assert_eq!(text(url(&format!("token/{viewer}/{path}"))).await.0, 404, "{path}");
    }
    delete(&server, "/rooms/r").await;
    for url in [in_query, url(&format!("token/{viewer}/stored/kept/index.m3u8"))] {
        let mut ffmpeg = programs::ffmpeg();
        let frames = run(ffmpeg.args(["-xerror", "-i", &url, "-an", "-f", "framecrc", "-"]))
            .await
            .succeeded();
        assert!(frames.lines().filter(|line| line.starts_with("0,")).count() >= 30, "{frames}");
    }
}

#[tokio::test]
async fn the_status_shows_only_what_its_token_may_watch_and_players_are_counted() {
    let server = Server::serve(&[]).await;
    post(&server, "/rooms", json!({ "id": "r", "public_hls": true })).await;
    play_clip(&server, "r").await;
    let path = server.add_media(&tympan_integration::clips::for_webrtc(12).await);
    let backstage = json!({ "type": "file", "id": "backstage", "path": path, "loop": true, "audience": ["ann"] });
    post(&server, "/rooms/r/endpoints", backstage).await;
    for (token, wanted) in [
        (token("--subscribe --peer ann").await, &["clip", "backstage"][..]),
        (token("--subscribe --peer bob").await, &["clip"]),
        (token("--publish --peer ann").await, &[]),
        (String::new(), &[]),
    ] {
        let origins = async || {
            Vec::from_iter(
                status(&server, &token).await["streams"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|it| it["from"].clone()),
            )
        };
        wait_for("the streams", origins, |seen| seen == wanted).await;
    }
    let named = text(server.url("/rooms/r/hls/index.m3u8?from=backstage")).await;
    assert_eq!(named.0, 404);
    assert_says(text(server.url("/rooms/r/hls/index.m3u8?from=clip")).await.1, "RESOLUTION");

    let play = || {
        Process::spawn(programs::ffmpeg().args([
            "-i",
            &server.url("/rooms/r/hls/index.m3u8"),
            "-c",
            "copy",
            "-f",
            "null",
            "-",
        ]))
    };
    let (mut players, counted) = (vec![play(), play(), play()], async || {
        get(&server, "/rooms/r").await["viewers"]["hls"].clone()
    });
    wait_for("three viewers", counted, |count| *count == 3).await;
    players.truncate(1);
    wait_for("one viewer", counted, |count| *count == 1).await;
    assert_eq!(server.metric("tympan_hls_viewers").await, 1.0);
}
