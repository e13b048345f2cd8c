//! Chromium publishes and watches through the real server, with our client library.

use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::{Browser, Page, Server, wait_for};

async fn video_codec(viewer: &Page) -> Vec<String> {
    let mime_types = "probe.stats('codec').then(all => all.map(codec => codec.mimeType))";
    let all: Vec<String> = viewer.eval(mime_types).await;
    all.iter().filter_map(|mime| Some(mime.strip_prefix("video/")?.to_owned())).collect()
}

/// The ICE user names, ours and the server's, of the path that carries the media.
async fn ice_names(page: &Page) -> [String; 2] {
    let script = "(() => {
        const ice = probe.session.connection.getReceivers()[0].transport.iceTransport;
        const pair = ice.getSelectedCandidatePair();
        return [pair?.local.usernameFragment ?? '', pair?.remote.usernameFragment ?? ''];
    })()";
    page.eval(script).await
}

async fn endpoints_become(server: &Server, count: usize) -> Value {
    let list = async || server.api(Method::GET, "/rooms/r/endpoints", json!(null)).await.1;
    wait_for("the room's endpoints", list, |all| all.as_array().unwrap().len() == count).await
}

#[tokio::test]
async fn h264_and_opus_from_a_page_play_over_whep_and_hls() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let publisher = browser.publish(&server.url("/rooms/r/whip")).await;
    let answer: String = publisher.eval("probe.session.connection.remoteDescription.sdp").await;
    assert!(answer.contains(" opus/") && !answer.contains(" red/"), "{answer}");

    let whep = browser.play_whep(&server.url("/rooms/r/whep")).await;
    whep.sees_and_hears_test_card().await;
    assert_eq!(video_codec(&whep).await, ["H264"]);

    let hls = browser.play_hls(&server.url("/rooms/r/hls/index.m3u8")).await;
    let first = hls.sees_and_hears_test_card().await;
    let later = hls.plays("two more segments", |now| now.position > first.position + 4.0).await;
    assert!(later.has_played_since(&first), "{first:?} then {later:?}");
    assert!(hls.eval::<bool>("probe.hls.latestLevelDetails.partList.length > 0").await);

    hls.sees_and_hears_test_card().await;
    whep.sees_and_hears_test_card().await;
}

async fn is_forwarded(codec: &str) {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let _publisher = browser.publish_as(codec, &server.url("/rooms/r/whip")).await;
    let viewer = browser.play_whep(&server.url("/rooms/r/whep")).await;
    viewer.sees_and_hears_test_card().await;
    assert_eq!(video_codec(&viewer).await, [codec]);
}

#[tokio::test]
async fn vp8_is_forwarded() {
    is_forwarded("VP8").await;
}

#[tokio::test]
async fn vp9_is_forwarded() {
    is_forwarded("VP9").await;
}

#[tokio::test]
async fn av1_is_forwarded() {
    is_forwarded("AV1").await;
}

#[tokio::test]
async fn media_goes_on_after_ice_restarts_at_both_ends() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let publisher = browser.publish(&server.url("/rooms/r/whip")).await;
    let viewer = browser.play_whep(&server.url("/rooms/r/whep")).await;
    viewer.sees_and_hears_test_card().await;

    for page in [&publisher, &viewer] {
        let before = ice_names(page).await;
        page.run("probe.session.restartIce()").await;
        let is_new =
            |now: &[String; 2]| now.iter().all(|id| !id.is_empty() && !before.contains(id));
        wait_for("a path with new credentials", async || ice_names(page).await, is_new).await;
        viewer.sees_and_hears_test_card().await;

        let mut requests: Vec<String> = page.eval("probe.requests").await;
        requests.dedup();
        assert_eq!(requests, ["POST 201", "PATCH 204", "PATCH 200", "PATCH 204"]);
    }
}

#[tokio::test]
async fn a_viewer_outlives_its_publisher_and_plays_the_next() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let first = browser.publish(&server.url("/rooms/r/whip")).await;
    let viewer = browser.play_whep(&server.url("/rooms/r/whep")).await;
    viewer.sees_and_hears_test_card().await;

    first.run("probe.session.close()").await;
    assert_eq!(first.eval::<String>("probe.requests.at(-1)").await, "DELETE 200");
    endpoints_become(&server, 1).await;
    viewer.plays("silence", |now| now.hertz.is_none()).await;

    let _second = browser.publish_as("VP8", &server.url("/rooms/r/whip")).await;
    viewer.sees_and_hears_test_card().await;
    assert_eq!(video_codec(&viewer).await, ["VP8"]);
}

#[tokio::test]
async fn the_client_asks_why_its_connection_closed_and_reports_the_end() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let publisher = browser.publish(&server.url("/rooms/r/whip")).await;
    let states = async || publisher.eval::<Vec<String>>("probe.states").await;
    wait_for("a connection", states, |seen| seen == &["connected"]).await;

    let id = endpoints_become(&server, 1).await[0]["id"].as_str().unwrap().to_owned();
    server.api(Method::DELETE, &format!("/rooms/r/endpoints/{id}"), json!(null)).await;
    wait_for("the end", states, |seen| seen.last().is_some_and(|last| last == "failed")).await;
    assert!(publisher.eval::<bool>("probe.requests.includes('GET 404')").await);
}
