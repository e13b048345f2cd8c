//! HLS in real players, hls.js above all.

use axum::Router;
use axum::extract::Path;
use axum::routing::get;
use tempfile::TempDir;
use tokio::process::Command;
use tokio::sync::watch;
use tympan::hls::Hls;
use tympan::rooms::Rooms;
use tympan::testing::{Synthetic, join};
use tympan::{Engine, Event, Item, Kind, Pause, Selection, TrackSpec, VariantId};
use tympan_integration::programs::{ffmpeg, program, tympan};
use tympan_integration::{App, Browser, Page, Playback, Process, Server, run, wait_for};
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
async fn a_long_gop_plays_at_a_steady_delay() {
    let (browser, site) = (Browser::launch().await, Site::new().await);
    let camera = Synthetic::new().video().audio().keyframe_interval(250);
    site.room.add_endpoint("camera", camera.ignoring_keyframe_requests()).unwrap();
    let (_app, page) = play(&browser, &site).await;
    let first = page.plays("the picture", |now| now.frames > 0 && now.sounds(TONE)).await;
    let delay = async || page.eval::<f64>("probe.hls.latency").await;
    let before = delay().await;
    page.plays("it to go on", |now| now.position > first.position + 3.0).await;
    let after = delay().await;
    assert!(before < 2.5 && after < 2.5, "{before} s behind, and then {after} s");
    assert_untroubled(&page).await;
}

/// A first viewer of a stream that has only just begun.
async fn young_stream(hls: Hls) -> (App, String) {
    let site = Site::new().await;
    site.room.add_endpoint("hls", hls).unwrap();
    site.room.add_endpoint("camera", Synthetic::new().video().audio()).unwrap();
    let app = App::serve(site.router).await;
    let url = app.url("/live/r/hls/index.m3u8");
    (app, url)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_first_viewers_playlist_starts_in_every_player() {
    let browser = Browser::launch().await;
    let in_page = async |hls, start: &str| {
        let page = browser.blank().await;
        page.load("players.ts").await;
        let (_app, url) = young_stream(hls).await;
        page.run(&format!("{start}({url:?})")).await;
        keeps_playing(&page, start, |now| now.width > 0 && now.sounds(TONE)).await;
    };
    let in_program = async |command: &mut Command, arguments: &str, picture: &str| {
        let (_app, url) = young_stream(Hls::new()).await;
        let player = Process::spawn(command.args(arguments.replace("URL", &url).split(' ')));
        let pictures = async || player.output().matches(picture).count();
        wait_for(arguments, pictures, |pictures| *pictures >= 30).await;
        assert!(!player.output().contains("flush-start"), "GStreamer has lost its place");
    };
    let (mut ffmpeg, mut gstreamer) = (ffmpeg(), program("gst-launch-1.0"));
    let decode = "-v uridecodebin3 uri=URL ! video/x-raw ! fakesink silent=false";
    tokio::join!(
        in_program(&mut ffmpeg, "-xerror -i URL -an -flush_packets 1 -f framecrc -", "\n0,"),
        in_program(&mut gstreamer, decode, " chain "),
        in_page(Hls::new(), "players.shaka"),
        in_page(Hls::new(), "players.native"),
        in_page(Hls::new().plain(), "probe.playHls"),
    );
}

async fn run_in(folder: &TempDir, command: &mut Command, arguments: &str) -> String {
    let finished = run(command.args(arguments.split(' ')).current_dir(folder)).await;
    assert_eq!(finished.stderr, "");
    finished.succeeded()
}

/// Plays what `tympan hls` has written to `out`.
async fn play_folder(browser: &Browser, folder: &TempDir) -> (App, Page) {
    let out = folder.path().join("out");
    let file = async move |Path(name): Path<String>| {
        ([("access-control-allow-origin", "*")], std::fs::read(out.join(name)).unwrap())
    };
    let app = App::serve(Router::new().route("/{name}", get(file))).await;
    let page = browser.play_hls(&app.url("/index.m3u8")).await;
    (app, page)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_mix_shows_the_colour_that_went_in() {
    let (browser, folder) = (Browser::launch().await, tempfile::tempdir().unwrap());
    run_in(&folder, &mut ffmpeg(), "-f lavfi -i color=0xbe004e:320x180:10:2 in.mp4").await;
    for size in ["640x360", "1280x720"] {
        run_in(
            &folder,
            &mut tympan(),
            &format!("hls in.mp4 --size {size} --frame-rate 10 --out out"),
        )
        .await;
        let (_app, page) = play_folder(&browser, &folder).await;
        let seen = page.plays("the mix", |now| now.frames > 2 && now.left[0] > 0).await.left;
        assert!(seen.iter().zip([190, 0, 78]).all(|(a, b)| a.abs_diff(b) <= 5), "{size}: {seen:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_size_with_b_frames_plays_in_ffmpeg_and_to_its_end_in_hls_js() {
    let (browser, folder) = (Browser::launch().await, tempfile::tempdir().unwrap());
    let in_folder =
        async |command: &mut Command, arguments: &str| run_in(&folder, command, arguments).await;
    for (name, size) in [("a", "160x90"), ("b", "320x180")] {
        let half = format!("-f lavfi -i testsrc2=s={size}:r=30:d=1 -c:v libx264 -bf 2 {name}.ts");
        in_folder(&mut ffmpeg(), &half).await;
    }
    std::fs::write(folder.path().join("list"), "file a.ts\nfile b.ts\n").unwrap();
    in_folder(&mut ffmpeg(), "-f concat -i list -f lavfi -i sine=d=2 -c:v copy -c:a aac in.ts")
        .await;
    in_folder(&mut tympan(), "hls in.ts --out out").await;
    let mut pictures = Vec::new();
    for input in ["in.ts", "out/index.m3u8"] {
        let arguments = format!("-i {input} -an -autoscale 0 -fps_mode passthrough -f framemd5 -");
        let table = in_folder(&mut ffmpeg(), &arguments).await;
        pictures.push(Vec::from_iter(
            table
                .lines()
                .filter_map(|it| Some(it.strip_prefix("0,")?.rsplit(' ').next()?.to_owned())),
        ));
    }
    assert!(pictures[0].len() == 60 && pictures[0] == pictures[1]);

    let (_app, page) = play_folder(&browser, &folder).await;
    page.until("document.querySelector('video').ended", true).await;
    assert_eq!(page.eval::<u32>("document.querySelector('video').buffered.length").await, 1);
}
