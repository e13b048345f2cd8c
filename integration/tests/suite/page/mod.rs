//! The room page and the player, used as people would.

mod devices;
mod invitations;
mod live;
mod lobby;
mod meeting;
mod moderation;
mod player;

use serde_json::json;
use tympan_integration::{Browser, Page, Playback, Server, programs, wait_for};

use crate::production::post;

const DESK: (u32, u32) = (1280, 800);
const PHONE: (u32, u32) = (390, 844);
const PHONE_ON_ITS_SIDE: (u32, u32) = (844, 390);

/// The page of the room `r`, with the cameras and microphones of `client/testing/devices.ts`.
async fn visit(browser: &Browser, server: &Server, token: &str) -> Page {
    let page = browser.open(&server.url(&format!("/rooms/r?token={token}"))).await;
    page.run("devices.install()").await;
    page
}

async fn join(page: &Page, name: &str) {
    page.fill("#name", name).await;
    page.click("#join").await;
    page.until("document.querySelector('#status').dataset.state", "connected").await;
}

async fn is_pressed(page: &Page, button: &str, pressed: bool) {
    page.until(&format!("probe.all({button:?})[0].ariaPressed"), pressed.to_string()).await;
}

async fn has_open(page: &Page, devices: &[&str]) {
    page.until("devices.open", devices).await;
}

async fn offers(page: &Page, selector: &str, count: usize) {
    page.until(&format!("probe.shown({selector:?}).length"), count).await;
}

/// Waits until the tiles of the others, each as its name and then its classes, are `wanted`.
async fn has_tiles(page: &Page, wanted: &[&str]) {
    let script = "probe.all('#grid .tile:not(.own)').map(tile => [
        tile.querySelector('.name').textContent,
        ...['dark', 'silent', 'featured'].filter(name => tile.classList.contains(name)),
    ].join(', ')).sort()";
    page.until(script, wanted).await;
}

/// Loops the demo's clip in the room `r`.
async fn add_clip(server: &Server, id: &str) {
    let path = server.add_media(&programs::repository().join("server/assets/demo.mp4"));
    post(
        server,
        "/rooms/r/endpoints",
        json!({ "type": "file", "id": id, "path": path, "loop": true }),
    )
    .await;
}

/// The middle of each half shows the dark ground, which is not the black of an empty player.
fn is_demo_picture(now: &Playback) -> bool {
    let is_dark = |colour: [u8; 3]| colour.iter().all(|level| (5..90).contains(level));
    (now.width, now.height) == (640, 360) && is_dark(now.left) && is_dark(now.right)
}

/// Firefox scales by picking pixels, and on the left it picks one of the drum's rim.
fn is_demo_in_firefox(now: &Playback) -> bool {
    let [red, _, blue] = now.left;
    let is_dark = now.right.iter().all(|level| (5..90).contains(level));
    (now.width, now.height) == (640, 360) && is_dark && red > blue && now.changes >= 10
}

/// Waits until the player shows a moving picture by `protocol`, with no slate before it.
async fn plays_over(page: &Page, protocol: &str) {
    let player = "probe.all('tympan-player')[0]";
    page.until(&format!("[{player}.state, {player}.playingOver]"), ["playing", protocol]).await;
    let script =
        "probe.all('video').slice(0, 1).map(video => [video.videoWidth, video.currentTime])[0]";
    let look = async || page.eval::<(u32, f64)>(script).await;
    let (_, first) = wait_for("a picture", look, |(width, _)| *width > 0).await;
    wait_for("it to go on", look, |(width, now)| *width > 0 && (now - first).abs() > 0.5).await;
    offers(page, ".slate.clear", 1).await;
}

/// Saves a picture at each size, and asserts that `selector` is in sight there and that nothing
/// sticks out at the side.
async fn fits(page: &Page, name: &str, selector: &str) {
    for size @ (width, height) in [PHONE, PHONE_ON_ITS_SIDE, DESK] {
        page.resize(size).await;
        page.run("scrollTo(0, 0)").await;
        page.screenshot(&programs::cache().join(format!("page-{name}-{width}.png"))).await;
        assert_eq!(page.eval::<u32>("document.documentElement.scrollWidth").await, width, "{name}");
        is_in_sight(page, selector, (width, height)).await;
    }
}

async fn is_in_sight(page: &Page, selector: &str, (width, height): (u32, u32)) {
    let script = format!(
        "probe.shown({selector:?}).map(it => it.getBoundingClientRect()).map(it => [it.left, it.top, it.right, it.bottom])"
    );
    let boxes: Vec<[f64; 4]> = page.eval(&script).await;
    let is_inside = |[left, top, right, bottom]: &[f64; 4]| {
        left.min(*top) >= 0.0 && *right <= width.into() && *bottom <= height.into()
    };
    assert!(
        !boxes.is_empty() && boxes.iter().all(is_inside),
        "{selector} at {width}×{height}: {boxes:?}"
    );
}
