//! The judges must be able to fail, or the other tests prove nothing.

use axum::Router;
use axum::routing::get;
use tympan_testkit::programs::{avsync_check, ffmpeg, tool};
use tympan_testkit::{App, clips, run};

#[tokio::test]
async fn avsync_notices_late_sound_and_a_wrong_length() {
    let clip = clips::input("good/plain.mp4").await;
    avsync_check(&clip, &["--seconds", "12", "--marks", "6"]).await;

    let folder = tempfile::tempdir().unwrap();
    let late = folder.path().join("late.mp4");
    let delay = ["-c:v", "copy", "-af", "adelay=100:all=1", "-t", "8"];
    run(ffmpeg().arg("-i").arg(clip).args(delay).arg(&late)).await.succeeded();
    let verdict = run(tool("avsync").arg("check").arg(late).args(["--seconds", "12"])).await;
    assert!(!verdict.status.success());
    assert!(verdict.stdout.starts_with("FAIL: offset over 45 ms, wrong length:"), "{verdict:?}");
}

#[tokio::test]
async fn hlswatch_names_the_rules_that_a_playlist_breaks() {
    let playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-PART-INF:PART-TARGET=0.2\n\
        #EXT-X-PART:DURATION=0.3,URI=\"p\"\n#EXTINF:2.6,\nabsent.m4s\n";
    let app = App::serve(Router::new().route("/index.m3u8", get(playlist))).await;
    let verdict = run(tool("hlswatch").arg(app.url("/index.m3u8")).arg("--low-latency")).await;
    assert!(!verdict.status.success());
    for fault in [
        "a part is longer than PART-TARGET",
        "a segment has no EXT-X-MAP",
        "a segment is longer than the target duration",
        "listed media answers 404",
        "not a low-latency playlist",
    ] {
        assert!(verdict.stdout.contains(fault), "{fault}: {verdict:?}");
    }
}
