//! The player alone: in a frame, and as an element on another site.

use nix::sys::signal::Signal;
use serde_json::json;
use tympan_integration::Signaller;

use super::*;
use crate::production::cluster::Cluster;
use crate::production::{delete, post, token};

const PLAYER: &str = "probe.all('tympan-player')[0]";

async fn open(browser: &Browser, server: &Server, query: &str) -> Page {
    browser.open(&server.url(&format!("/rooms/r/player?{query}"))).await
}

async fn waits_plays_and_says_when_it_stops(
    browser: &Browser,
    query: &str,
    protocol: &str,
) -> (Server, Page) {
    let server = Server::serve(&[]).await;
    let page =
        open(browser, &server, &format!("token={}&{query}", token("--subscribe").await)).await;
    page.shows(".slate", "Waiting for someone to go live").await;
    add_clip(&server, "clip").await;
    plays_over(&page, protocol).await;
    delete(&server, "/rooms/r/endpoints/clip").await;
    page.shows(".slate", "The stream has stopped.").await;
    // The playlist is still lingering, and the player has not waited for its end.
    if protocol == "hls" {
        page.until(&format!("{PLAYER}.status.hls?.live ?? null"), false).await;
    }
    add_clip(&server, "clip").await;
    plays_over(&page, protocol).await;
    (server, page)
}

#[tokio::test]
async fn in_chromium_it_follows_the_stream_and_outlasts_the_server_by_both_protocols() {
    let browser = Browser::launch().await;
    let (mut server, hls) =
        waits_plays_and_says_when_it_stops(&browser, "protocol=hls", "hls").await;
    // From another origin, as the element that applications embed.
    let webrtc = browser.blank().await;
    let element = format!(
        "<tympan-player src={:?} token={:?}></tympan-player>",
        server.url("/rooms/r"),
        token("--subscribe").await
    );
    webrtc
        .run(&format!(
            "import({:?}).then(() => void (document.body.innerHTML = {element:?}))",
            server.url("/assets/player.js")
        ))
        .await;
    plays_over(&webrtc, "webrtc").await;

    server.process.signal(Signal::SIGKILL);
    server.process.ended().await;
    for page in [&webrtc, &hls] {
        page.shows(".slate", "The server cannot be reached").await;
    }
    fits(&hls, "outage", ".slate").await;
    let server = server.start_again(&mut Server::command(&[])).await;
    for (page, protocol) in [(&webrtc, "webrtc"), (&hls, "hls")] {
        plays_over(page, protocol).await;
        page.plays("the clip", is_demo_picture).await;
    }

    webrtc.run(&format!("{PLAYER}.remove()")).await;
    let viewers = async || server.metric("tympan_endpoints{type=\"whep\"}").await;
    wait_for("the viewer to leave", viewers, |count| *count == 0.0).await;
}

#[tokio::test]
async fn in_firefox_it_follows_the_stream() {
    let browser = Browser::firefox().await;
    let (_server, page) = waits_plays_and_says_when_it_stops(&browser, "", "webrtc").await;
    page.plays("the clip", is_demo_in_firefox).await;
}

#[tokio::test]
async fn in_webkit_it_plays_hls_through_a_managed_media_source() {
    let browser = Browser::webkit().await;
    let (_server, page) = waits_plays_and_says_when_it_stops(&browser, "", "hls").await;
    page.until(&format!("{PLAYER}.note"), "Playing over HLS, since this browser has no WebRTC.")
        .await;
    // hls.js sets this for a ManagedMediaSource alone, which does not open otherwise.
    page.until(
        "'ManagedMediaSource' in globalThis && probe.all('video')[0].disableRemotePlayback",
        true,
    )
    .await;
    page.screenshot(&programs::cache().join("page-webkit.png")).await;
}

#[tokio::test]
async fn it_rewinds_from_webrtc_and_returns_to_the_live_edge_after_a_stall() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    post(&server, "/rooms", json!({ "id": "r", "hls": { "window": 600, "segment_duration": 1 } }))
        .await;
    add_clip(&server, "clip").await;
    let page = open(&browser, &server, "").await;
    plays_over(&page, "webrtc").await;
    let behind = async || {
        let figures: String = page.eval(&format!("{PLAYER}.figures")).await;
        figures
            .strip_suffix(" s behind live")
            .and_then(|it| it.rsplit(' ').next()?.parse::<f64>().ok())
    };

    // Nobody has asked for HLS so far, and the oldest segments are on disk by then.
    page.until("probe.shown('.rewind').some(slider => slider.min <= -14)", true).await;
    page.run(
        "Object.assign(probe.all('.rewind')[0], { value: -12 }).dispatchEvent(new Event('change'))",
    )
    .await;
    wait_for("the past", behind, |seconds| seconds.is_some_and(|it| (11.0..15.0).contains(&it)))
        .await;
    plays_over(&page, "hls").await;
    page.plays("the clip", is_demo_picture).await;
    page.shows(".live", "Back to live").await;
    page.click(".play").await;
    fits(&page, "rewound", ".bar button, .rewind").await;
    page.click(".live").await;
    plays_over(&page, "webrtc").await;
    page.until("probe.all('.live:focus').length", 1).await;

    page.run("location.hash = 'hls'").await;
    plays_over(&page, "hls").await;
    page.run("void (probe.all('video')[0].currentTime -= 9)").await;
    let position = "probe.all('video')[0].buffered.end(probe.all('video')[0].buffered.length - 1) - probe.all('video')[0].currentTime";
    page.until(&format!("{position} < 2.5"), true).await;
    server.process.signal(Signal::SIGSTOP);
    page.shows(".slate", "Reconnecting").await;
    server.process.signal(Signal::SIGCONT);
    plays_over(&page, "hls").await;
    wait_for("the live edge", behind, |seconds| seconds.is_some_and(|it| it < 3.0)).await;

    // Whoever is behind sees the stream to its end.
    page.run(&format!("{PLAYER}.rewind(7)")).await;
    wait_for("the past", behind, |seconds| seconds.is_some_and(|it| it > 6.0)).await;
    delete(&server, "/rooms/r/endpoints/clip").await;
    page.until(&format!("{PLAYER}.status.streams.length"), 0).await;
    let time = "probe.all('video')[0].currentTime";
    let left_at: f64 = page.eval(time).await;
    page.until(&format!("{time} > {left_at} + 2 && {PLAYER}.state"), "playing").await;
    page.shows(".slate", "The stream has stopped.").await;
}

#[tokio::test]
async fn it_takes_any_address_of_the_room_and_says_when_a_token_may_not_watch() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    add_clip(&server, "clip").await;
    let page =
        open(&browser, &server, &format!("token={}&wall=false", token("--publish").await)).await;
    page.shows(".slate", "Your invitation does not let you watch.").await;
    assert!(!page.eval::<bool>(&format!("{PLAYER}.hasAttribute('wall')")).await);

    let src = server.url(&format!("/rooms/r/player?token={}", token("--subscribe").await));
    page.run(&format!("{PLAYER}.removeAttribute('token')")).await;
    page.run(&format!("{PLAYER}.setAttribute('protocol', 'HLS')")).await;
    page.run(&format!("{PLAYER}.setAttribute('src', {src:?})")).await;
    plays_over(&page, "hls").await;
}

#[tokio::test]
async fn a_viewer_picks_a_stream_or_sees_them_all() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    add_clip(&server, "clip").await;
    let publisher = browser.publish(&server.url("/rooms/r/whip")).await;
    let card: String = publisher.eval("`Stream ${probe.session.peer.slice(5, 9)}`").await;
    let page = open(&browser, &server, "").await;
    let pick = async |text: &str| {
        let option = format!("probe.all('.pick option').find(it => it.text === {text:?})");
        page.until(&format!("Boolean({option})"), true).await;
        page.run(&format!(
            "{option}.selected = true; probe.all('.pick')[0].dispatchEvent(new Event('change'))"
        ))
        .await;
    };
    let playing =
        "probe.all('video').filter(it => it.currentTime > 1).map(it => it.videoWidth).sort()";

    for protocol in ["webrtc", "hls"] {
        page.run(&format!("location.hash = {protocol:?}")).await;
        for (text, widths) in
            [("Automatic", &[640][..]), (&card, &[320]), ("All streams", &[320, 640])]
        {
            pick(text).await;
            page.until(playing, widths).await;
            page.until(&format!("{PLAYER}.playingOver ?? null"), protocol).await;
        }
    }
    // More than HTTP/1.1 has connections for, if each held one.
    for number in 0..6 {
        add_clip(&server, &format!("camera-{number}")).await;
    }
    offers(&page, ".screen[data-state=playing]", 8).await;
    fits(&page, "wall", ".screen").await;
}

#[tokio::test]
async fn at_an_edge_that_dies_it_goes_on_at_another() {
    let (browser, cluster) = (Browser::launch().await, Cluster::start(&["--max-peers", "1"]).await);
    post(&cluster.nodes[0], "/rooms", json!({ "id": "r" })).await;
    let [origin, second, third] = cluster.by_role().await.map(|node| &cluster.nodes[node]);
    add_clip(origin, "clip").await;
    let token = token("--subscribe").await;
    let _fills_it =
        Signaller::join(&origin.url("/rooms/r/ws"), json!({ "credentials": token })).await;
    let page = open(&browser, origin, &format!("token={token}")).await;
    plays_over(&page, "webrtc").await;
    page.plays("the clip", is_demo_picture).await;

    let serves = async |node: &Server| node.metric("tympan_edge_viewers").await == 1.0;
    let served = async || [serves(second).await, serves(third).await];
    let is_second = wait_for("an edge", served, |it| it.contains(&true)).await[0];
    let (edge, other) = if is_second { (second, third) } else { (third, second) };
    edge.process.signal(Signal::SIGKILL);
    wait_for("the other edge", async || serves(other).await, |it| *it).await;
    plays_over(&page, "webrtc").await;
    page.plays("the clip", is_demo_picture).await;
}
