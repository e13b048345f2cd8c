//! Two people in Chromium, captioned in the call, in hls.js and in the export.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::{Method, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use tympan_integration::programs::tympan;
use tympan_integration::{Browser, Caller, Person, Route, Server, run, wait_for};

use super::{ADA, BO, sounds_in, speak, subtitles_in, word_error_rate};
use crate::recording::server::take_of;

#[derive(Debug, Deserialize)]
struct Shown {
    start: f64,
    text: String,
}

/// The cues of hls.js's text track, with their starts by the calendar.
const SHOWN: &str = "[...([...probe.hls.media.textTracks].find(it => it.mode === 'showing')?.cues ?? [])].map(cue => ({
    start: probe.hls.playingDate / 1000 + cue.startTime - probe.hls.media.currentTime,
    text: cue.getCueAsHTML().textContent,
}))";

#[track_caller]
fn assert_says(written: &str, name: &str, said: &str) {
    let words = written.strip_prefix(&format!("{name}: "));
    assert!(words.is_some_and(|it| word_error_rate(said, it) <= 0.15), "{written}");
}

#[tokio::test]
async fn overlapping_speakers_are_captioned_under_their_names_everywhere() {
    let browser = Browser::launch().await;
    let server = Server::open().await;
    let add = async |endpoint: Value| {
        let (status, reply) = server.api(Method::POST, "/rooms/r/endpoints", endpoint).await;
        assert_eq!(status, StatusCode::CREATED, "{reply}");
    };
    add(json!({ "type": "captions", "id": "captions" })).await;
    add(json!({ "type": "recording", "id": "take" })).await;
    add(json!({ "type": "hls", "id": "hls", "mix": { "width": 160, "height": 90 } })).await;
    let mut people = Vec::new();
    for (peer, name, voice, said) in [("ada", "Ada <3", "slt", ADA), ("bo", "Bo", "rms", BO)] {
        let caller = Caller::open(&browser, Person::new(peer, [0; 3], 0.0).watching()).await;
        caller.run(&format!("caller.options.metadata = {{ name: {name:?} }}")).await;
        caller.join(&server.url("/rooms/r/ws"), Route::Any).await;
        caller.run("caller.publishVoice()").await;
        caller.gets("caller.output()", |sent: &Value| sent["audio"].as_u64() > Some(0)).await;
        let file = server.folder().join(format!("{peer}.wav"));
        speak(said, voice, &file).await;
        let file = BASE64_STANDARD.encode(std::fs::read(file).unwrap());
        people.push((caller, name, said, file));
    }
    let viewer = browser.play_hls(&server.url("/rooms/r/hls/index.m3u8")).await;
    viewer.until("probe.hls.subtitleTracks.length", 1).await;
    viewer.until("probe.hls.subtitleTracks[0].lang", "en").await;
    viewer.run("probe.hls.subtitleTrack = 0").await;
    viewer.until("probe.hls.media.currentTime > 0 && !probe.hls.media.paused", true).await;

    let mut began = Vec::new();
    for (caller, _, _, file) in &people {
        began.push(caller.eval::<f64>(&format!("caller.say({file:?})")).await);
        // The next joins in while this one is speaking.
        caller.until("caller.cues.length > 0", true).await;
    }
    for (listener, ..) in &people {
        let finals = "caller.cues.filter(it => !it.partial).map(it => `${it.speaker}: ${it.text}`)";
        let cues: Vec<String> = listener.gets(finals, |cues: &Vec<String>| cues.len() == 2).await;
        cues.iter().zip(&people).for_each(|(cue, (_, name, said, _))| assert_says(cue, name, said));
    }
    let shown =
        wait_for("both cues", async || viewer.eval::<Vec<Shown>>(SHOWN).await, |it| it.len() >= 2)
            .await;
    for ((cue, (_, name, said, _)), began) in shown.iter().zip(&people).zip(&began) {
        assert_says(&cue.text, name, said);
        assert!((cue.start - began).abs() < 0.5, "{cue:?} for speech at {began}");
    }

    server.api(Method::DELETE, "/rooms/r/endpoints/take", Value::Null).await;
    let (take, out) = (take_of(&server).await, server.folder().join("call.mp4"));
    run(tympan().arg("export").arg(take.folder()).arg("--out").arg(&out)).await.succeeded();
    let (subtitles, sounds) = (subtitles_in(&out).await, sounds_in(&out).await);
    let [first, both, last] = &subtitles[..] else { panic!("{subtitles:?}") };
    assert_eq!(both.2, format!("{}\n{}", first.2, last.2));
    assert_says(&first.2, people[0].1, ADA);
    assert_says(&last.2, people[1].1, BO);
    let errors =
        [first.0 - sounds[0].0, last.1 - sounds[0].1, both.0 - first.0 - (began[1] - began[0])];
    assert!(errors.iter().all(|error| error.abs() < 0.5), "{subtitles:?} {sounds:?} {began:?}");
}
