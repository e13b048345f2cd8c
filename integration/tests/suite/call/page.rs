//! A call on the room page, used as people would.

use tympan_integration::{Browser, Page, Server, programs, wait_for};

const NAME: &str = "<b>Ada</b> & <img src=x>";
const TEXT: &str = "<script>alert(1)</script> <i>hello</i>";

/// A camera that two cores can encode, a microphone that never pauses, and a screen to share.
const DEVICES: &str = "{
    const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
    navigator.mediaDevices.getUserMedia = async ({ video }) => {
        if (!video) return new MediaStream([caller.tone(440)]);
        if (globalThis.hasNoCamera) throw new DOMException('', 'NotFoundError');
        return open({ video: { width: 480, height: 270, frameRate: 10 } });
    };
    navigator.mediaDevices.getDisplayMedia = async () => new MediaStream([caller.picture([40, 60, 120], 320)]);
    null
}";

async fn ask_to_join(browser: &Browser, server: &Server, name: &str) -> Page {
    let page = browser.open(&server.url("/rooms/standup")).await;
    page.run(DEVICES).await;
    page.fill("#name", name).await;
    page.click("#join").await;
    page.shows("#join-error", "needs an access token").await;
    page.fill("#token", &Server::token("standup", None).await).await;
    page.click("#access button").await;
    page
}

/// Waits until the tiles of the others, each as its name and then its classes, are `wanted`.
async fn has_tiles(page: &Page, wanted: &[&str]) {
    let script = "[...document.querySelectorAll('#grid .tile:not(.own)')].map(tile => [
        tile.querySelector('.name').textContent,
        ...['dark', 'silent', 'featured'].filter(name => tile.classList.contains(name)),
    ].join(', '))";
    wait_for("the tiles", async || page.eval::<Vec<String>>(script).await, |all| all == wanted)
        .await;
}

/// The fake camera shows a green field.
async fn plays_the_camera(page: &Page) {
    let script = "(() => {
        const video = document.querySelector('#grid .tile:not(.own) video');
        const pen = new OffscreenCanvas(8, 8).getContext('2d');
        pen.drawImage(video, 0, 0, 8, 8);
        const [red, green] = pen.getImageData(0, 7, 1, 1).data;
        return [video.getVideoPlaybackQuality().totalVideoFrames, red < 60 && green > red + 60];
    })()";
    let look = async || page.eval::<(u64, bool)>(script).await;
    let (first, _) = wait_for("the camera", look, |(_, is_green)| *is_green).await;
    wait_for("more frames", look, |(frames, is_green)| *is_green && *frames > first + 5).await;
}

async fn fits_at_both_widths(page: &Page, name: &str) {
    for width in [390, 1200] {
        page.screenshot(&programs::cache().join(format!("{name}-{width}.png")), width).await;
        assert_eq!(page.eval::<u32>("document.documentElement.scrollWidth").await, width);
    }
}

#[tokio::test]
async fn people_talk_share_and_chat_and_their_text_stays_text() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let ada = ask_to_join(&browser, &server, NAME).await;
    ada.click("#join").await;
    let bo = ask_to_join(&browser, &server, "Bo").await;
    bo.run("globalThis.hasNoCamera = true").await;
    bo.click("#join").await;
    bo.shows("#problems", "There is no camera.").await;

    has_tiles(&ada, &["Bo, dark"]).await;
    has_tiles(&bo, &[NAME]).await;
    plays_the_camera(&bo).await;
    bo.shows("#grid .tile:not(.own) .figures", "high · 270p · ").await;
    let is_heard =
        "(tile => tile.matches('.active.speaking') && tile.querySelector('audio').currentTime > 0)
        (document.querySelector('#grid .tile:not(.own)'))";
    bo.click("#microphone").await;
    wait_for("the speaker's highlight", async || bo.eval(is_heard).await, |is: &bool| *is).await;
    has_tiles(&ada, &["Bo, dark, silent"]).await;

    ada.fill("#draft", TEXT).await;
    ada.click("#say button").await;
    bo.shows("#lines .text", TEXT).await;
    bo.shows("#lines .author", NAME).await;
    for page in [&ada, &bo] {
        let markup = "document.querySelectorAll('#call :is(b, i, img, script)').length";
        assert_eq!(page.eval::<u32>(markup).await, 0);
    }
    fits_at_both_widths(&bo, "call").await;

    ada.click("#camera").await;
    has_tiles(&bo, &[&format!("{NAME}, dark")]).await;
    ada.click("#camera").await;
    ada.click("#screen").await;
    has_tiles(&bo, &[NAME, &format!("{NAME} · screen, featured")]).await;
    plays_the_camera(&bo).await;
    bo.shows("#grid .featured .figures", "180p").await;
    fits_at_both_widths(&bo, "call-sharing").await;

    ada.click("#leave").await;
    has_tiles(&bo, &[]).await;
    drop(server);
    bo.shows("#status", "Reconnecting").await;
}
