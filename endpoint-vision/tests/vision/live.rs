//! Live rooms: the video never waits for the filter.

use std::sync::mpsc;
use std::time::Duration;

use serde_json::json;
use tokio::time::sleep;
use tympan_endpoint_vision::{Notice, RgbFrame, VideoFilter, VideoFrame, Vision};
use tympan_engine::testing::{Synthetic, join};
use tympan_engine::{
    Codec, Context, EndpointError, Engine, Format, Handle, Item, Kind, Outcome, Pause, RoomTime,
    Selection, TrackSpec,
};
use tympan_media::{VideoReader, VideoWriter};

use crate::rig::{Stamp, camera, examined, numbered, numbers, result, soon, watch};

const FRAME: Duration = Duration::from_millis(40);

/// Its clock is paused, and moves only while the filter is idle or when it is pushed.
struct Room {
    engine: Engine,
    vision: Handle<Vision<Stamp>>,
    camera: VideoWriter,
    viewer: Context,
    publisher: Context,
}

impl Room {
    async fn with(vision: Vision<Stamp>) -> Self {
        let engine = Engine::new();
        let vision = engine.add_endpoint("vision", vision).unwrap();
        let (publisher, viewer) = (join(&engine, "camera").await, join(&engine, "viewer").await);
        Self { engine, vision, camera: camera(&publisher), viewer, publisher }
    }

    async fn send(&mut self, number: u8) -> RoomTime {
        tokio::time::advance(FRAME).await;
        let time = self.engine.clock().now();
        self.camera.send(numbered(number, time)).await.unwrap();
        time
    }
}

async fn shown(result: &mut VideoReader) -> (RoomTime, (u8, u8)) {
    let frame = soon(result.next_frame()).await.unwrap().unwrap();
    (frame.time(), numbers(&frame))
}

#[tokio::test(start_paused = true)]
async fn every_frame_goes_out_on_time_while_the_filter_takes_the_newest_that_it_can() {
    let (stamp, mut gate) = Stamp::gated();
    let mut room = Room::with(Vision::new(stamp)).await;
    let mut result = watch(&mut room.viewer).await;
    room.send(0).await;
    assert_eq!(gate.begun().await, 0);
    gate.finish();
    examined(&mut room.vision).await;
    // The frame before the first findings is not shown.
    let mut time = room.send(1).await;
    assert_eq!(shown(&mut result).await, (time, (1, 0)));

    for (found, busy_with) in [(0, 1), (1, 7)] {
        assert_eq!(gate.begun().await, busy_with);
        let time_of_examined = time;
        for number in busy_with + 1..=busy_with + 6 {
            time = room.send(number).await;
            assert_eq!(shown(&mut result).await, (time, (number, found)));
        }
        gate.finish();
        assert_eq!(examined(&mut room.vision).await, (time_of_examined, busy_with));
    }
    assert_eq!(gate.begun().await, 13);
}

#[tokio::test(start_paused = true)]
async fn videos_take_turns_at_the_filter() {
    let (stamp, mut gate) = Stamp::gated();
    let mut room = Room::with(Vision::new(stamp)).await;
    let mut first = watch(&mut room.viewer).await;
    let mut other = camera(&room.publisher);
    let mut second = watch(&mut room.viewer).await;
    room.send(0).await;
    assert_eq!(gate.begun().await, 0);
    gate.finish();
    examined(&mut room.vision).await;
    other.send(numbered(10, room.engine.clock().now())).await.unwrap();
    assert_eq!(gate.begun().await, 10);
    gate.finish();
    examined(&mut room.vision).await;

    let mut turns = Vec::new();
    for round in 1..=4 {
        let time = room.send(round).await;
        shown(&mut first).await;
        other.send(numbered(10 + round, time)).await.unwrap();
        shown(&mut second).await;
        if round > 1 {
            gate.finish();
        }
        turns.push(gate.begun().await);
    }
    assert_eq!(turns, [1, 12, 3, 14]);
}

#[tokio::test(start_paused = true)]
async fn a_still_picture_is_shown_with_its_findings_and_a_muted_one_is_not() {
    let mut room = Room::with(Vision::new(Stamp::default())).await;
    let track = result(&mut room.viewer, Kind::Video).await;
    room.send(5).await;
    // The application hears of findings though nobody watches.
    assert_eq!(examined(&mut room.vision).await.1, 5);
    sleep(Duration::from_secs(3)).await;
    assert_eq!(track.variants()[0].paused(), Some(Pause::Unread));

    let watch = |viewer: &Context| VideoReader::new(viewer.subscribe(track.id()).unwrap()).unwrap();
    let mut result = watch(&room.viewer);
    assert_eq!(shown(&mut result).await.1, (5, 5));
    room.send(9).await;
    assert_eq!([shown(&mut result).await.1, shown(&mut result).await.1], [(9, 5), (9, 9)]);

    room.camera.writer().pause(Pause::Muted).unwrap();
    assert_eq!(soon(result.next()).await, Ok(Some(Item::Paused(Pause::Muted))));
    let mut late = watch(&room.viewer);
    assert!(tokio::time::timeout(Duration::from_secs(5), late.next_frame()).await.is_err());
    room.send(2).await;
    assert_eq!(shown(&mut late).await.1.0, 2);
}

#[tokio::test]
async fn a_slow_set_up_holds_up_neither_the_room_nor_removal() {
    let (finish, wait) = mpsc::channel::<()>();
    let slow = move || wait.recv().map(|()| Stamp::default()).map_err(Into::into);
    // This test has one thread for the whole engine.
    let mut room = Room::with(Vision::with_set_up(slow)).await;
    result(&mut room.viewer, Kind::Video).await;
    room.engine.remove_endpoint("vision").unwrap();
    assert_eq!(room.vision.ended().await, Outcome::Finished);
    assert_eq!(room.vision.next_notice().await, None::<Notice<u8>>);
    drop(finish);
}

#[tokio::test(start_paused = true)]
async fn results_keep_their_sources_apart_and_never_loop() {
    let engine = Engine::new();
    for (id, other) in [("one", "two"), ("two", "one")] {
        let vision = Vision::new(Stamp::default()).selection(Selection::endpoints(["ann", other]));
        engine.add_endpoint(id, vision).unwrap();
    }
    let (ann, bob) = (join(&engine, "ann").await, join(&engine, "bob").await);
    let screen = ann.publish(TrackSpec::new(Format::video(Codec::Vp8)).stream("screen")).unwrap();
    let _unselected = camera(&bob);
    sleep(FRAME).await;
    screen.set_metadata(json!("slides"));
    sleep(FRAME).await;

    let results = engine.tracks().into_iter().filter(|track| track.is_derived());
    let describe = |track: tympan_engine::Track| {
        format!("{} {} {}", track.origin(), track.stream(), track.metadata().as_str().unwrap())
    };
    let mut results: Vec<_> = results.map(describe).collect();
    results.sort();
    let expected = [
        "one ann/screen slides",
        "one two/ann/screen slides",
        "two ann/screen slides",
        "two one/ann/screen slides",
    ];
    assert_eq!(results, expected);
    drop(screen);
    sleep(FRAME).await;
    assert_eq!(engine.tracks().len(), 1);
}

struct Width;

impl VideoFilter for Width {
    type Findings = u32;

    fn examine(&self, frame: &RgbFrame) -> Result<u32, EndpointError> {
        Ok(frame.width())
    }

    fn draw(&self, _: &mut VideoFrame, _: &u32) -> Result<(), EndpointError> {
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn of_simulcast_layers_the_largest_is_examined() {
    let engine = Engine::new();
    let mut vision = engine.add_endpoint("vision", Vision::new(Width)).unwrap();
    let layers = Synthetic::new().variants([(32, 32), (128, 64), (64, 48)]);
    engine.add_endpoint("camera", layers).unwrap();
    let mut widths = Vec::new();
    while widths.len() < 30 {
        if let Notice::Examined { findings, .. } = soon(vision.next_notice()).await.unwrap() {
            widths.push(*findings);
        }
    }
    assert_eq!(widths[20..], [128; 10]);
}
