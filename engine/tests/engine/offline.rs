//! Rooms that run on media time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::time::sleep;
use tympan_engine::testing::{Probe, Synthetic, join};
use tympan_engine::{
    BoxedEndpoint, Context, Engine, Event, Item, Kind, Outcome, Packet, Selection, TrackReader,
};

use crate::support::*;

async fn next_reader(room: &mut Context) -> TrackReader {
    loop {
        if let Some(Event::TrackAdded(track) | Event::DerivedTrackAdded(track)) =
            room.next_event().await
        {
            return room.subscribe(track.id()).unwrap();
        }
    }
}

async fn next_packet(reader: &mut TrackReader) -> Option<Packet> {
    loop {
        match reader.next().await? {
            Item::Media(packet) => return Some(packet),
            Item::Missed(count) => panic!("{count} packets were lost"),
            _ => {}
        }
    }
}

/// Writes `count` frames without ever listening to the room, and tells how far it has come.
fn source(count: u64) -> (BoxedEndpoint, Arc<AtomicU64>) {
    let written = Arc::new(AtomicU64::new(0));
    let progress = written.clone();
    let source = BoxedEndpoint::from_fn(move |room| async move {
        let mut writer = room.publish(video())?;
        for sequence in 0..count {
            writer.send(keyframe(sequence)).await?;
            progress.store(sequence + 1, Ordering::Relaxed);
        }
        Ok(())
    });
    (source, written)
}

#[tokio::test(start_paused = true)]
async fn nothing_flows_until_the_start_and_then_an_hour_takes_no_time() {
    let (engine, probe) = (Engine::offline(), Probe::new());
    let hour = Synthetic::new().video().lasting(3_600 * SECOND);
    engine.add_endpoint("source", hour).unwrap();
    sleep(60 * SECOND).await;
    engine.add_endpoint("probe", probe.clone()).unwrap();
    let began = tokio::time::Instant::now();
    engine.start();

    assert_eq!(probe.ended(Kind::Video).await.frames(), 3_600 * 30);
    assert_eq!(began.elapsed(), Duration::ZERO);
    assert_eq!(engine.clock().now().as_secs_f64().round(), 3_600.0);
}

#[tokio::test(start_paused = true)]
async fn an_endpoint_that_is_slow_to_begin_loses_nothing_even_of_a_track_that_has_ended() {
    for count in [10, 20_000] {
        let engine = Engine::offline();
        let mut slow = join(&engine, "slow").await;
        engine.add_endpoint("source", source(count).0).unwrap();
        engine.start();
        sleep(600 * SECOND).await;

        let mut reader = next_reader(&mut slow).await;
        heard(&mut slow);
        for sequence in 0..count {
            assert_eq!(next_packet(&mut reader).await.unwrap().sequence, sequence);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_slowest_reader_sets_the_pace_through_a_derived_track() {
    let engine = Engine::offline();
    let (source, written) = source(40_000);
    engine.add_endpoint("source", source).unwrap();
    let copier = BoxedEndpoint::from_fn(|mut room| async move {
        let mut reader = next_reader(&mut room).await;
        let mut writer = room.publish(video().derived_from([reader.track()]))?;
        let copy = async {
            while let Some(packet) = next_packet(&mut reader).await {
                writer.send(packet).await?;
            }
            Ok(())
        };
        tokio::select! { copied = copy => copied, () = room.stopped() => Ok(()) }
    });
    engine.add_endpoint("copier", copier).unwrap();
    let mut slow = join(&engine, "slow").await;
    engine.start();

    drop(next_reader(&mut slow).await);
    let mut reader = next_reader(&mut slow).await;
    tokio::spawn(async move { slow.stopped().await });
    for sequence in 0..40_000 {
        assert_eq!(next_packet(&mut reader).await.unwrap().sequence, sequence);
        if sequence % 2_000 == 0 {
            sleep(60 * SECOND).await;
            // Two buffers of 8 MiB.
            assert!(written.load(Ordering::Relaxed) - sequence < 16_000, "at {sequence}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn audio_stored_far_behind_its_video_reaches_readers_of_unlike_speed() {
    // Five seconds of video are twice what a buffer holds.
    const PER_FRAME: u64 = 32;
    const FRAMES: u64 = 1_000;
    let file = BoxedEndpoint::from_fn(|room| async move {
        let (mut pictures, mut sound) = (room.publish(video())?, room.publish(audio())?);
        for step in 0..FRAMES + 500 {
            for part in (0..PER_FRAME).filter(|_| step < FRAMES) {
                let mut packet = keyframe(step);
                packet.sequence = step * PER_FRAME + part;
                pictures.send(packet).await?;
            }
            if let Some(sequence) = step.checked_sub(500) {
                sound.send(frame(sequence)).await?;
            }
        }
        Ok(())
    });
    let muxer = BoxedEndpoint::from_fn(|mut room| async move {
        let (mut pictures, mut sound) =
            (next_reader(&mut room).await, next_reader(&mut room).await);
        for step in 0..FRAMES {
            assert_eq!(next_packet(&mut sound).await.unwrap().sequence, step);
            for part in 0..PER_FRAME {
                assert_eq!(
                    next_packet(&mut pictures).await.unwrap().sequence,
                    step * PER_FRAME + part
                );
            }
            sleep(Duration::from_millis(30)).await;
        }
        Ok(())
    });
    let (engine, fast) = (Engine::offline(), Probe::new());
    engine.add_endpoint("file", file).unwrap();
    engine.add_endpoint("fast", fast.clone()).unwrap();
    let muxer = engine.add_endpoint("muxer", muxer).unwrap();
    engine.start();

    assert_eq!(fast.ended(Kind::Video).await.frames() as u64, FRAMES * PER_FRAME);
    assert_eq!(fast.ended(Kind::Audio).await.frames() as u64, FRAMES);
    assert_eq!(muxer.ended().await, Outcome::Finished);
}

#[tokio::test(start_paused = true)]
async fn two_sources_that_never_listen_do_not_wait_for_each_other() {
    let (engine, probe) = (Engine::offline(), Probe::new().selection(Selection::endpoints(["b"])));
    engine.add_endpoint("probe", probe.clone()).unwrap();
    engine.add_endpoint("a", source(20_000).0).unwrap();
    engine.add_endpoint("b", source(20_000).0).unwrap();
    engine.start();
    assert_eq!(probe.ended(Kind::Video).await.frames(), 20_000);
}

#[tokio::test(start_paused = true)]
async fn a_reader_left_behind_by_a_crash_holds_nobody_up() {
    let (engine, probe) = (Engine::offline(), Probe::new());
    let crashing = BoxedEndpoint::from_fn(|mut room| async move {
        std::mem::forget(next_reader(&mut room).await);
        sleep(10 * SECOND).await;
        Err("it broke".into())
    });
    engine.add_endpoint("crashing", crashing).unwrap();
    engine.add_endpoint("probe", probe.clone()).unwrap();
    engine.add_endpoint("source", source(20_000).0).unwrap();
    engine.start();
    assert_eq!(probe.ended(Kind::Video).await.frames(), 20_000);
}
