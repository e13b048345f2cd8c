//! What a caller sees of the host's decisions.

use serde_json::json;
use tympan_integration::{Browser, Server};

use super::*;
use crate::production::{delete, patch, token};

#[tokio::test]
async fn a_caller_sees_what_the_host_has_taken_and_is_not_heard_again_by_surprise() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let ann = visit(&browser, &server, &token("--peer ann --publish --subscribe").await).await;
    let bob = visit(&browser, &server, &token("--peer bob --publish --subscribe").await).await;
    join(&ann, "Ann").await;
    join(&bob, "Bob").await;
    has_tiles(&ann, &["Bob"]).await;
    let decide = async |change| patch(&server, "/rooms/r/peers/bob", change).await;

    decide(json!({ "message": false })).await;
    bob.shows("#restrictions", "not letting you write in the chat").await;
    decide(json!({ "message": true, "audio_muted": true })).await;
    bob.shows("#restrictions", "The host has turned off your microphone.").await;
    is_pressed(&bob, "#microphone", false).await;
    offers(&bob, ".own.silent, #microphone[aria-disabled=true]", 2).await;
    fits(&bob, "muted", "#restrictions, #bar button").await;
    decide(json!({ "audio_muted": false })).await;
    offers(&bob, "#restrictions", 0).await;
    is_pressed(&bob, "#microphone", false).await;
    has_tiles(&ann, &["Bob, silent"]).await;
    bob.click("#microphone").await;
    has_tiles(&ann, &["Bob"]).await;

    bob.click("#screen").await;
    is_pressed(&bob, "#screen", true).await;
    decide(json!({ "publish": false })).await;
    bob.shows("#status", "Listening only").await;
    bob.shows("#restrictions", "Nobody can see or hear you").await;
    offers(&bob, "#microphone, #camera, #screen, .own:not(.dark)", 0).await;
    has_open(&bob, &[]).await;
    has_tiles(&bob, &["Ann"]).await;

    decide(json!({ "subscribe": false, "message": false })).await;
    bob.shows("#restrictions", "not letting you see or hear the others").await;
    has_tiles(&bob, &["Ann, dark"]).await;
    offers(&bob, "#say", 0).await;

    decide(json!({ "publish": true, "subscribe": true })).await;
    has_tiles(&bob, &["Ann"]).await;
    bob.click("#camera").await;
    has_tiles(&ann, &["Bob, silent"]).await;
}

#[tokio::test]
async fn removal_a_closed_room_and_a_second_login_each_have_their_words_in_sight() {
    let browser = Browser::launch().await;
    let server = Server::serve(&[]).await;
    let anns = token("--peer ann --publish --subscribe").await;
    let [first, second] =
        [visit(&browser, &server, &anns).await, visit(&browser, &server, &anns).await];
    let bob = visit(&browser, &server, &token("--peer bob --publish --subscribe").await).await;
    for (page, name) in [(&bob, "Bob"), (&first, "Ann"), (&second, "Ann")] {
        join(page, name).await;
    }
    first.shows("#ending", "You have joined from another tab or device").await;
    fits(&first, "replaced", "#ending").await;

    delete(&server, "/rooms/r/peers/ann").await;
    second.shows("#ending", "The host has removed you").await;
    offers(&second, "#join, #publish, #player", 0).await;
    fits(&second, "removed", "#ending").await;

    delete(&server, "/rooms/r").await;
    bob.shows("#ending", "This room has closed.").await;
    assert_eq!(bob.eval::<String>("document.activeElement.id").await, "ending");
    for page in [&first, &second, &bob] {
        has_open(page, &[]).await;
    }
}
