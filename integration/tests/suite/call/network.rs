//! A viewer on a bad link. The simulated links hold the times; this confirms the behaviour.

use serde_json::Value;
use tympan::Codec;
use tympan_integration::{Browser, Caller, Person, Relay, Route, Shape, Sight, wait_for};

use super::{ADA, BO, CY, Venue};

/// Its layers take 150 and 500 kbit/s.
const SPEAKER: Person = Person { busy: true, ..ADA.wide(640) };
const WIDE: Shape = Shape { rate: 4_000_000, loss: 0.0 };

fn is_on_top(now: &Sight) -> bool {
    now.width == 640 && now.layer.as_deref() == Some("high")
}

/// Audio packets that have arrived and that have not.
async fn audio_packets(viewer: &Caller) -> [f64; 2] {
    viewer
        .eval("caller.inbound('audio').then(([it]) => [it.packetsReceived, it.packetsLost])")
        .await
}

/// Waits until `viewer` decodes so many frames in a row while all is `well`, and no packet of them
/// is lost unless `lossy`. A busy machine only makes it begin again.
async fn plays_a_stretch(viewer: &Caller, frames: u64, lossy: bool, well: fn(&Sight) -> bool) {
    let mut start = None;
    let so_far = async || {
        let now = viewer.sight(&SPEAKER).await;
        let lost: i64 = viewer.eval("caller.inbound('video').then(([it]) => it.packetsLost)").await;
        let is_well = well(&now) && now.shows(&SPEAKER);
        start = start.filter(|(_, before)| is_well && (lossy || lost <= *before));
        (now.frames - start.get_or_insert((now.frames, lost)).0, now)
    };
    wait_for("an unbroken stretch of video", so_far, |(count, _)| *count > frames).await;
}

/// Counted in packets, since a busy machine delays them and loses none: of any second's worth that
/// was sent, a fair part arrived.
async fn assert_sound_never_stopped(viewer: &Caller) {
    let counts: Vec<[i64; 2]> = viewer.eval("caller.audioCounts").await;
    let seconds = counts.iter().enumerate().filter_map(|(index, from)| {
        let mut since = counts[index..].iter().map(|to| [to[0] - from[0], to[1] - from[1]]);
        since.find(|[received, lost]| received + lost >= 50)
    });
    let worst = seconds.min_by_key(|[received, lost]| 100 * received / (received + lost));
    assert!(worst.is_some_and(|[received, lost]| lost <= 3 * received), "{worst:?} in {counts:?}");
}

#[tokio::test]
async fn a_viewer_steps_down_and_up_with_its_link_and_plays_through_loss() {
    let venue = Venue::open().await;
    let relay = Relay::to(venue.media, WIDE);
    let _speaker = venue.admit(SPEAKER).await;
    let narrowed = venue.admit_by(Route::Through(relay.port()), BO.watching()).await;
    let other = venue.admit(CY.watching()).await;
    narrowed.goes_on_playing(&SPEAKER, "the top layer", is_on_top).await;
    other.goes_on_playing(&SPEAKER, "the top layer", is_on_top).await;

    narrowed.run("caller.countAudio()").await;
    narrowed.finds("caller.audioCounts.length > 0").await;
    relay.set(Shape { rate: 400_000, ..WIDE });
    let is_low = |now: &Sight| now.width == 320 && now.layer.as_deref() == Some("low");
    let low = narrowed.goes_on_playing(&SPEAKER, "the low layer", is_low).await;
    let before = audio_packets(&narrowed).await;
    let stays = |now: &Sight| is_low(now) && now.frames > low.frames + 30;
    narrowed.goes_on_playing(&SPEAKER, "more of the low layer", stays).await;
    let after = audio_packets(&narrowed).await;
    assert!(after[1] - before[1] < 0.1 * (after[0] - before[0]), "{before:?} then {after:?}");
    plays_a_stretch(&other, 30, false, is_on_top).await;

    relay.set(WIDE);
    narrowed.goes_on_playing(&SPEAKER, "the top layer again", is_on_top).await;

    relay.set(Shape { loss: 0.1, ..WIDE });
    let before = audio_packets(&narrowed).await;
    plays_a_stretch(&narrowed, 60, true, |now| now.layer.is_some()).await;
    narrowed.sees_and_hears(&SPEAKER).await;
    assert_sound_never_stopped(&narrowed).await;
    assert!(audio_packets(&narrowed).await[1] > before[1], "the relay lost nothing");
    has_sane_statistics(&narrowed).await;
    // Chromium counts RED's copy of a packet that it has already as a discarded one.
    let discarded = "caller.inbound('audio').then(([it]) => it.packetsDiscarded)";
    let since = async || [audio_packets(&narrowed).await[0], narrowed.eval(discarded).await];
    let [received, copies] = since().await;
    let [later, more] = wait_for("more sound", since, |now| now[0] > received + 100.0).await;
    assert!(more - copies > 0.5 * (later - received), "{copies} then {more}");
    narrowed.sees_and_hears(&SPEAKER).await;
    assert_eq!(narrowed.eval::<Vec<String>>("caller.states").await, ["connected"]);
}

#[tokio::test]
async fn firefox_plays_through_loss() {
    let venue = Venue::with(|conference| conference.codecs([Codec::Vp8, Codec::Opus])).await;
    let (firefox, relay) = (Browser::firefox().await, Relay::to(venue.media, WIDE));
    let _speaker = venue.admit(SPEAKER).await;
    let viewer = Caller::open(&firefox, BO.watching()).await;
    viewer.join(&venue.url(), Route::Through(relay.port())).await;
    viewer.goes_on_playing(&SPEAKER, "the top layer", is_on_top).await;
    relay.set(Shape { loss: 0.05, ..WIDE });
    plays_a_stretch(&viewer, 60, true, |now| now.layer.is_some()).await;
    has_sane_statistics(&viewer).await;
}

/// What a browser on a lossy link makes of our packets and of our sender reports.
async fn has_sane_statistics(viewer: &Caller) {
    let script = "caller.call.connection.getStats().then(all => [...all.values()])";
    let flowing = |all: &[Value], name: &str, count: &str| {
        let is_it = |it: &&Value| it["type"] == name && it[count].as_u64() > Some(50);
        Vec::from_iter(all.iter().filter(is_it).cloned())
    };
    let has_reports =
        |all: &Vec<Value>| flowing(all, "remote-outbound-rtp", "packetsSent").len() == 2;
    let all: Vec<Value> = viewer.gets(script, has_reports).await;
    for stream in flowing(&all, "inbound-rtp", "packetsReceived") {
        let report = all.iter().find(|it| it["id"] == stream["remoteId"]).unwrap();
        let number = |of: &Value, name: &str| of[name].as_f64().unwrap();
        let (received, lost) = (number(&stream, "packetsReceived"), number(&stream, "packetsLost"));
        let sent = number(report, "packetsSent");
        assert!((0.5..2.0).contains(&(sent / (received + lost))), "{stream} {report}");
        assert!(lost < received && number(&stream, "jitter") < 1.0, "{stream}");
        let age = number(&stream, "timestamp") - number(report, "remoteTimestamp");
        assert!((-1_000.0..10_000.0).contains(&age), "{stream} {report}");
        assert!(stream["kind"] == "audio" || number(&stream, "nackCount") > 0.0, "{stream}");
    }
}
