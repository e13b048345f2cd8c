//! Pieces, and limits that hold while a recording is made, on a paused clock.

use std::path::Path;
use std::time::Duration;

use tokio::time::sleep;
use tympan_endpoint_recording::report::{RecordedTrack, State};
use tympan_endpoint_recording::{Archive, Cause, Recorder, Recording, Retention};
use tympan_engine::testing::{Synthetic, step_wall_clock};
use tympan_engine::{Engine, RoomTime, wall_time};
use tympan_testkit::recording::{Studio, assert_near};
use tympan_testkit::secs;

const DAY: f64 = 86_400.0;

fn camera() -> Synthetic {
    Synthetic::new().video().audio().keyframe_interval(30)
}

fn film(recorder: Recorder) -> Engine {
    let engine = Engine::new();
    engine.add_endpoint("recorder", recorder).unwrap();
    engine.add_endpoint("camera", camera()).unwrap();
    engine
}

fn media_bytes(folder: &Path) -> u64 {
    let sizes = folder.read_dir().into_iter().flatten().flatten().map(|entry| match entry.path() {
        path if path.is_dir() => media_bytes(&path),
        path if path.extension().is_some_and(|it| it == "mp4" || it == "wav") => {
            path.metadata().map_or(0, |it| it.len())
        }
        _ => 0,
    });
    sizes.sum()
}

/// Asserts that the pieces follow each other, and are on the disk.
fn assert_unbroken(recording: &Recording) {
    for RecordedTrack { files, offset, .. } in &recording.report().tracks {
        assert_eq!(*offset, files[0].offset);
        assert!(files.iter().all(|file| recording.folder().join(&file.name).exists()));
        for pair in files.windows(2) {
            assert!(
                (pair[0].end().as_secs_f64() - pair[1].offset.as_secs_f64()).abs() < 0.001,
                "{pair:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_cut_loses_and_doubles_no_frame_and_takes_the_sound_along() {
    let mut takes = Vec::new();
    for seconds in [3_600.0, 2.5] {
        let studio = Studio::with(Engine::new(), |it| it.piece_duration(secs(seconds)));
        studio.play("camera", camera().lasting(secs(20.0))).await;
        takes.push(studio.finish().await);
    }
    for kind in ["video", "audio"] {
        let [whole, cut] = [&takes[0], &takes[1]].map(|take| {
            let track = take.track("camera", kind);
            let frames = track.files.iter().flat_map(|file| take.frames(file).unwrap());
            let millis = |time: RoomTime| time.ticks_since(track.offset, 1_000);
            frames
                .map(|it| it.map(|it| (millis(it.room_time), it.data)).unwrap())
                .collect::<Vec<_>>()
        });
        assert!(whole.len() >= 600 && whole == cut, "{} and {} frames", whole.len(), cut.len());
    }
    let [video, sound] = ["video", "audio"].map(|kind| &takes[1].track("camera", kind).files);
    assert_eq!((video.len(), sound.len(), &*video[6].name), (7, 7, "001-video-7.mp4"));
    for (video, sound) in video.iter().zip(sound) {
        assert!(takes[1].frames(video).unwrap().next().unwrap().unwrap().keyframe);
        assert!((video.offset.as_secs_f64() - sound.offset.as_secs_f64()).abs() < 0.1);
    }
    assert_unbroken(&takes[1]);
}

#[tokio::test(start_paused = true)]
async fn a_size_limit_holds_while_recording_and_spares_the_newest_at_the_next_start() {
    const LIMIT: u64 = 6_000_000;
    let root = tempfile::tempdir().unwrap();
    let archive = Archive::new(root.path()).max_bytes(LIMIT);
    let mut deletions = archive.deletions();
    tokio::spawn(archive.clone().keep_tidy());
    let engine = film(archive.recorder("yard/first").unwrap());
    let mut sizes = Vec::new();
    for _ in 0..200 {
        sleep(secs(1.0)).await;
        sizes.push(media_bytes(root.path()));
    }
    assert!(sizes[100..].iter().all(|size| size.abs_diff(LIMIT) < LIMIT / 4), "{sizes:?}");
    let first = deletions.next().await.unwrap();
    assert_eq!((&*first.name, first.cause, first.is_whole), ("yard/first", Cause::Size, false));
    assert_eq!(first.files, ["001-video.mp4", "002-audio.wav"]);
    engine.shutdown(secs(5.0)).await;
    assert_unbroken(&archive.open("yard/first").await.unwrap());

    let tiny = Archive::new(root.path()).max_bytes(1);
    let _next = tiny.recorder("yard/second").unwrap().claim().await.unwrap();
    assert!(tiny.tidy().await.unwrap().is_empty());
    let rest = tiny.open("yard/first").await.unwrap();
    let ends = rest.report().files().map(|file| file.end().since(rest.report().offset));
    assert_eq!(ends.inspect(|end| assert_near(*end, 200.0, 0.1)).count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_recorders_own_limits_go_on_across_its_runs_and_touch_nobody_else() {
    let root = tempfile::tempdir().unwrap();
    let archive = Archive::new(root.path());
    tokio::spawn(archive.clone().keep_tidy());
    let run = async |recorder: Recorder, seconds| {
        let engine = film(recorder);
        sleep(secs(seconds)).await;
        engine.shutdown(secs(5.0)).await;
    };
    run(archive.recorder("yard/meeting").unwrap(), 10.0).await;
    let small = Retention::of("door").max_bytes(4_000_000);
    run(archive.recorder_with("hall/door-1", small.clone()).unwrap(), 5.0).await;
    run(archive.recorder_with("yard/door-1", small.clone()).unwrap(), 5.0).await;
    run(archive.recorder_with("yard/door-2", small).unwrap(), 100.0).await;
    assert!(media_bytes(&root.path().join("yard/door-2")).abs_diff(4_000_000) < 1_000_000);
    run(
        archive.recorder_with("yard/door-3", Retention::of("door").max_age(secs(24.0))).unwrap(),
        60.0,
    )
    .await;

    let left = archive.list().await.unwrap();
    let names: Vec<_> = left.iter().map(|(name, _)| name).collect();
    assert_eq!(names, ["yard/meeting", "hall/door-1", "yard/door-3"]);
    assert_near(left[0].1.report().tracks[0].duration, 10.0, 0.1);
    assert_near(left[2].1.report().tracks[0].duration, 26.0, 2.1);
}

#[tokio::test(start_paused = true)]
async fn dates_follow_a_corrected_clock_and_nothing_new_expires() {
    let root = tempfile::tempdir().unwrap();
    let archive = Archive::new(root.path()).max_age(secs(30.0 * DAY));
    let (today, recorder) =
        (wall_time(), |name| archive.recorder(name).unwrap().piece_duration(secs(2.0)));
    step_wall_clock(-40.0 * DAY);
    let engine = film(recorder("r/early"));
    sleep(secs(10.0)).await;
    step_wall_clock(40.0 * DAY);
    assert!(archive.tidy().await.unwrap().is_empty());
    engine.add_endpoint("second", recorder("r/late")).unwrap();
    sleep(secs(10.0)).await;
    engine.shutdown(secs(5.0)).await;

    archive.tidy().await.unwrap();
    for (name, start, length) in [("r/early", 0.0, 20.0), ("r/late", 10.0, 10.0)] {
        let recording = archive.open(name).await.unwrap();
        let report = recording.report();
        assert_eq!(report.state, State::Finished);
        assert_near(
            (report.started + Duration::from_secs(1)).duration_since(today).unwrap(),
            start + 1.0,
            0.1,
        );
        assert_near(report.tracks[0].duration, length, 1.1);
    }
    let timeline = archive.timeline("r", today..wall_time()).await.unwrap();
    let video = timeline.pieces().iter().filter(|it| it.track().kind == "video");
    assert_near(
        video.map(|it| it.span().end.duration_since(it.span().start).unwrap()).sum(),
        20.0,
        0.1,
    );
    assert_eq!(timeline.spans().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn with_a_clock_that_is_behind_the_oldest_media_still_goes_first() {
    let root = tempfile::tempdir().unwrap();
    let archive = Archive::new(root.path()).max_bytes(6_000_000);
    tokio::spawn(archive.clone().keep_tidy());
    let engine = film(archive.recorder("r/before").unwrap());
    sleep(secs(100.0)).await;
    engine.shutdown(secs(5.0)).await;
    step_wall_clock(-40.0 * DAY);
    let _engine = film(archive.recorder("r/after").unwrap());
    sleep(secs(100.0)).await;
    assert!(!root.path().join("r/before").exists());
}
