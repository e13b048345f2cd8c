//! A call between real browsers, from the server's recording to the exported file.

use reqwest::Method;
use serde_json::{Value, json};
use tympan_integration::programs::{cache, ffmpeg};
use tympan_integration::{Browser, Caller, Route, Server, run};

use super::command::export;
use super::marks::{ADA, DI, Mix};
use super::{assert_ordinary, codecs};
use crate::recording::server::{add, ask, take_of};

async fn join(caller: &Caller, server: &Server, phase: u32) {
    let person = caller.person;
    caller.join(&server.url("/rooms/r/ws"), Route::Any).await;
    caller
        .run(&format!("caller.publishBeacon({:?}, {}, {phase})", person.colour, person.hertz))
        .await;
    // Firefox 140 does not tell a canvas's size, and so sends it in layers.
    let sends = |sent: &Value| {
        let has = |name: &str| sent[name].as_u64() > Some(0);
        has("audio") && (has("video") || has("high"))
    };
    caller.gets("caller.output()", sends).await;
}

async fn flashes(caller: &Caller, times: u32) {
    let before: u32 = caller.eval("caller.beacon.flashes").await;
    caller.gets("caller.beacon.flashes", |now: &u32| *now >= before + times).await;
}

async fn mute(caller: &Caller, muted: bool) {
    for device in ["camera", "microphone"] {
        caller.run(&format!("caller.{device}.setMuted({muted})")).await;
    }
}

#[tokio::test]
async fn a_call_with_a_mute_a_late_join_and_a_rejoin_is_exported_in_sync() {
    let (chromium, firefox) = (Browser::launch().await, Browser::firefox().await);
    let (ada, di) = (Caller::open(&chromium, ADA).await, Caller::open(&firefox, DI).await);
    let server = Server::open().await;
    assert_eq!(add(&server, json!({ "type": "recording", "id": "take" })).await.0, 201);
    join(&ada, &server, 0).await;
    flashes(&ada, 3).await;
    join(&di, &server, 500).await;
    flashes(&di, 3).await;
    mute(&ada, true).await;
    flashes(&ada, 3).await;
    mute(&ada, false).await;
    flashes(&ada, 1).await;
    di.run("caller.call.leave()").await;
    flashes(&ada, 2).await;
    join(&di, &server, 500).await;
    flashes(&di, 7).await;
    assert_eq!(ask(&server, Method::DELETE, "/rooms/r/endpoints/take").await.0, 204);
    drop((ada, di, chromium, firefox));

    let (take, out) = (take_of(&server).await, server.folder().join("call.mp4"));
    let muted = take.report().tracks.iter().filter(|track| !track.mutes.is_empty());
    let mutes: Vec<_> = muted.flat_map(|track| &track.mutes).map(|mute| mute.duration).collect();
    assert!(mutes.len() == 2 && mutes.iter().all(|it| it.as_secs_f64() > 0.8), "{mutes:?}");
    run(export(take.folder(), &out).args(["--size", "640x360"])).await.succeeded();
    assert_ordinary(&out);
    assert_eq!(codecs(&out).await, ["h264", "aac"]);
    let mut sheet = ffmpeg();
    sheet.arg("-i").arg(&out).args(["-vf", "fps=1,scale=320:-1,tile=5x4:padding=4:color=white"]);
    run(sheet.args(["-frames:v", "1"]).arg(cache().join("exported-call.png"))).await.succeeded();

    let mix = Mix::of(&out).await;
    let (mut ada, di) = (mix.seen(&ADA), mix.seen(&DI));
    // Chromium's picture may break off for a moment, as it changes to a codec that Firefox has.
    ada.dedup_by(|next, last| {
        let goes_on = next.start < last.end + 1.0;
        last.end = if goes_on { next.end } else { last.end };
        goes_on
    });
    let ([before, after], [first, second]) = (&ada[..], &di[..]) else { panic!("{ada:?} {di:?}") };
    let order = [before.start, first.start, before.end, after.start, first.end, second.start];
    assert!(order.is_sorted() && after.end > second.end - 0.5, "{ada:?} {di:?}");
    let beeps = mix.beeps(&ADA);
    let is_muted = |time| (before.end + 0.3..after.start - 0.3).contains(&time);
    assert!(!beeps.iter().any(|beep| is_muted(beep.start)), "{beeps:?} {ada:?}");

    for (person, span) in [(ADA, before), (ADA, after), (DI, first), (DI, second)] {
        let mut offsets = mix.offsets(&person, span);
        println!("{} at {span:.1?}: beeps {offsets:?} ms after their flashes", person.peer);
        // A busy browser now and then sends a flash and its beep apart.
        offsets.sort_unstable();
        assert!(offsets.len() >= 4 && offsets[offsets.len() / 2].abs() <= 45, "{offsets:?}");
    }
}
