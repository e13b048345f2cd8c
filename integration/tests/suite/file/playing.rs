//! Starting, pacing and stopping.

use std::path::PathBuf;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep};
use tympan::file::{Begin, Command, FileSource, Notice};
use tympan::rtp::FrameReader;
use tympan::testing::{Probe, join, pause_clock};
use tympan::{Engine, Item, Kind, Outcome, RoomTime};
use tympan_integration::clips::input;
use tympan_integration::programs::avsync_check;
use tympan_integration::{wait_until, within};

use super::capture::{Capture, Captured, subscribe};
use super::{Scratch, clip, pictures};

const MINUTE: Duration = Duration::from_secs(60);

/// A transport stream that stores its audio five seconds behind its video, which in that time
/// fills more than a track's buffer.
async fn badly_interleaved(scratch: &Scratch) -> PathBuf {
    const PACKET: usize = 188;
    const AUDIO_ID: [u8; 2] = [0x01, 0x01];
    let options = "-vf scale=320:180,noise=alls=60:allf=t -c:v libx264 -preset ultrafast -qp 1";
    let stream = std::fs::read(clip("heavy.ts", &format!("{options} -c:a aac")).await).unwrap();
    let five_seconds = stream.len() * 5 / 6;
    assert!(five_seconds > 9 << 20, "{five_seconds}");

    let mut packets: Vec<_> = stream.chunks(PACKET).zip((0..).step_by(PACKET)).collect();
    packets.sort_by_key(|&(packet, place)| {
        if [packet[1] & 0x1f, packet[2]] == AUDIO_ID { place + five_seconds } else { place }
    });
    let packets: Vec<_> = packets.into_iter().map(|(packet, _)| packet).collect();
    scratch.write("audio-behind.ts", packets.concat())
}

/// Reads as a muxer does, always the track that is behind, and takes its time over each frame.
async fn read_slowly_in_step(mut readers: Vec<FrameReader>) -> Vec<Captured> {
    let mut tracks = vec![Captured::default(), Captured::default()];
    let mut open = vec![0, 1];
    let reached = |track: &Captured| track.frames.last().map(|frame| frame.room_decode_time);
    while let Some(&behind) = open.iter().min_by_key(|&&track| reached(&tracks[track])) {
        match readers[behind].next().await {
            Some(item) => tracks[behind].push(item),
            None => open.retain(|&track| track != behind),
        }
        sleep(Duration::from_millis(5)).await;
    }
    tracks
}

#[tokio::test]
async fn readers_of_unlike_speed_get_all_of_a_file_whose_audio_is_stored_far_behind() {
    let scratch = Scratch::new();
    let path = badly_interleaved(&scratch).await;
    pause_clock();
    let engine = Engine::offline();
    let (mut fast_room, mut slow_room) = (join(&engine, "fast").await, join(&engine, "slow").await);
    let file = engine.add_endpoint("file", FileSource::new(&path)).unwrap();
    let (fast, slow) = (subscribe(&mut fast_room, 2).await, subscribe(&mut slow_room, 2).await);
    engine.start();
    let fast = join_all(fast.into_iter().map(|reader| Captured::read(reader, f64::INFINITY)));
    let both = futures::future::join(fast, read_slowly_in_step(slow));
    let (fast, slow) = within("both readers", both).await;
    assert_eq!(file.ended().await, Outcome::Finished);
    tokio::time::resume();

    assert!(fast == slow);
    assert_eq!(slow[1].frames.len(), 283);
    let capture = Capture::new(slow);
    assert_eq!(pictures(&capture.file).await, pictures(&path).await);
    avsync_check(&capture.file, &["--seconds", "6", "--within", "5"]).await;
}

#[tokio::test]
async fn each_frame_is_written_when_it_is_due_however_the_file_stores_it() {
    let scratch = Scratch::new();
    let paths = [input("good/b-frames-44k.mp4").await, badly_interleaved(&scratch).await];
    pause_clock();
    for (path, frames) in paths.into_iter().zip([[360, 518], [180, 283]]) {
        let engine = Engine::new();
        let mut room = join(&engine, "reader").await;
        engine.add_endpoint("file", FileSource::new(path)).unwrap();
        let count_punctual = async |mut reader: FrameReader| {
            let mut count = 0;
            while let Some(item) = reader.next().await {
                let Item::Media(frame) = item else { continue };
                let (now, due) = (engine.clock().now(), frame.room_decode_time.max(RoomTime::ZERO));
                // Tokio's timers count in milliseconds.
                assert!(
                    due <= now && now.since(due) <= Duration::from_millis(2),
                    "{now:?} {due:?}"
                );
                count += 1;
            }
            count
        };
        let readers = subscribe(&mut room, 2).await;
        assert_eq!(join_all(readers.into_iter().map(count_punctual)).await, frames);
    }
}

#[tokio::test]
async fn a_file_waits_for_its_command_with_its_tracks_published() {
    let source = FileSource::new(input("good/plain.mp4").await).begin(Begin::OnCommand);
    pause_clock();
    let (engine, probe) = (Engine::new(), Probe::new());
    engine.add_endpoint("probe", probe.clone()).unwrap();
    let mut file = engine.add_endpoint("file", source).unwrap();
    assert_eq!(file.next_notice().await, Some(Notice::Published));
    let streams: Vec<_> = engine.tracks().iter().map(|track| track.stream().to_owned()).collect();
    assert_eq!(streams, ["file", "file"]);

    sleep(MINUTE).await;
    assert_eq!(probe.readings().iter().map(|each| each.frames()).collect::<Vec<_>>(), [0, 0]);
    let now = engine.clock().now();
    file.send(Command::Start).await.unwrap();
    assert!(matches!(file.next_notice().await, Some(Notice::Started { time, .. }) if time == now));
    let video = probe.ended(Kind::Video).await;
    assert_eq!((video.frames(), video.packets().next().unwrap().room_time), (360, now));
    assert_eq!(file.ended().await, Outcome::Finished);
    assert_eq!(engine.clock().now().since(now).as_secs(), 12);
}

#[tokio::test]
async fn a_command_that_comes_while_the_file_is_being_opened_counts() {
    let source = FileSource::new(input("single/adts.aac").await).begin(Begin::OnCommand);
    pause_clock();
    let engine = Engine::new();
    let file = engine.add_endpoint("file", source).unwrap();
    file.send(Command::Start).await.unwrap();
    assert_eq!(within("the file to end", file.ended()).await, Outcome::Finished);
}

#[tokio::test]
async fn the_first_subscriber_starts_a_file_and_misses_nothing() {
    let source = FileSource::new(input("good/plain.mp4").await).begin(Begin::WithFirstSubscriber);
    pause_clock();
    let (engine, probe) = (Engine::new(), Probe::new());
    engine.add_endpoint("file", source).unwrap();
    sleep(MINUTE).await;
    engine.add_endpoint("probe", probe.clone()).unwrap();
    assert_eq!(probe.ended(Kind::Video).await.frames(), 360);
    assert_eq!(probe.ended(Kind::Audio).await.frames(), 564);
}

#[tokio::test]
async fn removal_stops_a_file_at_once_whatever_it_is_doing() {
    let scratch = Scratch::new();
    let path = scratch.write("own.mp4", std::fs::read(input("good/plain.mp4").await).unwrap());
    let source = FileSource::new(&path).looped(true);
    pause_clock();
    for (engine, begin, wait) in [
        (Engine::new(), Begin::AtOnce, Duration::ZERO),
        (Engine::new(), Begin::AtOnce, MINUTE),
        (Engine::new(), Begin::OnCommand, MINUTE),
        (Engine::offline(), Begin::AtOnce, MINUTE),
    ] {
        let file = engine.add_endpoint("file", source.clone().begin(begin)).unwrap();
        sleep(wait).await;
        let removed = Instant::now();
        engine.remove_endpoint("file").unwrap();
        assert_eq!((file.ended().await, removed.elapsed()), (Outcome::Finished, Duration::ZERO));
        assert!(engine.tracks().is_empty());
    }
    tokio::time::resume();
    wait_until("the threads to close the file", async || {
        let mut open = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
        open.all(|entry| !entry.path().read_link().is_ok_and(|target| target == path))
    })
    .await;
}
