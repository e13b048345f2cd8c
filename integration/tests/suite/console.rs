//! The operator's console, in Chromium. With `TYMPAN_SCREENSHOTS`, each view is saved in that folder.

use std::path::Path;

use serde_json::json;
use tympan_integration::{Browser, Caller, Page, Person, Route, Server, free_port, wait_for};

use crate::production::{assert_says, get, play_clip, post};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// Looks at a view in a window and on a phone, where nothing may stick out.
async fn look(page: &Page, name: &str) {
    for (device, size) in [("phone", (360, 2_400)), ("desk", (1_200, 1_500))] {
        page.resize(size).await;
        let overflow =
            "document.documentElement.scrollWidth - document.documentElement.clientWidth";
        assert_eq!(page.eval::<i32>(overflow).await, 0, "{name} on a {device}");
        if let Some(folder) = std::env::var_os("TYMPAN_SCREENSHOTS") {
            page.screenshot(&Path::new(&folder).join(format!("console-{name}-{device}.png"))).await;
        }
    }
}

/// Reaches a control by the keyboard alone, and presses it.
async fn tab_to(page: &Page, selector: &str) {
    for _ in 0..40 {
        if page.eval(&format!("document.activeElement.matches({selector:?})")).await {
            return page.press("Enter").await;
        }
        page.press("Tab").await;
    }
    panic!("the keyboard does not reach {selector}");
}

async fn add(page: &Page, kind: &str, id: &str, url: Option<&str>) {
    let choose = format!("document.querySelector('#add select').value = {kind:?}");
    page.run(&format!(
        "{choose}; document.querySelector('#add select').dispatchEvent(new Event('change'))"
    ))
    .await;
    page.fill("#add [name=id]", id).await;
    if let Some(url) = url {
        page.fill("#add [name=url]", url).await;
    }
    page.press("Enter").await;
}

#[tokio::test]
async fn an_operator_runs_a_room_from_the_console() {
    let browser = Browser::launch().await;
    let server = Server::serve(&["--path-prefix", "/media", "--rtmp-listen", "127.0.0.1:0"]).await;
    let page = browser.open(&server.url("/media/console/")).await;
    page.fill("#secret", "wrong").await;
    page.press("Enter").await;
    page.shows("#trouble", "not this server's API secret").await;
    look(&page, "sign-in").await;
    page.fill("#secret", Server::SECRET).await;
    page.press("Enter").await;
    page.shows("#nodes li", "0 rooms").await;
    page.fill("#create input", "r").await;
    page.press("Enter").await;
    page.shows("#viewers", "0 in the call").await;

    play_clip(&server, "r").await;
    let nowhere = |scheme| format!("{scheme}://127.0.0.1:{}/live/key", free_port());
    add(&page, "restream", "out", Some("ftp://a")).await;
    page.shows("#add .error", "url").await;
    for (kind, id, url) in [
        ("recording", "take", None),
        ("rtsp", "door", Some(nowhere("rtsp"))),
        ("restream", "out", Some(nowhere("rtmp"))),
    ] {
        add(&page, kind, id, url.as_deref()).await;
        page.shows("[data-endpoint]", id).await;
    }

    page.click("[data-does='Settings for OBS']").await;
    let offered = "[...document.querySelectorAll('#invite input')].map(it => it.value)";
    page.until(&format!("{offered}.length"), 2).await;
    let rtmp = format!("rtmp://{}/r", server.address_of("RTMP on TCP").await);
    assert_eq!(page.eval::<Vec<String>>(offered).await[0], rtmp);
    page.click("[data-does='Link to join']").await;
    page.shows("#invite [role=status]", "Copied").await;
    let link = page.eval::<Vec<String>>(offered).await.remove(0);
    let token = link.strip_prefix(&server.url("/media/rooms/r?token=")).unwrap();
    let guest = Caller::open(&browser, Person::new("ann", [255, 0, 0], 440.0)).await;
    let fields = json!({ "credentials": token, "metadata": { "name": MARKUP } });
    guest
        .run(&format!(
            "void (caller.tamper = it => it.type === 'join' ? {{ ...it, ...{fields} }} : it)"
        ))
        .await;
    guest.join(&server.url("/media/rooms/r/ws"), Route::Any).await;

    page.shows("[data-peer] h3", MARKUP).await;
    page.shows("[data-peer] p", "UDP · sends").await;
    page.shows("[data-peer] p", "receives").await;
    let lines = "[...document.querySelectorAll('figure')]
        .filter(it => it.querySelector('[d*=L]')).map(it => it.dataset.plot)";
    page.until(lines, json!(["Bitrate", "Loss", "RTT", "Jitter", "Layer", "Estimate"])).await;
    page.until("document.querySelector('.snapshot img').naturalWidth > 0", true).await;
    assert_says(
        page.eval::<String>("document.querySelector('#diagram').textContent").await,
        MARKUP,
    );
    tab_to(&page, "[data-does='Mute audio']").await;
    page.until("document.activeElement.ariaPressed", "true").await;
    assert_eq!(get(&server, "/rooms/r/peers").await[0]["audio_muted"], true);
    look(&page, "room").await;
    tab_to(&page, "[data-peer] [data-does=Remove]").await;
    page.shows("[data-peer] button", "sure?").await;
    page.press("Enter").await;
    page.shows("#sessions tr", "removed").await;
    page.shows("#sessions td", MARKUP).await;
    assert_eq!(page.eval::<u32>("document.querySelectorAll('img[onerror]').length").await, 0);

    post(
        &server,
        "/rooms",
        json!({ "id": "a-room-whose-name-is-long-enough-to-be-too-wide-for-any-phone" }),
    )
    .await;
    page.click("nav a[href='#/']").await;
    page.shows("#problems li", "camera door in r").await;
    page.shows("#problems li", "restream out in r").await;
    page.until(
        "[...document.querySelectorAll('.snapshot img')].some(it => it.naturalWidth > 0)",
        true,
    )
    .await;
    look(&page, "overview").await;

    page.click("nav a[href='#/recordings']").await;
    page.click("#recordings a").await;
    page.until("document.querySelectorAll('#timeline .recorded rect').length > 0", true).await;
    let spans = get(&server, "/recordings/r/spans.json").await;
    let second = |after: u32| {
        format!(
            "new Date(Date.parse({}) + {after} - new Date().getTimezoneOffset() * 6e4).toISOString().slice(0, 19)",
            spans["spans"][0]["from"]
        )
    };
    for (field, after) in [("from", 1_000), ("to", 3_000)] {
        page.fill(
            &format!("[name={field}]"),
            page.eval::<String>(&second(after)).await.trim_end_matches(":00"),
        )
        .await;
    }
    page.click("[data-does=Play]").await;
    page.until(
        "document.querySelector('video').getVideoPlaybackQuality().totalVideoFrames > 20",
        true,
    )
    .await;
    page.run("void (HTMLAnchorElement.prototype.click = function () { globalThis.saved = this })")
        .await;
    page.click("[data-does=Download]").await;
    page.until("globalThis.saved?.download.endsWith('.mp4')", true).await;
    let length = "new Promise(done => Object.assign(document.createElement('video'),
        { src: saved.href, onloadedmetadata: ({ target }) => done(target.duration) }))";
    let length: f64 = page.eval(length).await;
    assert!((length - 2.0).abs() < 0.3, "{length}");
    look(&page, "recordings").await;

    let asked: Vec<String> =
        page.eval("[location.href, ...performance.getEntries().map(it => it.name)]").await;
    assert!(asked.len() > 20 && asked.iter().all(|url| !url.contains(Server::SECRET)), "{asked:?}");
    tab_to(&page, "#sign-out").await;
    let kept = async || page.eval::<String>("JSON.stringify([sessionStorage, localStorage])").await;
    wait_for("the secret to go", kept, |it| !it.contains(Server::SECRET)).await;
}
