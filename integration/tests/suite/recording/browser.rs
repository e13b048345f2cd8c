//! Chromium plays the files of a recording.

use std::fs;

use axum::Router;
use axum::routing::get;
use tympan_integration::recording::{Take, clips};
use tympan_integration::{App, Browser};

/// Seeks, plays to the end, and gives the length, the position and the bytes decoded.
pub(crate) const PLAY: &str = "async (url) => {
    const video = document.body.appendChild(document.createElement('video'));
    const event = (name) => new Promise((resolve, reject) => {
        video.addEventListener(name, resolve);
        video.onerror = () => reject(new Error(video.error.message));
    });
    Object.assign(video, { muted: true, src: URL.createObjectURL(await (await fetch(url)).blob()) });
    await event('loadedmetadata');
    const duration = video.duration;
    video.currentTime = 4.5;
    await event('seeked');
    video.playbackRate = 2;
    await Promise.all([event('ended'), video.play()]);
    return [duration, video.currentTime, video.webkitVideoDecodedByteCount + video.webkitAudioDecodedByteCount];
}";

#[tokio::test]
async fn chromium_plays_and_seeks_the_files() {
    let (mut router, mut urls) = (Router::new().route("/", get("")), Vec::new());
    for (clip, _) in &clips().await[..4] {
        let take = Take::of_file(clip).await;
        for file in take.report().files() {
            let data = fs::read(take.path(file)).unwrap();
            let url = format!("/{}/{}", urls.len(), file.codec);
            router = router.route(&url, get(([("content-type", file.content_type())], data)));
            urls.push(url);
        }
    }
    let (app, browser) = (App::serve(router).await, Browser::launch().await);
    let page = browser.open(&app.url("/")).await;
    for url in urls {
        let played: (f64, f64, u64) = page.eval(&format!("({PLAY})({url:?})")).await;
        let whole = |seconds: f64| (5.9..6.2).contains(&seconds);
        assert!(whole(played.0) && whole(played.1) && played.2 > 0, "{url}: {played:?}");
    }
}
