//! Guests whose token is missing, damaged or limited.

use serde_json::json;
use tympan_integration::{Browser, Server};

use super::*;
use crate::production::token;

const WAYS_IN: &str = "#join, #publish, #check, #player";

#[tokio::test]
async fn a_guest_gets_plain_words_and_only_the_controls_that_will_work() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let whole = token("--publish --subscribe").await;
    let page = visit(&browser, &server, "").await;
    page.shows("#watch-error", "You need an invitation").await;
    offers(&page, WAYS_IN, 0).await;
    fits(&page, "uninvited", "#watch-error, #token").await;

    let other = Server::token("other", None).await;
    for (typed, words) in [
        (&whole[..whole.len() - 9], "incomplete or damaged"),
        (&other, "for another room"),
        ("„grüße“", "incomplete or damaged"),
    ] {
        page.fill("#token", typed).await;
        page.click("#access button").await;
        page.shows("#watch-error", words).await;
        offers(&page, WAYS_IN, 0).await;
    }
    page.fill("#token", &format!("“{} {}”.", &whole[..40], &whole[40..])).await;
    page.click("#access button").await;
    offers(&page, WAYS_IN, 4).await;

    page.run("void (globalThis.isOld = true)").await;
    page.click("#go button").await;
    page.until("globalThis.isOld ?? location.search", format!("?token={whole}")).await;
    offers(&page, WAYS_IN, 4).await;

    let watcher = visit(&browser, &server, &token("--subscribe").await).await;
    watcher.shows("#join", "Join to listen").await;
    offers(&watcher, "#publish, #check, #with-camera", 0).await;
    fits(&watcher, "watcher", "#player").await;
    join(&watcher, "Wes").await;
    offers(&watcher, "#microphone, #camera, #screen", 0).await;
    assert_eq!(watcher.eval::<u32>("devices.requests").await, 0);
}

#[tokio::test]
async fn a_room_that_is_not_open_says_so_and_a_public_one_plays_without_a_token() {
    let browser = Browser::launch().await;
    let server = Server::serve(&["--no-auto-rooms"]).await;
    let invited = visit(&browser, &server, &token("--publish --subscribe").await).await;
    invited.shows("#watch-error", "This room is not open.").await;
    offers(&invited, WAYS_IN, 0).await;

    post(&server, "/rooms", json!({ "id": "r", "public_hls": true })).await;
    offers(&invited, WAYS_IN, 4).await;
    invited.close().await;
    let stranger = visit(&browser, &server, "").await;
    stranger.shows(".slate", "Waiting for someone to go live").await;
    add_clip(&server, "clip").await;
    plays_over(&stranger, "hls").await;
    offers(&stranger, "#join, #publish, #protocols", 0).await;
}
