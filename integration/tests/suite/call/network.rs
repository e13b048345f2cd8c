//! A viewer on a bad link. The simulated links hold the times; this confirms the behaviour.

use std::cell::Cell;

use tympan_integration::{Caller, Person, Relay, Route, Shape, Sight};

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

#[tokio::test]
async fn a_viewer_steps_down_and_up_with_its_link_and_plays_through_loss() {
    let venue = Venue::open().await;
    let relay = Relay::to(venue.media, WIDE).await;
    let _speaker = venue.admit(SPEAKER).await;
    let narrowed = venue.admit_by(Route::Through(relay.port()), BO.watching()).await;
    let other = venue.admit(CY.watching()).await;
    narrowed.goes_on_playing(&SPEAKER, "the top layer", is_on_top).await;
    other.goes_on_playing(&SPEAKER, "the top layer", is_on_top).await;

    relay.set(Shape { rate: 400_000, ..WIDE });
    let is_low = |now: &Sight| now.width == 320 && now.layer.as_deref() == Some("low");
    let low = narrowed.goes_on_playing(&SPEAKER, "the low layer", is_low).await;
    let before = audio_packets(&narrowed).await;
    let stays = |now: &Sight| is_low(now) && now.frames > low.frames + 30;
    narrowed.goes_on_playing(&SPEAKER, "more of the low layer", stays).await;
    let after = audio_packets(&narrowed).await;
    assert!(after[1] - before[1] < 0.1 * (after[0] - before[0]), "{before:?} then {after:?}");
    other.goes_on_playing(&SPEAKER, "the top layer still", is_on_top).await;
    let lost = "caller.inbound('video').then(([it]) => it.packetsLost)";
    assert_eq!(other.eval::<i64>(lost).await, 0);

    relay.set(WIDE);
    narrowed.goes_on_playing(&SPEAKER, "the top layer again", is_on_top).await;

    relay.set(Shape { loss: 0.1, ..WIDE });
    let (first, before) = (narrowed.sight(&SPEAKER).await, audio_packets(&narrowed).await);
    let has_paused = Cell::new(false);
    let lasts = |now: &Sight| {
        has_paused.set(has_paused.get() || now.layer.is_none());
        now.frames > first.frames + 60
    };
    narrowed.goes_on_playing(&SPEAKER, "frames despite the loss", lasts).await;
    assert!(!has_paused.get(), "the server stopped the video");
    assert!(audio_packets(&narrowed).await[1] > before[1], "the relay lost nothing");
    assert_eq!(narrowed.eval::<Vec<String>>("caller.states").await, ["connected"]);
}
