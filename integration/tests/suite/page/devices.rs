//! Cameras, microphones and speakers that are chosen, unplugged and forbidden.

use tympan_integration::{Browser, Page, Server};

use super::*;

async fn choose(page: &Page, list: &str, device: &str) {
    page.until(
        &format!("[...probe.all({list:?})[0].options].some(it => it.value === {device:?})"),
        true,
    )
    .await;
    let change = "dispatchEvent(new Event('change'))";
    page.run(&format!("Object.assign(probe.all({list:?})[0], {{ value: {device:?} }}).{change}"))
        .await;
}

/// The front camera shows green, and the one on the back blue.
async fn sees(page: &Page, colour: &str) {
    let script = "probe.all('.tile:not(.own, .dark) video').map(video => {
        const pen = new OffscreenCanvas(8, 8).getContext('2d');
        pen.drawImage(video, 0, 0, 8, 8);
        const [, green, blue] = pen.getImageData(4, 3, 1, 1).data;
        return green > blue + 50 ? 'green' : blue > green + 50 ? 'blue' : 'none';
    })";
    page.until(script, [colour]).await;
}

#[tokio::test]
async fn devices_are_tried_chosen_remembered_and_followed_when_plugged() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let bo = visit(&browser, &server, "").await;
    join(&bo, "Bo").await;

    let ann = visit(&browser, &server, "").await;
    ann.click("#check").await;
    ann.until("preview.videoWidth > 0 && level.value > 0.5", true).await;
    choose(&ann, "#camera-list", "Back camera").await;
    choose(&ann, "#speaker-list", "Headphones").await;
    has_open(&ann, &["Back camera", "Built-in microphone"]).await;
    fits(&ann, "preview", "#player").await;
    join(&ann, "Ann").await;
    sees(&bo, "blue").await;
    ann.close().await;

    let ann = visit(&browser, &server, "").await;
    assert_eq!(ann.eval::<String>("probe.all('#name')[0].value").await, "Ann");
    ann.click("#join").await;
    has_open(&ann, &["Back camera", "Built-in microphone"]).await;
    ann.until("probe.all('.tile:not(.own) audio').map(audio => audio.sinkId)", ["Headphones"])
        .await;
    ann.click("#flip").await;
    sees(&bo, "green").await;
    ann.click("#settings-toggle").await;
    choose(&ann, "#camera-list", "Back camera").await;
    sees(&bo, "blue").await;
    fits(&ann, "devices", "#settings select").await;
    ann.press("Escape").await;

    ann.run("devices.unplug('Back camera')").await;
    ann.shows("#problems", "“Back camera” was disconnected, so another").await;
    sees(&bo, "green").await;
    ann.run("devices.plug({ kind: 'videoinput', label: 'Back camera', signal: [40, 60, 200] })")
        .await;
    ann.shows("#problems", "“Back camera” is connected").await;
    sees(&bo, "blue").await;
    ann.run("devices.unplug('Built-in microphone')").await;
    ann.shows("#problems", "“Built-in microphone” was disconnected.").await;
    is_pressed(&ann, "#microphone", false).await;
    has_tiles(&bo, &["Ann, silent"]).await;
}

#[tokio::test]
async fn the_keyboard_a_closed_picker_and_a_revoked_permission_do_what_one_expects() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let ann = visit(&browser, &server, "").await;
    ann.fill("#name", "Ann").await;
    ann.press("Enter").await;
    is_pressed(&ann, "#camera", true).await;
    let unnamed = "probe.shown('button, input, select, meter').filter(it =>
        !(it.ariaLabel || it.labels[0] || it.localName === 'button' && it.textContent.trim())).map(it => it.outerHTML)";
    assert_eq!(ann.eval::<Vec<String>>(unnamed).await, [""; 0]);

    for _ in 0..20 {
        if ann.eval::<String>("document.activeElement.id").await != "microphone" {
            ann.press("Tab").await;
        }
    }
    for is_on in [false, true] {
        ann.press("Space").await;
        is_pressed(&ann, "#microphone", is_on).await;
        assert_eq!(ann.eval::<String>("document.activeElement.id").await, "microphone");
    }

    ann.run("void devices.denied.add('screen')").await;
    ann.click("#screen").await;
    ann.until("[devices.requests, probe.all('#screen')[0].ariaBusy].join()", "3,false").await;
    offers(&ann, "#problems button, #screen[aria-pressed=true]", 0).await;

    ann.run("devices.revoke('camera')").await;
    ann.shows("#problems", "no longer lets this page use the camera").await;
    is_pressed(&ann, "#camera", false).await;
    has_open(&ann, &["Built-in microphone"]).await;
}
