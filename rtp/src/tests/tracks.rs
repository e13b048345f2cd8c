//! Readers, writers and ingests on an engine's tracks.

use std::iter;
use std::time::Duration;

use fastrand::Rng;
use futures::FutureExt;
use futures::executor::block_on;
use tokio::time::Instant;
use tympan_engine::testing::join;
use tympan_engine::{
    BoxedEndpoint, Codec, Context, Engine, Feedback, Format, Item, Outcome, Packet, TrackSpec,
    TrackWriter, WriteError,
};

use super::support::*;
use crate::{Frame, FrameError, FrameReader, FrameWriter, Ingest, SenderClock};

async fn track(engine: &Engine, format: Format) -> (Context, TrackWriter, FrameReader) {
    let room = join(engine, "both").await;
    let writer = room.publish(TrackSpec::new(format)).unwrap();
    let reader = FrameReader::new(room.subscribe(writer.track().id()).unwrap());
    (room, writer, reader)
}

async fn read_all(mut reader: FrameReader) -> Vec<Item<Frame>> {
    let mut items = Vec::new();
    while let Some(item) = reader.next().await {
        items.push(item);
    }
    items
}

#[tokio::test]
async fn units_travel_whole_only_in_an_offline_room_and_frames_come_out_the_same() {
    let mut rng = Rng::with_seed(4);
    let mut frames = noisy_h264(&mut rng, 2, 2);
    let unit = |header: u8, size: usize| [vec![header], vec![0x80; size - 1]].concat();
    // The largest that goes whole, one beyond it, and one with the type of a fragment.
    let units = [unit(0x41, Packet::MAX_OFFLINE_PAYLOAD), unit(0x41, 70_000), unit(28, 5_000)];
    frames[1].data = length_prefixed(&units.each_ref().map(Vec::as_slice));
    let mut outcomes = Vec::new();
    for (engine, largest) in
        [(Engine::new(), 1_200), (Engine::offline(), Packet::MAX_OFFLINE_PAYLOAD)]
    {
        let (room, writer, reader) = track(&engine, Format::video(Codec::H264)).await;
        let mut packets = room.subscribe(writer.track().id()).unwrap();
        let mut writer = FrameWriter::new(writer);
        engine.start();
        frames.iter().for_each(|frame| writer.write(frame).unwrap());
        drop(writer);
        let mut longest = 0;
        while let Some(item) = packets.next().await {
            longest = longest.max(item.into_media::<()>().map_or(0, |packet| packet.payload.len()));
        }
        assert!((largest - 20..=largest).contains(&longest), "{longest}");
        outcomes.push(media(&read_all(reader).await));
    }
    assert_eq!(outcomes[0], outcomes[1]);
    assert_eq!(outcomes[1][1].data, frames[1].data);
}

async fn next_frame(reader: &mut FrameReader) -> Frame {
    loop {
        if let Item::Media(frame) = reader.next().await.expect("the track should go on") {
            return frame;
        }
    }
}

fn write_speech(writer: &TrackWriter, sequences: impl IntoIterator<Item = i64>) {
    for index in sequences {
        writer.write(Packet::new(vec![0xfc], index as u64, index * 960, ms(index * 20))).unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn an_offline_room_carries_frames_exactly() {
    let engine = Engine::offline();
    let (_room, writer, reader) = track(&engine, Format::video(Codec::H264)).await;
    let mut sent = noisy_h264(&mut Rng::with_seed(1), 1_000, 50);
    for frame in &mut sent[1..] {
        *frame = frame.clone().with_decode_time(frame.time - frame.time % 7 * 9, 90_000);
    }
    engine.start();
    let write = async {
        let mut writer = FrameWriter::new(writer);
        for frame in &sent {
            writer.send(frame).await.unwrap();
        }
    };
    let ((), items) = tokio::join!(write, read_all(reader));
    assert!(media(&items) == sent);
    let first_frame = items.iter().position(|item| matches!(item, Item::Media(_))).unwrap();
    assert_eq!(formats(&items[..first_frame]).last().unwrap().width, 320);
    assert_eq!(formats(&items[first_frame..]), []);
}

#[tokio::test(start_paused = true)]
async fn an_offline_room_waits_for_a_packet_in_media_time() {
    let engine = Engine::offline();
    let (_room, writer, mut reader) = track(&engine, opus()).await;
    engine.start();
    write_speech(&writer, [0, 2, 3]);
    assert_eq!(next_frame(&mut reader).await.time, 0);
    assert!(tokio::time::timeout(Duration::from_secs(60), reader.next()).await.is_err());
    write_speech(&writer, 4..8);
    assert!(next_frame(&mut reader).await.after_loss);
}

#[tokio::test(start_paused = true)]
async fn a_gap_is_given_up_on_in_time_however_often_the_read_is_cancelled() {
    let engine = Engine::new();
    let (_room, writer, mut reader) = track(&engine, opus()).await;
    write_speech(&writer, [0, 2]);
    next_frame(&mut reader).await;
    let start = Instant::now();
    let item = loop {
        if let Ok(item) = tokio::time::timeout(Duration::from_millis(7), reader.next()).await {
            break item;
        }
    };
    assert!(matches!(item, Some(Item::Media(frame)) if frame.after_loss));
    assert_eq!(start.elapsed(), Duration::from_millis(100));
}

#[tokio::test]
async fn a_thread_without_a_runtime_gets_past_a_gap() {
    let engine = Engine::new();
    let (_room, writer, reader) = track(&engine, opus()).await;
    write_speech(&writer, [0, 2, 4]);
    let mut reader = reader.max_wait(Duration::from_millis(20));
    let thread = std::thread::spawn(move || [(); 3].map(|()| block_on(next_frame(&mut reader))));
    assert_eq!(thread.join().unwrap().map(|frame| frame.after_loss), [false, true, true]);
}

#[tokio::test(start_paused = true)]
async fn a_loss_reaches_the_publisher_as_a_request_for_a_keyframe() {
    let engine = Engine::new();
    let (_room, writer, mut reader) = track(&engine, Format::video(Codec::H264)).await;
    let mut ingest = Ingest::new(writer, &SenderClock::new());
    let sent = noisy_h264(&mut Rng::with_seed(1), 4, 3);
    let packets = packetize(&Format::video(Codec::H264), &sent);
    let send = |ingest: &mut Ingest, frame: usize| {
        let mut packets = packets.iter().filter(|packet| packet.time == sent[frame].time);
        packets.try_for_each(|packet| ingest.push(on_wire(packet, packet.room_time))).unwrap();
    };
    send(&mut ingest, 0);
    assert_eq!(next_frame(&mut reader).await.data, sent[0].data);
    let earlier = iter::from_fn(|| ingest.writer().feedback().now_or_never()?);
    assert_eq!(earlier.last(), Some(Feedback::Read));

    send(&mut ingest, 2);
    tokio::select! {
        item = reader.next() => panic!("{item:?} has no reference"),
        feedback = ingest.writer().feedback() => assert_eq!(feedback, Some(Feedback::KeyframeWanted)),
    }
    send(&mut ingest, 3);
    let frame = next_frame(&mut reader).await;
    assert!(frame.after_loss && frame.data == sent[3].data);
}

#[tokio::test(start_paused = true)]
async fn writing_to_a_track_that_has_ended_is_an_error() {
    let engine = Engine::new();
    let (_room, writer, _) = track(&engine, opus()).await;
    engine.shutdown(Duration::from_secs(1)).await;
    let written = FrameWriter::new(writer).write(&Frame::new(vec![0xfc], 0, ms(0)));
    assert_eq!(written, Err(FrameError::Write(WriteError::Ended)));
}

#[tokio::test]
async fn an_endpoint_that_learns_of_its_removal_from_a_write_has_finished() {
    let engine = Engine::new();
    let write = async |mut room: Context| {
        let writer = room.publish(TrackSpec::new(Format::audio(Codec::Pcm, 8_000, 1)))?;
        let mut writer = FrameWriter::new(writer);
        room.stopped().await;
        Ok(writer.write(&Frame::new(vec![0; 160], 0, room.clock().now()))?)
    };
    let endpoint = engine.add_endpoint("writer", BoxedEndpoint::from_fn(write)).unwrap();
    while engine.tracks().is_empty() {
        tokio::task::yield_now().await;
    }
    engine.remove_endpoint("writer").unwrap();
    assert_eq!(endpoint.ended().await, Outcome::Finished);
}
