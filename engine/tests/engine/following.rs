//! Following everything, or named endpoints.

use futures::FutureExt;
use tympan_engine::testing::{Probe, Synthetic, join};
use tympan_engine::{Context, Engine, Followed, Follower, Kind, Selection};

use crate::support::*;

fn changes(follower: &mut Follower, room: &mut Context) -> Vec<String> {
    let found = std::iter::from_fn(|| follower.next(room).now_or_never().flatten());
    let lines = found.filter_map(|followed| match followed {
        Followed::Began(track) => Some(format!("+{}", track.stream())),
        Followed::Ended(track) => Some(format!("-{}", track.stream())),
        _ => None,
    });
    lines.collect()
}

#[tokio::test(start_paused = true)]
async fn everything_leaves_out_derived_tracks_and_a_name_takes_them() {
    let (engine, publisher, mut room) = pair().await;
    let mixer = join(&engine, "mixer").await;
    let voice = publisher.publish(audio().stream("voice")).unwrap();
    let _mix = mixer.publish(audio().stream("mix").derived_from([voice.track()])).unwrap();
    let mut follower = Follower::new(Selection::everything());
    assert_eq!(changes(&mut follower, &mut room), ["+voice"]);

    follower.select(Selection::endpoints(["mixer", "later"]), &room);
    assert_eq!(changes(&mut follower, &mut room), ["-voice", "+mix"]);
    assert!(!voice.is_read());

    let later = join(&engine, "later").await;
    let _tracks = (later.publish(video()).unwrap(), publisher.publish(video()).unwrap());
    assert_eq!(changes(&mut follower, &mut room), ["+later"]);
}

#[tokio::test(start_paused = true)]
async fn a_follower_reads_all_that_was_written_before_the_shutdown() {
    let (engine, publisher, _) = pair().await;
    let probe = Probe::new();
    engine.add_endpoint("probe", probe.clone()).unwrap();
    let writer = publisher.publish(video()).unwrap();
    probe.wait_for(|_| true).await;
    write(&writer, 0..500, 100);
    engine.shutdown(SECOND).await;
    assert_eq!(probe.readings()[0].frames(), 500);
}

#[tokio::test(start_paused = true)]
async fn the_synthetic_source_keeps_to_the_rooms_clock() {
    let (engine, probe) = (Engine::new(), Probe::new());
    engine.add_endpoint("probe", probe.clone()).unwrap();
    engine.add_endpoint("source", Synthetic::new().video().audio().lasting(10 * SECOND)).unwrap();
    let (video, audio) = (probe.ended(Kind::Video).await, probe.ended(Kind::Audio).await);
    assert_eq!((video.frames(), audio.frames()), (300, 1_000));
    assert_eq!(video.packets().filter(|packet| packet.keyframe).count(), 5);
    assert_eq!(audio.packets().last().unwrap().room_time, engine.clock().now());
}

#[tokio::test(start_paused = true)]
async fn ffmpeg_decodes_the_synthetic_video() {
    let (engine, probe) = (Engine::new(), Probe::new());
    engine.add_endpoint("probe", probe.clone()).unwrap();
    let source = Synthetic::new().video().keyframe_interval(280).lasting(10 * SECOND);
    engine.add_endpoint("source", source).unwrap();
    let video = probe.ended(Kind::Video).await;
    let units = video.packets().flat_map(|packet| [&[0, 0, 0, 1], &packet.payload[..]].concat());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, units.collect::<Vec<_>>()).unwrap();

    let mut ffmpeg = std::process::Command::new("ffmpeg");
    ffmpeg.args(["-v", "error", "-f", "h264", "-i"]).arg(file.path()).args(["-f", "rawvideo", "-"]);
    let decoded = ffmpeg.output().expect("ffmpeg should be installed");
    assert_eq!(String::from_utf8_lossy(&decoded.stderr), "");
    let corners: Vec<_> = decoded.stdout.chunks(64 * 48 * 3 / 2).map(|frame| frame[0]).collect();
    assert_eq!(corners, (0..300_u32).map(|n| 16 + (n % 220) as u8).collect::<Vec<_>>());
}

#[tokio::test(start_paused = true)]
async fn a_track_with_a_backlog_does_not_keep_the_others_waiting() {
    let (_engine, publisher, mut room) = pair().await;
    let mut follower = Follower::new(Selection::everything().only(Kind::Video));
    let [busy, quiet, _audio] =
        [video(), video(), audio()].map(|it| publisher.publish(it).unwrap());
    assert_eq!(changes(&mut follower, &mut room).len(), 2);
    write(&busy, 0..100, 100);
    write(&quiet, 0..1, 1);
    let mut all = std::iter::from_fn(|| follower.next(&mut room).now_or_never().flatten());
    let place = all.position(|it| matches!(it, Followed::Item(id, _) if id == quiet.track().id()));
    assert!(place.is_some_and(|place| place <= 16), "{place:?}");
}
