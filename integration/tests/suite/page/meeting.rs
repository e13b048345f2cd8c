//! A call on the room page, used as people would.

use super::*;

const NAME: &str = "<b>Ada</b> & <img src=x>";
const TEXT: &str = "<script>alert(1)</script> <i>hello</i>";

/// For each picture of the others: its width on the screen, and whether all of it shows.
const PICTURES: &str = "probe.all('.tile:not(.own, .dark) video').map(video => {
    const { width, height } = video.getBoundingClientRect();
    const shown = Math.min(width, height * video.videoWidth / video.videoHeight);
    return [Math.round(shown) || 0, getComputedStyle(video).objectFit === 'contain'];
}).sort(([one], [other]) => other - one)";

/// Waits until the largest pictures are whole, and at least this wide.
async fn shows_pictures(page: &Page, size: (u32, u32), widths: &[u32]) {
    page.resize(size).await;
    let look = async || page.eval::<Vec<(u32, bool)>>(PICTURES).await;
    let are_large = |seen: &Vec<(u32, bool)>| {
        seen.len() >= widths.len()
            && seen.iter().zip(widths).all(|((seen, is_whole), least)| seen >= least && *is_whole)
    };
    wait_for(&format!("pictures of {widths:?} at {size:?}"), look, are_large).await;
}

/// The front camera shows a green field.
async fn plays_the_camera(page: &Page) {
    let script = "(() => {
        const video = document.querySelector('#grid .tile:not(.own) video');
        const pen = new OffscreenCanvas(8, 8).getContext('2d');
        pen.drawImage(video, 0, 0, 8, 8);
        const [red, green] = pen.getImageData(0, 3, 1, 1).data;
        return [video.getVideoPlaybackQuality().totalVideoFrames, red < 60 && green > red + 60];
    })()";
    let look = async || page.eval::<(u64, bool)>(script).await;
    let (first, _) = wait_for("the camera", look, |(_, is_green)| *is_green).await;
    wait_for("more frames", look, |(frames, is_green)| *is_green && *frames > first + 5).await;
}

#[tokio::test]
async fn people_talk_share_and_chat_and_their_text_stays_text() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let token = Server::token("r", None).await;
    let [ada, bo] =
        [visit(&browser, &server, &token).await, visit(&browser, &server, &token).await];
    join(&ada, NAME).await;
    bo.run("void (devices.list = devices.list.filter(it => it.kind !== 'videoinput'))").await;
    join(&bo, "Bo").await;
    bo.shows("#problems", "There is no camera.").await;
    bo.click("#problems button").await;

    has_tiles(&ada, &["Bo, dark"]).await;
    has_tiles(&bo, &[NAME]).await;
    plays_the_camera(&bo).await;
    bo.shows("#grid .tile:not(.own) .figures", "high · 270p · ").await;
    let is_heard =
        "(tile => tile.matches('.active.speaking') && tile.querySelector('audio').currentTime > 0)
        (document.querySelector('#grid .tile:not(.own)'))";
    bo.click("#microphone").await;
    bo.until(is_heard, true).await;
    has_tiles(&ada, &["Bo, dark, silent"]).await;

    ada.fill("#draft", TEXT).await;
    ada.click("#say button").await;
    bo.shows("#lines .text", TEXT).await;
    bo.shows("#lines .author", NAME).await;
    for page in [&ada, &bo] {
        let markup = "document.querySelectorAll('#call :is(b, i, img, script)').length";
        assert_eq!(page.eval::<u32>(markup).await, 0);
    }
    fits(&bo, "chat", ".tile, #bar button, #draft").await;

    ada.click("#camera").await;
    has_tiles(&bo, &[&format!("{NAME}, dark")]).await;
    ada.click("#camera").await;
    ada.click("#screen").await;
    has_tiles(&bo, &[NAME, &format!("{NAME} · screen, featured")]).await;
    plays_the_camera(&bo).await;
    bo.shows("#grid .featured .figures", "270p").await;

    ada.click("#leave").await;
    has_tiles(&bo, &[]).await;
    drop(server);
    bo.shows("#status", "Reconnecting").await;
    fits(&bo, "reconnecting", "#status").await;
}

#[tokio::test]
async fn pictures_are_whole_and_shares_are_large() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let [ada, bo] = [visit(&browser, &server, "").await, visit(&browser, &server, "").await];
    join(&ada, "Ada").await;
    join(&bo, "Bo").await;
    bo.click("#chat-toggle").await;
    shows_pictures(&bo, DESK, &[590]).await;
    fits(&bo, "call", ".tile, #bar button").await;

    ada.click("#screen").await;
    has_tiles(&bo, &["Ada", "Ada · screen, featured"]).await;
    for (size, width) in [(PHONE_ON_ITS_SIDE, 580), (PHONE, 360), (DESK, 1_000)] {
        shows_pictures(&bo, size, &[width]).await;
    }
    fits(&bo, "share", ".tile, #bar button").await;

    let cy = visit(&browser, &server, "").await;
    cy.click("#with-camera").await;
    join(&cy, "Cy").await;
    cy.click("#screen").await;
    has_tiles(&bo, &["Ada", "Ada · screen, featured", "Cy · screen, featured", "Cy, dark"]).await;
    for (size, width) in [(PHONE_ON_ITS_SIDE, 360), (PHONE, 360), (DESK, 600)] {
        shows_pictures(&bo, size, &[width, width]).await;
    }
    fits(&bo, "shares", ".tile, #bar button").await;

    bo.click("[aria-label='Ada in full screen']").await;
    bo.until("document.fullscreenElement?.ariaLabel ?? null", "Ada").await;
    bo.until("document.fullscreenElement.clientWidth === innerWidth", true).await;
}
