//! Files: nothing is lost, and failures are told.

use std::time::Duration;

use tympan_endpoint_vision::{Notice, RgbFrame, VideoFilter, VideoFrame, Vision};
use tympan_engine::testing::{Probe, Synthetic, join};
use tympan_engine::{
    Codec, EndpointError, Engine, Format, Kind, Outcome, Packet, RoomTime, Selection, TrackSpec,
};

use crate::rig::{Stamp, camera, examined, numbered, numbers, soon, watch};

/// Unevenly spaced, in whole ticks.
fn time_of(number: u8) -> RoomTime {
    RoomTime::ZERO + Duration::from_millis(40 * u64::from(number) + u64::from(number % 3))
}

#[tokio::test]
async fn each_frame_comes_out_at_its_time_with_its_own_findings_unless_fewer_are_asked_for() {
    for every in [1, 4] {
        let engine = Engine::offline();
        let vision = Vision::with_set_up(|| Ok(Stamp::default())).every(every.into());
        let mut vision = engine.add_endpoint("vision", vision).unwrap();
        let (publisher, mut viewer) = (join(&engine, "file").await, join(&engine, "viewer").await);
        let mut camera = camera(&publisher);
        let mut result = watch(&mut viewer).await;
        engine.start();
        for number in 0..20 {
            camera.send(numbered(number, time_of(number))).await.unwrap();
        }
        drop(camera);

        assert_eq!(vision.next_notice().await, Some(Notice::Ready));
        for number in 0..20 {
            let frame = soon(result.next_frame()).await.unwrap().unwrap();
            assert_eq!(frame.time(), time_of(number));
            assert_eq!(numbers(&frame), (number, number - number % every));
            if number % every == 0 {
                assert_eq!(examined(&mut vision).await, (time_of(number), number));
            }
        }
        assert_eq!(soon(result.next_frame()).await, Ok(None));
        engine.remove_endpoint("vision").unwrap();
        assert_eq!((vision.next_notice().await, vision.ended().await), (None, Outcome::Finished));
    }
}

#[tokio::test]
async fn sound_goes_through_untouched_in_the_stream_of_its_video() {
    let engine = Engine::offline();
    let (before, after) = (Probe::new(), Probe::new().selection(Selection::endpoints(["vision"])));
    engine.add_endpoint("before", before.clone()).unwrap();
    engine.add_endpoint("after", after.clone()).unwrap();
    engine.add_endpoint("vision", Vision::new(Faulty::Not)).unwrap();
    let source = Synthetic::new().video().audio().lasting(Duration::from_secs(1));
    engine.add_endpoint("file", source).unwrap();
    engine.start();

    let (sent, heard) = (before.ended(Kind::Audio).await, soon(after.ended(Kind::Audio)).await);
    assert!(sent.packets().count() >= 50 && heard.packets().eq(sent.packets()));
    let seen = soon(after.ended(Kind::Video)).await;
    assert_eq!((seen.frames(), seen.track.stream(), heard.track.stream()), (30, "file", "file"));
    assert_eq!(seen.track.sources(), [before.ended(Kind::Video).await.track.id()]);
}

#[tokio::test(start_paused = true)]
async fn a_slow_filter_holds_the_file_back_instead_of_filling_memory() {
    let (engine, probe, (stamp, mut gate)) = (Engine::offline(), Probe::new(), Stamp::gated());
    engine.add_endpoint("probe", probe.clone()).unwrap();
    engine.add_endpoint("vision", Vision::new(stamp)).unwrap();
    let large = Synthetic::new().variants([(640, 360)]).keyframe_interval(1).audio();
    engine.add_endpoint("file", large.lasting(Duration::from_secs(60))).unwrap();
    engine.start();
    gate.begun().await;
    // The clock stands still while the filter works, unless it is pushed.
    for _ in 0..8_000 {
        tokio::time::advance(Duration::from_millis(1)).await;
    }
    let video = probe.wait_for(|reading| reading.track.kind() == Kind::Video).await;
    let bytes: usize = video.packets().map(|packet| packet.payload.len()).sum();
    assert!((4 << 20..10 << 20).contains(&bytes), "{bytes}");
}

#[derive(Clone, Copy, PartialEq)]
enum Faulty {
    Not,
    Examining,
    Drawing,
}

impl VideoFilter for Faulty {
    type Findings = ();

    fn examine(&self, _: &RgbFrame) -> Result<(), EndpointError> {
        if *self == Self::Examining { Err("it cannot see".into()) } else { Ok(()) }
    }

    fn draw(&self, _: &mut VideoFrame, (): &()) -> Result<(), EndpointError> {
        assert!(*self != Self::Drawing, "it cannot draw");
        Ok(())
    }
}

#[tokio::test]
async fn a_failure_of_the_filter_is_the_endpoints_and_the_room_goes_on() {
    for (vision, cause) in [
        (Vision::with_set_up(|| Err("it has no model".into())), "it has no model"),
        (Vision::with_set_up(|| panic!("it cannot start")), "it cannot start"),
        (Vision::new(Faulty::Examining), "it cannot see"),
        (Vision::new(Faulty::Drawing), "it cannot draw"),
    ] {
        let (engine, probe) = (Engine::offline(), Probe::new());
        engine.add_endpoint("probe", probe.clone()).unwrap();
        let vision = engine.add_endpoint("vision", vision).unwrap();
        let source = Synthetic::new().video().lasting(Duration::from_secs(1));
        engine.add_endpoint("file", source).unwrap();
        engine.start();
        let outcome = soon(vision.ended()).await;
        assert!(matches!(&outcome, Outcome::Crashed(why) if why.contains(cause)), "{outcome:?}");
        assert_eq!(soon(probe.ended(Kind::Video)).await.frames(), 30);
    }
}

#[tokio::test]
async fn video_that_cannot_be_decoded_is_named_and_other_video_goes_on() {
    let engine = Engine::offline();
    let after = Probe::new().selection(Selection::endpoints(["vision"]));
    engine.add_endpoint("after", after.clone()).unwrap();
    let mut vision = engine.add_endpoint("vision", Vision::new(Faulty::Not)).unwrap();
    let publisher = join(&engine, "garbled").await;
    let garbled = publisher.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap();
    engine.start();
    // A keyframe that says its first partition is larger than all of it.
    let payload = b"\x10\x10\xff\xff\x9d\x01\x2a\x20\0\x20\0\0\0\0\0";
    let mut packet = Packet::new(&payload[..], 0, 0, RoomTime::ZERO);
    packet.keyframe = true;
    garbled.write(packet).unwrap();
    drop(garbled);
    let reason = loop {
        if let Notice::Failed { reason, .. } = soon(vision.next_notice()).await.unwrap() {
            break reason;
        }
    };
    assert!(reason.starts_with("the VP8 of \"garbled\" cannot be filtered: undecod"), "{reason}");

    engine.add_endpoint("file", Synthetic::new().video().lasting(Duration::from_secs(1))).unwrap();
    soon(after.wait_for(|reading| reading.frames() == 30)).await;
}
