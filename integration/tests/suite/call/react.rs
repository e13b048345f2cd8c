//! The React hooks, under `StrictMode`.

use serde_json::json;

use super::*;

#[tokio::test]
async fn a_component_joins_once_shows_the_others_and_leaves_nothing_open() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA).await;
    let page = venue.chromium.blank().await;
    page.run("devices.install()").await;
    page.load("react.ts").await;
    let render = async |name: &str, has_camera: bool| {
        page.run(&format!(
            "app.render({})",
            json!({ "url": venue.url(), "name": name, "hasCamera": has_camera })
        ))
        .await;
    };
    let facts = "JSON.parse(probe.all('output')[0]?.textContent ?? 'null')";
    let in_react = Person { microphone: false, ..Person::new("react", [40, 160, 60], 0.0) };

    render("Rea", true).await;
    let wanted = json!({ "state": "connected", "peers": ["ada"], "isSending": true, "mayPublish": true, "isRecorded": false });
    page.until(facts, wanted).await;
    page.plays("Ada", |now| now.frames > 5 && now.left[0] > 200).await;
    ada.sees_and_hears(&in_react).await;
    assert_eq!(page.eval::<u32>("devices.requests").await, 1);

    render("Renamed", false).await;
    ada.finds("caller.call.peers.get('react').metadata.name === 'Renamed'").await;
    ada.plays(&in_react, "no track", |now| now.tracks == 0).await;
    page.until("devices.open", [""; 0]).await;
    ada.run("caller.call.leave()").await;
    page.until(&format!("[{facts}.peers.length, probe.all('video, audio').length]"), [0, 0]).await;

    render("Renamed", true).await;
    page.until("devices.open", ["Front camera"]).await;
    page.run("app.render(null)").await;
    page.until("devices.open", [""; 0]).await;
    wait_for("the peer to leave", async || venue.room().peers(), Vec::is_empty).await;
}
