//! Watching from the lobby, and what looking at it costs the room.

use std::time::Duration;

use reqwest::{Method, StatusCode};
use serde_json::json;
use tympan_integration::{Browser, Page, Server, http, is_in_own_network, programs};

use super::*;
use crate::production::{delete, get};

async fn demo() -> (Server, String) {
    // With nothing on PATH, it can rely on neither Node nor an ffmpeg program.
    let demo = Server::start(programs::tympan().arg("demo").env("PATH", "")).await;
    let url = demo.process.line_after("Open ").await;
    (demo, url)
}

/// The tune is A, C sharp, E, C sharp, so hearing E and then A crosses the seam of the loop.
async fn plays_the_demo(page: &Page) {
    let first = page.plays("the note E", |now| is_demo_picture(now) && now.sounds(659.0)).await;
    let goes_round = |now: &Playback| now.sounds(440.0) && now.has_played_since(&first);
    page.plays("the note A", |now| is_demo_picture(now) && goes_round(now)).await;
}

/// Chromium's fake camera shows a green field, and its microphone beeps.
async fn plays_the_fake_camera(page: &Page) {
    // Its green is 135, or 77 where Chromium takes H.264 for BT.709.
    let is_green = |[red, green, blue]: [u8; 3]| red.max(blue) < 60 && green > red.max(blue) + 60;
    let first = page.plays("the camera", |now| is_green(now.left) && is_green(now.right)).await;
    let goes_on = |now: &Playback| now.frames > first.frames + 30 && now.sounding > first.sounding;
    page.plays("frames and a beep", goes_on).await;
}

#[tokio::test]
async fn the_demo_plays_with_sound_over_both_protocols_and_then_shows_the_camera() {
    let browser = Browser::launch().await;
    let (_demo, url) = demo().await;
    let page = browser.open(&url).await;

    page.click(".unmute").await;
    plays_the_demo(&page).await;
    page.shows("#figures", "640×360 · H264 + opus").await;
    fits(&page, "lobby", "#player").await;

    page.click("#hls").await;
    page.shows("#figures", "behind live").await;
    plays_the_demo(&page).await;

    page.click("#webrtc").await;
    page.click("#publish").await;
    page.shows("#on-air", "Live").await;
    page.click(".unmute").await;
    plays_the_fake_camera(&page).await;
    fits(&page, "live", "#player").await;
}

#[tokio::test]
async fn a_waiting_page_plays_the_camera_of_another_once_it_has_a_token() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let open_with_token = async || {
        let page = browser.open(&server.url("/rooms/r")).await;
        page.shows("#watch-error", "You need an invitation").await;
        page.fill("#token", &Server::token("r", None).await).await;
        page.click("#access button").await;
        page.shows(".slate", "Waiting for someone to go live").await;
        page
    };
    let viewer = open_with_token().await;
    let publisher = open_with_token().await;
    publisher.click("#publish").await;
    publisher.shows("#on-air", "Live").await;

    viewer.click(".unmute").await;
    plays_the_fake_camera(&viewer).await;
    viewer.click("#hls").await;
    viewer.shows("#figures", "behind live").await;
    plays_the_fake_camera(&viewer).await;

    publisher.click("#publish").await;
    viewer.shows(".slate", "The stream has stopped").await;
}

#[tokio::test]
async fn sound_plays_before_there_is_a_picture() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let publisher = browser.blank().await;
    let whip = server.url("/rooms/r/whip");
    publisher.run(&format!("probe.publish({whip:?}, {{ withoutPicture: true }})")).await;

    let viewer = browser.open(&server.url("/rooms/r")).await;
    viewer.shows("#figures", "Sound only").await;
    viewer.plays("the tone", |now| now.position > 0.5 && now.sounds(440.0)).await;
    publisher.run("probe.card.draw()").await;
    viewer.sees_and_hears_test_card().await;
}

/// `make soak` plays for ten minutes. Here parts come late, which brings on within seconds the stall
/// that hls.js would otherwise meet now and then, and it plays until old media has been trimmed.
#[tokio::test]
async fn hls_plays_on_without_a_stall() {
    let browser = Browser::launch().await;
    let (_demo, url) = demo().await;
    let page = browser.open(&format!("{url}#hls")).await;
    plays_over(&page, "hls").await;
    page.run("probe.delayParts(110)").await;
    let seen = page.view_for(Duration::from_secs(40)).await;
    assert!(seen[9].stalls == 0 && seen[9].buffered < 38.0, "{seen:#?}");
}

/// A machine on a network, as most are. The address is one for documentation (RFC 5737).
const ON_A_NETWORK: &str = "
    ip link add near type veth peer name far
    ip address add 198.51.100.2/24 dev near
    ip link set near up
    ip link set far up
    ip route add default via 198.51.100.1";

#[tokio::test]
async fn a_stock_firefox_plays_the_demo_over_webrtc() {
    if !is_in_own_network(ON_A_NETWORK).await {
        return;
    }
    let browser = Browser::stock_firefox().await;
    let (demo, url) = demo().await;
    let page = browser.open(&url).await;
    plays_over(&page, "webrtc").await;
    page.plays("the clip", is_demo_in_firefox).await;

    for port in [reqwest::Url::parse(&url).unwrap().port().unwrap(), demo.rtc_address().port()] {
        assert!(
            tokio::net::TcpStream::connect(("198.51.100.2", port)).await.is_err(),
            "{port} is open"
        );
    }
}

#[tokio::test]
async fn a_stock_firefox_with_no_network_plays_it_over_hls_and_says_why() {
    if !is_in_own_network("").await {
        return;
    }
    let browser = Browser::stock_firefox().await;
    let (_demo, url) = demo().await;
    let page = browser.open(&url).await;
    plays_over(&page, "hls").await;
    page.plays("the clip", is_demo_in_firefox).await;
    page.shows("#watch-note", "since WebRTC cannot get through").await;
}

#[tokio::test]
async fn the_lobby_shows_no_caller_and_callers_see_who_else_sees_them() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let ann = visit(&browser, &server, "").await;
    join(&ann, "Ann").await;
    is_pressed(&ann, "#camera", true).await;

    let lobby = visit(&browser, &server, "").await;
    lobby.until("player.status?.streams[0]?.video ?? null", "flowing").await;
    lobby.shows(".slate", "Waiting for someone to go live").await;
    fits(&lobby, "waiting", "#player").await;
    assert!(!lobby.eval::<bool>("probe.requests.some(it => it.startsWith('POST'))").await);
    assert_eq!(
        get(&server, "/rooms/r").await["viewers"],
        json!({ "webrtc": 0, "players": 0, "hls": 0 })
    );
    ann.shows("#count", "Only you so far").await;

    // Nor does it turn to her when a broadcast ends.
    add_clip(&server, "clip").await;
    plays_over(&lobby, "webrtc").await;
    lobby.plays("the clip", is_demo_picture).await;
    ann.shows("#viewers", "1 watching").await;
    delete(&server, "/rooms/r/endpoints/clip").await;
    lobby.shows(".slate", "The stream has stopped").await;
    ann.until("viewers.textContent", "").await;

    let player = |query| server.url(&format!("/rooms/r/player?protocol={query}"));
    let viewers = [browser.open(&player("webrtc")).await, browser.open(&player("hls")).await];
    post(&server, "/rooms/r/endpoints", json!({ "type": "recording", "id": "all" })).await;
    ann.shows("#facts", "2 watching").await;
    ann.shows("#recorded", "Recording").await;
    lobby.shows("#on-record", "This room is being recorded").await;
    ann.shows("#broadcast", "Broadcast").await;
    fits(&ann, "watched", "#facts > :not(:empty), #status, #bar button").await;
    assert_eq!(server.metric("tympan_hls_viewers").await, 1.0);
    delete(&server, "/rooms/r/endpoints/all").await;
    offers(&ann, "#recorded", 0).await;
    drop(viewers);
}

#[tokio::test]
async fn looking_at_the_lobby_takes_no_seat() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    post(&server, "/rooms", json!({ "id": "r", "max_peers": 2 })).await;
    add_clip(&server, "clip").await;
    let [ann, bo] = [visit(&browser, &server, "").await, visit(&browser, &server, "").await];
    for page in [&ann, &bo] {
        plays_over(page, "hls").await;
        page.shows("#watch-note", "seats are kept for the call").await;
    }
    assert_eq!(get(&server, "/rooms/r/peers").await, json!([]));

    join(&ann, "Ann").await;
    join(&bo, "Bo").await;
    let cy = visit(&browser, &server, "").await;
    cy.fill("#name", "Cy").await;
    cy.click("#join").await;
    cy.shows("#join-error", "This room is full.").await;
    has_open(&cy, &[]).await;
}

#[tokio::test]
async fn every_form_of_the_address_shows_the_video() {
    let browser = Browser::launch().await;
    let (demo, url) = demo().await;
    let framed = browser.blank().await;
    framed.resize((640, 360)).await;
    framed.run(&format!("void setTimeout(() => location.assign('{url}/#hls'))")).await;
    framed.until("location.href", format!("{url}#hls")).await;
    plays_over(&framed, "hls").await;
    is_in_sight(&framed, "#player", (640, 360)).await;

    for protocol in ["webrtc", "hls"] {
        framed.run(&format!("location.hash = {protocol:?}")).await;
        plays_over(&framed, protocol).await;
        is_in_sight(&framed, "#player", (640, 360)).await;
    }
    assert_eq!(demo.status(Method::GET, "/rooms/demo/player/", None).await, StatusCode::OK);
}

#[tokio::test]
async fn scripts_are_revalidated_and_a_bad_room_has_no_page() {
    let server = Server::open().await;
    let script = http().get(server.url("/assets/hls.js")).send().await.unwrap();
    let again = http().get(script.url().clone()).header("If-None-Match", &script.headers()["etag"]);
    assert_eq!(again.send().await.unwrap().status(), StatusCode::NOT_MODIFIED);

    let page = http().get(server.url("/rooms/%3Cscript%3E")).send().await.unwrap();
    assert_eq!(page.status(), StatusCode::BAD_REQUEST);
    assert_eq!(page.headers()["content-type"], "text/plain; charset=utf-8");
}
