//! Cues of the application and of agents, in pages, stored HLS and recordings.

use std::fs;
use std::time::Duration;

use reqwest::{Method, StatusCode};
use serde_json::json;
use tympan::export::Export;
use tympan::recording::Recording;
use tympan::rtp::Cue;
use tympan_integration::programs::{cache, repository};
use tympan_integration::{Agent, Browser, Server, wait_until};

use super::subtitles_in;

const HOSTILE: &str = "<img src=x> & --> <b>";

#[tokio::test]
async fn the_room_page_and_the_player_show_cues_as_text_once_turned_on() {
    let (browser, server) = (Browser::launch().await, Server::open().await);
    let mut agent = Agent::join(&server.url("/rooms/r/audio?name=Bot&hear=none")).await;
    agent.say(vec![0; 100 * 32_000]).await;
    let post = async || {
        let cue = json!({ "text": HOSTILE, "speaker": "<i>", "duration": 30 });
        assert_eq!(server.api(Method::POST, "/rooms/r/cues", cue).await.0, StatusCode::NO_CONTENT);
    };
    let too_long = json!({ "text": "x".repeat(1_500) });
    assert_eq!(
        server.api(Method::POST, "/rooms/r/cues", too_long).await.0,
        StatusCode::BAD_REQUEST
    );

    let page = browser.open(&server.url("/rooms/r")).await;
    page.fill("#name", "Ada").await;
    page.click("#join").await;
    page.shows("#count", "2 people").await;
    assert!(page.eval::<bool>("document.querySelector('#captions-toggle').hidden").await);
    post().await;
    page.click("#captions-toggle").await;
    page.shows("#captions", &format!("<i>: {HOSTILE}")).await;
    agent.send(json!({ "type": "cue", "text": "Good morning", "duration": 30 })).await;
    page.shows("#captions", "Bot: Good morning").await;
    assert_eq!(page.eval::<u32>("document.querySelectorAll('.tile').length").await, 2);
    page.screenshot(&cache().join("captions.png")).await;
    page.close().await;

    let player = browser.open(&server.url("/rooms/r/player#hls")).await;
    let button = "document.querySelector('tympan-player').shadowRoot.querySelector('.captions')";
    player.until(&format!("{button}?.hidden"), false).await;
    player.run(&format!("{button}.click()")).await;
    post().await;
    let active = "[...document.querySelector('video').textTracks].flatMap(it => [...it.activeCues ?? []]).map(it => it.getCueAsHTML().textContent)";
    let is_shown =
        async || player.eval::<Vec<String>>(active).await.contains(&format!("<i>: {HOSTILE}"));
    wait_until("the cue in the player", is_shown).await;
}

#[tokio::test]
async fn a_stored_recording_with_text_opens_and_survives_a_torn_cue() {
    let (fixture, copy) =
        (repository().join("integration/fixtures/recording-1-text"), tempfile::tempdir().unwrap());
    for file in fs::read_dir(fixture).unwrap().flatten() {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let cues_of = |recording: &Recording| {
        let text = recording.report().tracks.iter().find(|track| track.kind == "text").unwrap();
        recording.cues(&text.files[0]).unwrap()
    };
    let recording = Recording::open(copy.path()).await.unwrap();
    let cue = |text, millis| {
        let start = tympan::RoomTime::ZERO + Duration::from_millis(millis);
        Cue::new(text, start, Duration::from_millis(500))
    };
    assert_eq!(cues_of(&recording), [cue("Grüße <b>", 250).spoken_by("Ada"), cue("Bye", 1_000)]);
    let out = tempfile::tempdir().unwrap();
    Export::new(recording.clone()).write(out.path().join("a.mp4"), |_| ()).await.unwrap();
    let subtitles = subtitles_in(&out.path().join("a.mp4")).await;
    assert_eq!(subtitles, [(0.25, 0.75, "Ada: Grüße <b>".into()), (1.0, 1.5, "Bye".into())]);
    let mut download = Export::new(recording).size(64, 64).download().await.unwrap();
    let mut fragmented = Vec::new();
    while let Some(bytes) = download.next().await.unwrap() {
        fragmented.extend(bytes);
    }
    assert_eq!((download.size(), download.warnings()), (None, vec![]));
    fs::write(out.path().join("b.mp4"), fragmented).unwrap();
    assert_eq!(subtitles_in(&out.path().join("b.mp4")).await, subtitles);

    let [report, text] = ["report.json", "001-text.vtt"].map(|name| copy.path().join(name));
    fs::write(&report, fs::read_to_string(&report).unwrap().replace("finished", "recording"))
        .unwrap();
    let more = b"00:00:01.500 --> 00:00:01.750\nWhole\n\n00:00:01.750 --> 00:00:02.000\nTorn \xc3";
    fs::write(&text, [&fs::read(&text).unwrap()[..], more].concat()).unwrap();
    let crashed = cues_of(&Recording::open(copy.path()).await.unwrap());
    assert_eq!(Vec::from_iter(crashed.iter().map(|cue| &*cue.text)), ["Grüße <b>", "Bye", "Whole"]);
}
