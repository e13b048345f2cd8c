//! The room page, used as a person would.

use reqwest::StatusCode;
use tympan_integration::{Browser, Page, Playback, Server, http, programs};

/// The middle of each half shows the dark ground, which is not the black of an empty player.
fn is_demo_picture(now: &Playback) -> bool {
    let is_dark = |colour: [u8; 3]| colour.iter().all(|level| (5..90).contains(level));
    (now.width, now.height) == (640, 360) && is_dark(now.left) && is_dark(now.right)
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
    // With nothing on PATH, it can rely on neither Node nor an ffmpeg program.
    let mut demo = Server::start(programs::tympan().arg("demo").env("PATH", "")).await;
    let page = browser.open(&demo.process.line_after("Open ").await).await;

    page.click("#unmute").await;
    plays_the_demo(&page).await;
    page.shows("#figures", "640×360 · H264 + opus").await;

    page.click("#hls").await;
    page.shows("#figures", "behind live").await;
    plays_the_demo(&page).await;

    page.click("#webrtc").await;
    page.click("#publish").await;
    page.shows("#on-air", "Live").await;
    plays_the_fake_camera(&page).await;

    for width in [1200, 390] {
        page.screenshot(&programs::cache().join(format!("room-page-{width}.png")), width).await;
        assert_eq!(page.eval::<u32>("document.documentElement.scrollWidth").await, width);
    }
}

#[tokio::test]
async fn a_waiting_page_plays_the_camera_of_another_once_it_has_a_token() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let open_with_token = async || {
        let page = browser.open(&server.url("/rooms/r")).await;
        page.shows("#watch-error", "needs an access token").await;
        page.fill("#token", &Server::token("r", None).await).await;
        page.click("#access button").await;
        page.shows("#curtain", "Waiting for someone to publish").await;
        page
    };
    let viewer = open_with_token().await;
    let publisher = open_with_token().await;
    publisher.click("#publish").await;
    publisher.shows("#on-air", "Live").await;

    viewer.click("#unmute").await;
    plays_the_fake_camera(&viewer).await;
    viewer.click("#hls").await;
    viewer.shows("#figures", "behind live").await;
    plays_the_fake_camera(&viewer).await;

    publisher.click("#publish").await;
    publisher.shows("#curtain", "Waiting for someone to publish").await;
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

#[tokio::test]
async fn the_page_gives_the_reason_for_a_refusal() {
    let browser = Browser::launch().await;
    let server = Server::serve(&["--open", "--no-auto-rooms"]).await;
    let page = browser.open(&server.url("/rooms/r")).await;
    page.shows("#watch-error", "there is no room \"r\"").await;
    page.click("#publish").await;
    page.shows("#publish-error", "there is no room \"r\"").await;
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
