//! Recordings of one stream.

use std::fs;

use axum::Router;
use axum::routing::get;
use tokio::time::sleep;
use tympan::export::Export;
use tympan::file::FileSource;
use tympan::testing::pause_clock;
use tympan_integration::programs::avsync_check;
use tympan_integration::recording::{
    Decoded, Fate, H264, Sender, Studio, Take, clip, clips, mp4_clip,
};
use tympan_integration::{App, Browser, secs, within};

use super::{assert_ordinary, codecs, coded, export, probe};
use crate::recording::browser::PLAY;

#[tokio::test]
async fn what_an_mp4_can_hold_is_copied_and_the_rest_encoded() {
    let written =
        [["h264", "aac"], ["h264", "aac"], ["vp9", "opus"], ["av1", "aac"], ["hevc", "opus"]];
    for ((clip, names), written) in clips().await.into_iter().zip(written) {
        let take = Take::of_file(&clip).await;
        let out = export(&take, |export| export).await;
        assert_eq!(codecs(&out).await, written);
        for (stream, name) in ["v", "a"].into_iter().zip(names) {
            if name.ends_with(".mp4") {
                let recorded = coded(&take.folder().join(name), stream).await;
                assert!(recorded.len() >= 180 && coded(&out, stream).await == recorded, "{clip:?}");
            }
        }
        let figures = avsync_check(&out, &["--seconds", "6", "--within", "10"]).await;
        assert!(figures.contains("180 frames"), "{figures}");
    }
}

#[tokio::test]
async fn another_size_or_common_codecs_can_be_asked_for() {
    let take = Take::of_file(&clips().await[2].0).await;
    let out = export(&take, Export::compatible).await;
    assert_eq!(codecs(&out).await, ["h264", "aac"]);
    avsync_check(&out, &["--seconds", "6", "--within", "10"]).await;
    let out = export(&take, |export| export.size(96, 96)).await;
    assert_eq!(probe(&out, "v", "stream=codec_name,width,height").await, ["h264,96,96"]);
}

#[tokio::test]
async fn a_mute_and_a_rejoin_keep_their_length_in_a_copy() {
    let sender = Sender::new("libopus", 8).await;
    let muted = |_, time| if (1.95..5.95).contains(&time) { Fate::Muted } else { Fate::Sent };
    pause_clock();
    let studio = Studio::new();
    studio.play("camera", sender.clone().with_fate(muted)).await;
    sleep(secs(1.913)).await;
    studio.play("camera", sender).await;
    let take = studio.finish().await;
    tokio::time::resume();

    let out = export(&take, |export| export).await;
    assert_eq!(codecs(&out).await, ["h264", "opus"]);
    let mut recorded = Vec::new();
    for track in take.report().tracks.iter().filter(|track| track.kind == "video") {
        recorded.extend(coded(&take.path(&track.files[0]), "v").await);
    }
    assert_eq!(coded(&out, "v").await, recorded);
    avsync_check(&out, &["--seconds", "18", "--marks", "6", "--within", "15"]).await;
}

#[tokio::test]
async fn a_stream_that_changes_its_formats_becomes_one_of_its_largest_size() {
    let narrow = clip("narrow.mp4", &format!("{H264} -s 48x48 -aspect 1 -c:a libopus")).await;
    let wide = mp4_clip().await;
    pause_clock();
    let studio = Studio::new();
    for clip in [narrow, wide] {
        studio.play("camera", FileSource::new(clip)).await;
    }
    let take = studio.finish().await;
    tokio::time::resume();

    let out = export(&take, |export| export).await;
    assert_eq!(codecs(&out).await, ["h264", "aac"]);
    let sizes = probe(&out, "v", "frame=width,height").await;
    assert!(sizes.len() == 360 && sizes.iter().all(|size| size.starts_with("160,96")), "{sizes:?}");
    avsync_check(&out, &["--seconds", "12", "--marks", "6", "--within", "15"]).await;
}

#[tokio::test]
async fn chromium_plays_and_seeks_a_copy_and_an_encoding() {
    let mut router = Router::new().route("/", get(""));
    for (index, (clip, _)) in clips().await[..3].iter().enumerate() {
        let take = Take::of_file(clip).await;
        let data = fs::read(export(&take, |export| export).await).unwrap();
        router = router.route(&format!("/{index}"), get(([("content-type", "video/mp4")], data)));
    }
    let (app, browser) = (App::serve(router).await, Browser::launch().await);
    let page = browser.open(&app.url("/")).await;
    for index in 0..3 {
        let played: (f64, f64, u64) = page.eval(&format!("({PLAY})('/{index}')")).await;
        assert!((played.0 - 6.0).abs() < 0.1 && played.1 > 5.9 && played.2 > 0, "{played:?}");
    }
}

#[tokio::test]
async fn damage_anywhere_ends_in_a_file_or_an_error() {
    let mut random = fastrand::Rng::with_seed(6);
    for (clip, names) in &clips().await[..2] {
        let take = Take::of_file(clip).await;
        let out = take.folder().with_file_name("out.mp4");
        for name in names.repeat(10) {
            let path = take.folder().join(name);
            let whole = fs::read(&path).unwrap();
            let mut damaged = whole.clone();
            // The headers are at the front, and are the part that is trusted.
            for reach in [1_000, 1_000, whole.len()] {
                damaged[random.usize(..reach)] = random.u8(..);
            }
            fs::write(&path, damaged).unwrap();
            let writing = tokio::spawn(Export::new(take.clone()).write(out.clone(), drop));
            match within("an export", writing).await.unwrap() {
                Ok(exported) => {
                    assert_ordinary(&out);
                    let length: f64 =
                        probe(&out, "v", "format=duration").await.concat().parse().unwrap();
                    assert!(length < 8.0, "{name}: {length} s");
                    if exported.warnings.is_empty() && name == names[0] {
                        assert_eq!(
                            coded(&out, "v").await.len(),
                            180,
                            "{name}: a loss with no warning"
                        );
                    }
                    let is_apt = |it: &String| it.contains(name) || it.contains("undecodable");
                    assert!(exported.warnings.iter().all(is_apt), "{name}: {exported:?}");
                }
                Err(error) => assert!(!error.to_string().contains("panic"), "{error}"),
            }
            fs::write(&path, whole).unwrap();
        }
        assert_eq!(Decoded::cleanly(export(&take, |it| it).await, "v").await.hashes.len(), 180);
    }
}
