//! hls.js in Chromium.

use axum::Router;
use tokio::sync::watch;
use tympan::hls::Hls;
use tympan::rooms::Rooms;
use tympan::testing::{Synthetic, join};
use tympan::{Engine, Event, Item, Kind, Pause, Selection, TrackSpec, VariantId};
use tympan_integration::{App, Browser, Page, Playback, Server, wait_for};
use tympan_rtp::{FrameReader, FrameWriter};

/// The HLS router with the room `r`.
struct Site {
    room: Engine,
    router: Router,
}

impl Site {
    async fn new() -> Self {
        let rooms = Rooms::new();
        let room = rooms.create("r").await.unwrap().engine().clone();
        Self { room, router: Router::new().nest("/live", tympan::hls::router(rooms)) }
    }
}

const TONE: f64 = 440.0;

/// What the publisher sends.
#[derive(Clone, Copy, Default)]
struct Controls {
    large: bool,
    muted: Option<Kind>,
}

/// Publishes a picture of 64 or 128 pixels' width and a tone, as the controls say.
async fn publish(site: &Site) -> watch::Sender<Controls> {
    let controls = watch::Sender::new(Controls::default());
    let mut relay = join(&site.room, "relay").await;
    site.room.add_endpoint("hls", Hls::new().selection(Selection::endpoints(["relay"]))).unwrap();
    let camera = Synthetic::new().variants([(64, 48), (128, 96)]).audio();
    site.room.add_endpoint("camera", camera).unwrap();
    let settings = controls.subscribe();
    tokio::spawn(async move {
        while let Some(event) = relay.next_event().await {
            let Event::TrackAdded(track) = event else { continue };
            let reader = FrameReader::new(relay.subscribe(track.id()).unwrap());
            let writer = relay.publish(TrackSpec::new((*track.format()).clone())).unwrap();
            tokio::spawn(forward(track.kind(), reader, FrameWriter::new(writer), settings.clone()));
        }
    });
    controls
}

async fn forward(
    kind: Kind,
    mut reader: FrameReader,
    mut writer: FrameWriter,
    controls: watch::Receiver<Controls>,
) -> Option<()> {
    let mut paused = false;
    loop {
        let Item::Media(frame) = reader.next().await? else { continue };
        let Controls { large, muted } = *controls.borrow();
        if kind == Kind::Video {
            reader.reader().select_variant(VariantId(large.into())).unwrap();
        }
        if muted == Some(kind) && !paused {
            paused = true;
            writer.writer().pause(Pause::Muted).ok()?;
        } else if muted != Some(kind) && paused && frame.keyframe {
            paused = false;
            writer.writer().resume().ok()?;
        }
        if !paused {
            writer.write(&frame).ok()?;
        }
    }
}

async fn play(browser: &Browser, site: &Site) -> (App, Page) {
    let app = App::serve(site.router.clone()).await;
    let page = browser.play_hls(&app.url("/live/r/hls/index.m3u8")).await;
    (app, page)
}

/// Waits until `wanted` plays, and then until it has gone on for another second of pictures.
async fn keeps_playing(page: &Page, what: &str, wanted: impl Fn(&Playback) -> bool) {
    let first = page.plays(what, &wanted).await;
    let later =
        |now: &Playback| now.frames >= first.frames + 30 && now.position > first.position + 1.0;
    page.plays(what, |now| wanted(now) && later(now)).await;
}

/// A busy machine may make a player stall, skip or fetch twice, but nothing else may trouble it.
async fn assert_untroubled(page: &Page) {
    let errors: Vec<String> = page.eval("probe.hlsErrors.map((error) => error.details)").await;
    let from_load = [
        "bufferStalledError",
        "bufferNudgeOnStall",
        "bufferSeekOverHole",
        "bufferAppendNoProgress",
        "aborted",
    ];
    assert!(errors.iter().all(|error| from_load.contains(&&**error)), "{errors:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn playback_goes_on_through_a_new_size_and_mutes() {
    let (browser, site) = (Browser::launch().await, Site::new().await);
    let controls = publish(&site).await;
    let (_app, page) = play(&browser, &site).await;
    keeps_playing(&page, "the small picture", |now| now.width == 64 && now.sounds(TONE)).await;

    controls.send_modify(|controls| controls.large = true);
    keeps_playing(&page, "the large picture", |now| now.width == 128 && now.sounds(TONE)).await;

    controls.send_modify(|controls| controls.muted = Some(Kind::Audio));
    keeps_playing(&page, "pictures in silence", |now| now.hertz.is_none()).await;

    controls.send_modify(|controls| controls.muted = Some(Kind::Video));
    let muted = page.plays("the sound to return", |now| now.sounds(TONE)).await;
    let later = |now: &Playback| now.position > muted.position + 4.0 && now.sounds(TONE);
    assert_eq!(page.plays("sound without a camera", later).await.width, 320);

    controls.send_modify(|controls| controls.muted = None);
    keeps_playing(&page, "both again", |now| now.width == 128 && now.sounds(TONE)).await;
    assert_untroubled(&page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_browsers_late_vp9_joins_a_player_that_has_sound() {
    let (browser, server) = (Browser::launch().await, Server::open().await);
    let (publisher, whip) = (browser.blank().await, server.url("/rooms/r/whip"));
    let options = "{ videoCodec: 'VP9', withoutPicture: true }";
    publisher.run(&format!("probe.publish({whip:?}, {options})")).await;
    let page = browser.play_hls(&server.url("/rooms/r/hls/index.m3u8")).await;
    page.plays("black with sound", |now| now.width == 320 && now.sounds(TONE)).await;

    publisher.run("probe.card.draw()").await;
    page.sees_and_hears_test_card().await;
    publisher.run("Object.assign(probe.card.canvas, { width: 640, height: 360 }).width").await;
    keeps_playing(&page, "the larger card", |now| now.width == 640 && now.is_test_card()).await;
    assert_untroubled(&page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_player_starts_and_changes_rendition_on_a_ladder() {
    let (browser, site) = (Browser::launch().await, Site::new().await);
    let camera = Synthetic::new().variants([(64, 48), (128, 96)]).audio();
    site.room.add_endpoint("camera", camera).unwrap();
    let (_app, page) = play(&browser, &site).await;
    let levels = async || page.eval::<usize>("probe.hls.levels.length").await;
    wait_for("two renditions", levels, |count| *count == 2).await;
    for (level, width) in [(0, 64), (1, 128), (0, 64)] {
        page.run(&format!("probe.hls.loadLevel = {level}")).await;
        keeps_playing(&page, "the rendition", |now| now.width == width && now.sounds(TONE)).await;
    }
    assert_untroubled(&page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_player_goes_on_through_segments_that_open_without_a_keyframe() {
    let (browser, site) = (Browser::launch().await, Site::new().await);
    let camera = Synthetic::new().video().audio().keyframe_interval(250);
    site.room.add_endpoint("camera", camera.ignoring_keyframe_requests()).unwrap();
    let (_app, page) = play(&browser, &site).await;
    // Where a player joins among such segments depends on the machine's load, and it may skip some.
    let first = page.plays("the picture", |now| now.frames > 0 && now.sounds(TONE)).await;
    page.plays("a whole keyframe group", |now| now.frames > first.frames + 250).await;
}
