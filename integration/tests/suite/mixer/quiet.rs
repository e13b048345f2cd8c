//! Files in which one track is quiet for long.

use std::path::PathBuf;
use std::time::Duration;

use tokio::time::Instant;
use tympan::file::{self, FileSource};
use tympan::mixer::Mixer;
use tympan::testing::pause_clock;
use tympan::{Engine, Outcome, Selection};
use tympan_integration::clips::flash_and_beep;
use tympan_integration::real_time;
use tympan_integration::recording::{H264, Studio};

/// Its video begins late, has a hole and ends early. More audio follows than a track's buffer
/// holds.
async fn patchy() -> PathBuf {
    let kept = "trim=end=8,select='between(t,3,3.9)+between(t,7,7.9)'";
    let video = format!("-vf {kept} -vsync passthrough {H264}");
    let recipe =
        format!("--seconds 24 --size 64x48 --fps 5 -- {video} -c:a pcm_s16le -ar 192000 -ac 2");
    flash_and_beep("patchy.mkv", &recipe).await
}

#[tokio::test]
async fn a_quiet_track_does_not_hold_up_a_mix() {
    let file = FileSource::new(patchy().await).tracks_apart(true);
    pause_clock();
    let (engine, began) = (Engine::offline(), Instant::now());
    let mut file = engine.add_endpoint("file", file).unwrap();
    assert_eq!(file.next_notice().await, Some(file::Notice::Published));
    let mixer = engine.add_endpoint("mix", Mixer::new().size(64, 48).frame_rate(1)).unwrap();
    engine.start();
    assert_eq!([file.ended().await, mixer.ended().await], [Outcome::Finished, Outcome::Finished]);
    assert_eq!(began.elapsed(), Duration::ZERO, "it waited for a buffer to grow");
}

#[tokio::test]
async fn tracks_that_go_apart_have_the_same_frames() {
    // It works flat out for seconds, which a browser's audio does not survive.
    let _turn = real_time();
    let mut seen = Vec::new();
    for apart in [false, true] {
        let studio = Studio::of(Engine::offline(), Selection::everything());
        studio.play("file", FileSource::new(patchy().await).tracks_apart(apart)).await;
        let take = studio.finish().await;
        let frames = take.report().files().flat_map(|file| take.frames(file).unwrap());
        seen.push(Vec::from_iter(frames.map(Result::unwrap).map(|it| (it.room_time, it.data))));
    }
    assert!(seen[0].len() > 10 && seen[0] == seen[1], "{} and {}", seen[0].len(), seen[1].len());
}
