//! Layers within one stream: spatial ones in VP9 and AV1, and temporal ones in H.264.

use tympan::hls::Hls;
use tympan::{Codec, Kind, Selection};
use tympan_integration::programs::program;
use tympan_integration::recording::{Decoded, Studio, assert_plays};
use tympan_integration::{Caller, Person, Relay, Route, Shape, Sight, run, wait_for};

use super::{ADA, BO, Venue};

async fn sees_layer(viewer: &Caller, layer: &str, width: u32) {
    let is_on_it = |now: &Sight| now.width == width && now.layer.as_deref() == Some(layer);
    viewer.goes_on_playing(&ADA, layer, is_on_it).await;
}

async fn spatial_layers_are_chosen_and_the_largest_is_kept(codec: Codec, mode: &'static str) {
    let venue = Venue::with(|conference| conference.codecs([codec, Codec::Opus])).await;
    let _ada = venue.admit(Person { svc: Some(mode), ..ADA.wide(960) }).await;
    let bo = venue.admit(BO.watching()).await;
    sees_layer(&bo, "s2", 960).await;
    let video = "[...caller.call.tracks.values()].find(track => track.kind === 'video')";
    let choose_each = async || {
        for (layer, width) in [("s0", 240), ("s1", 480), ("s2", 960)] {
            bo.run(&format!("{video}.setTargetLayer('{layer}')")).await;
            sees_layer(&bo, layer, width).await;
        }
    };
    // Chromium leaves the top layer out of some pictures in the GOP with which that layer begins.
    choose_each().await;
    let engine = venue.room().engine().clone();
    engine.add_endpoint("hls", Hls::new()).unwrap();
    let studio = Studio::of(engine, Selection::everything());
    choose_each().await;
    let player = venue.chromium.play_hls(&venue.app.url("/r/hls/index.m3u8")).await;
    let is_whole = |now: &tympan_integration::Playback| now.width == 960 && now.left[0] > 230;
    player.plays("the largest layer", |now| is_whole(now) && now.changes > 5).await;
    let mut renditions = tympan_integration::programs::ffmpeg();
    renditions.args(["-i", &venue.app.url("/r/hls/index.m3u8")]);
    renditions.args("-map 0:v -frames:v 20 -f framecrc -".split(' '));
    let listed = run(&mut renditions).await.succeeded();
    let count = |stream| listed.lines().filter(|line| line.starts_with(stream)).count();
    assert!(["0,", "1,", "2,"].into_iter().all(|stream| count(stream) > 1), "{listed}");

    let take = studio.finish().await;
    assert_plays(&take).await;
    let [file] = &take.track("ada", "video").files[..] else { panic!("not one file") };
    let entries = "-v error -show_entries frame=width:stream=width,nb_read_packets -count_packets";
    let mut probe = program("ffprobe");
    probe.args(entries.split(' ')).args(["-of", "csv"]).arg(take.path(file));
    let listed = run(&mut probe).await.succeeded();
    let frames = listed.lines().filter(|line| line.starts_with("frame,960")).count();
    let stream = listed.lines().find(|line| line.starts_with("stream"));
    assert_eq!(stream, Some(&*format!("stream,960,{frames}")), "{listed}");
    assert_eq!(Decoded::cleanly(take.path(file), "0").await.hashes.len(), frames);

    let mut colours = tympan_integration::programs::ffmpeg();
    colours.arg("-i").arg(take.path(file));
    let middle = "crop=2:2,signalstats,metadata=print:key=lavfi.signalstats.VAVG:file=-";
    let printed = run(colours.args(["-vf", middle, "-f", "null", "-"])).await.succeeded();
    let reds = printed.lines().filter_map(|line| line.split_once("VAVG=")?.1.parse::<f64>().ok());
    assert_eq!(reds.filter(|red| *red > 230.0).count(), frames, "{printed}");
}

#[tokio::test]
async fn vp9_whose_layers_meet_only_at_keyframes() {
    spatial_layers_are_chosen_and_the_largest_is_kept(Codec::Vp9, "L3T3_KEY").await;
}

#[tokio::test]
async fn vp9_whose_layers_build_on_each_other() {
    spatial_layers_are_chosen_and_the_largest_is_kept(Codec::Vp9, "L3T3").await;
}

#[tokio::test]
async fn av1_whose_layers_meet_only_at_keyframes() {
    spatial_layers_are_chosen_and_the_largest_is_kept(Codec::Av1, "L3T3_KEY").await;
}

#[tokio::test]
async fn av1_whose_layers_build_on_each_other() {
    spatial_layers_are_chosen_and_the_largest_is_kept(Codec::Av1, "L3T3").await;
}

#[tokio::test]
async fn a_publisher_is_told_that_its_codec_has_no_spatial_layers() {
    let venue = Venue::open().await;
    let ada = venue.admit(Person { svc: Some("L3T3_KEY"), ..ADA }).await;
    ada.finds("caller.errors.some(error => error.includes('need VP9 or AV1'))").await;
}

#[tokio::test]
async fn h264_loses_frames_on_a_narrow_link_and_plays_on() {
    let venue = Venue::open().await;
    let wide = Shape { rate: 4_000_000, loss: 0.0 };
    let relay = Relay::to(venue.media, wide);
    let camera = Person { svc: Some("L1T3"), busy: true, ..ADA.wide(640) };
    let ada = venue.admit(camera).await;
    let bo = venue.admit_by(Route::Through(relay.port()), BO.watching()).await;
    bo.goes_on_playing(&ADA, "H.264", |now| now.codec.as_deref() == Some("H264")).await;
    let studio = Studio::of(venue.room().engine().clone(), Selection::everything());
    let index = venue.app.url("/r/hls/index.m3u8");
    let mut player = tympan_integration::programs::ffmpeg();
    let player =
        run(player.args(["-i", &index]).args("-an -frames:v 60 -xerror -f framecrc -".split(' ')))
            .await;
    assert_eq!(player.succeeded().lines().filter(|line| line.starts_with("0,")).count(), 60);

    let encoded_before = ada.output().await["video"];
    let tracks = venue.room().engine().tracks();
    let track = tracks.iter().find(|track| track.kind() == Kind::Video).unwrap();
    let rates = async || [1, 2].map(|up_to| track.variants()[0].bitrate_up_to(up_to));
    let is_layered = |[thinned, whole]: &[u64; 2]| *whole > 400_000 && 10 * thinned < 8 * whole;
    let [_, whole] = wait_for("temporal layers", rates, is_layered).await;
    let for_sound = 70_000;
    relay.set(Shape { rate: (whole * 9 / 10 + for_sound) as u32, ..wide });

    // Of what is encoded, about a half or a quarter is decoded, with no help from keyframes.
    let counts = async || {
        let script =
            "caller.inbound('video').then(([it]) => [it.framesDecoded, it.keyFramesDecoded])";
        let [decoded, keyframes]: [u64; 2] = bo.eval(script).await;
        [ada.output().await["video"], decoded, keyframes]
    };
    let stretch = async || {
        let before = counts().await;
        let after = wait_for("frames", counts, |now| now[0] >= before[0] + 40).await;
        [0, 1, 2].map(|at| after[at] - before[at])
    };
    let is_thinned = |[sent, decoded, keyframes]: &[u64; 3]| {
        *keyframes == 0 && (sent / 5..=sent * 3 / 5).contains(decoded)
    };
    wait_for("a lower frame rate", stretch, is_thinned).await;
    bo.goes_on_playing(&ADA, "the picture", |now| now.width == 640).await;

    // The recording has all layers, whatever a viewer got.
    let encoded = ada.output().await["video"] - encoded_before;
    let take = studio.finish().await;
    assert_plays(&take).await;
    let mut recorded = 0;
    for file in &take.track("ada", "video").files {
        recorded += Decoded::cleanly(take.path(file), "0").await.hashes.len();
    }
    assert!(recorded as u64 + 5 >= encoded, "{recorded} of {encoded} frames");
}
