//! What a reader gets in a live room.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::advance;
use tympan_engine::{
    Codec, Context, Feedback, Format, Item, Pause, Start, Subscription, TrackReader, TrackWriter,
    VariantId,
};

use crate::support::*;

fn subscribe(room: &Context, writer: &TrackWriter, start: Start) -> TrackReader {
    room.subscribe_with(writer.track().id(), Subscription::new().start(start)).unwrap()
}

fn wide(width: u32) -> Format {
    Format::video(Codec::Vp8).with_size(width, 90)
}

#[tokio::test(start_paused = true)]
async fn changes_arrive_in_order_with_the_media_and_only_once() {
    let (_engine, publisher, subscriber) = pair().await;
    let writer = publisher.publish(audio()).unwrap();
    let mut reader = subscribe(&subscriber, &writer, Start::Recent);
    writer.write(frame(0)).unwrap();
    writer.set_speaking(true).unwrap();
    writer.set_speaking(true).unwrap();
    writer.write(frame(2)).unwrap();
    writer.write(frame(1)).unwrap();
    writer.pause(Pause::Muted).unwrap();
    let mut late = subscribe(&subscriber, &writer, Start::Recent);
    writer.discontinuity().unwrap();
    writer.write(frame(3)).unwrap();
    drop(writer);

    let all = "Format(0) 0 Speaking(true) 2 1 Paused(Muted) Discontinuity Resumed 3";
    assert_eq!(read(&mut reader), all);
    assert_eq!(read(&mut late), "Format(0) Paused(Muted) Speaking(true) Discontinuity Resumed 3");
    assert_eq!(reader.next().await, None);
}

#[tokio::test(start_paused = true)]
async fn a_late_reader_starts_at_the_newest_keyframe_in_its_format() {
    let (_engine, publisher, subscriber) = pair().await;
    let mut writer = publisher.publish(video()).unwrap();
    write(&writer, 0..3, 3);
    writer.set_format(wide(160)).unwrap();
    write(&writer, 3..5, 3);

    assert_eq!(read(&mut subscribe(&subscriber, &writer, Start::Recent)), "Format(160) 3 4");
    let mut oldest = subscribe(&subscriber, &writer, Start::Oldest);
    assert_eq!(read(&mut oldest), "Format(0) 0 1 2 Format(160) 3 4");
    assert_eq!(feedback(&mut writer), [Feedback::Read], "no keyframe is needed");

    let mut next = subscribe(&subscriber, &writer, Start::Next);
    assert_eq!(feedback(&mut writer), [Feedback::KeyframeWanted]);
    write(&writer, 5..8, 3);
    assert_eq!(read(&mut next), "Format(160) 6 7");
}

#[tokio::test(start_paused = true)]
async fn a_long_group_is_kept_up_to_the_byte_cap() {
    let (_engine, publisher, subscriber) = pair().await;
    let mut writer = publisher.publish(video()).unwrap();
    write(&writer, 0..6_000, u64::MAX);
    assert_eq!(drain(&mut subscribe(&subscriber, &writer, Start::Recent)).len(), 1 + 6_000);

    write(&writer, 6_000..9_000, u64::MAX);
    let mut reader = subscribe(&subscriber, &writer, Start::Recent);
    assert_eq!(read(&mut reader), "Format(0)");
    assert_eq!(feedback(&mut writer), [Feedback::Read, Feedback::KeyframeWanted]);
}

#[tokio::test(start_paused = true)]
async fn packets_that_overtook_their_keyframe_follow_it() {
    let (_engine, publisher, subscriber) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    for packet in [frame(8), frame(11), frame(12), keyframe(10), frame(9), frame(13), keyframe(5)] {
        writer.write(packet).unwrap();
    }
    assert_eq!(read(&mut subscribe(&subscriber, &writer, Start::Recent)), "Format(0) 10 11 12 13");
}

#[tokio::test(start_paused = true)]
async fn whoever_joins_after_a_mute_gets_nothing_from_before_it() {
    let (_engine, publisher, subscriber) = pair().await;
    for spec in [video(), audio()] {
        let writer = publisher.publish(spec).unwrap();
        write(&writer, 0..5, 10);
        writer.pause(Pause::Muted).unwrap();
        for start in [Start::Recent, Start::Oldest] {
            assert_eq!(
                read(&mut subscribe(&subscriber, &writer, start)),
                "Format(0) Paused(Muted)"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_stops_for_a_minute_costs_no_memory_and_resumes_at_a_keyframe() {
    let (_engine, publisher, subscriber) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    let mut stalled = subscribe(&subscriber, &writer, Start::Recent);
    let mut steady = subscribe(&subscriber, &writer, Start::Recent);
    write(&writer, 0..10, 200);
    drain(&mut stalled);
    drain(&mut steady);

    // Each packet in the buffer holds one reference.
    let payload = Arc::<[u8]>::from([0; 1_000]);
    for sequence in 10..6_002 {
        let mut packet = if sequence % 200 == 0 { keyframe(sequence) } else { frame(sequence) };
        packet.payload = Bytes::from_owner(payload.clone());
        if sequence == 3_000 {
            writer.set_format(wide(320)).unwrap();
        }
        writer.write(packet).unwrap();
        assert!(read(&mut steady).ends_with(&sequence.to_string()));
        let most = if sequence < 1_100 { 1_002 } else { 202 };
        assert!(Arc::strong_count(&payload) <= most, "at {sequence}");
    }
    assert_eq!(read(&mut stalled), "Format(320) Missed(5990) 6000 6001");
}

#[tokio::test(start_paused = true)]
async fn an_ended_track_frees_its_media_though_its_handle_is_kept() {
    let (_engine, publisher, _) = pair().await;
    let (writer, payload) = (publisher.publish(video()).unwrap(), Arc::<[u8]>::from([0; 9]));
    let (_track, mut packet) = (writer.track().clone(), keyframe(0));
    packet.payload = Bytes::from_owner(payload.clone());
    writer.write(packet).unwrap();
    drop(writer);
    assert_eq!(Arc::strong_count(&payload), 1);
}

#[tokio::test(start_paused = true)]
async fn a_reader_changes_variant_at_a_keyframe() {
    let (_engine, publisher, subscriber) = pair().await;
    let mut writers = publisher.publish_variants(video(), ["low", "high"]).unwrap();
    let (mut high, low) = (writers.remove(1), writers.remove(0));
    high.set_format(wide(640)).unwrap();
    let mut reader = subscribe(&subscriber, &low, Start::Recent);
    write(&low, 0..2, 100);
    write(&high, 0..2, 4);
    assert!(reader.select_variant(VariantId(2)).is_err());
    reader.select_variant(VariantId(1)).unwrap();
    assert_eq!(feedback(&mut high), [Feedback::Read, Feedback::KeyframeWanted]);
    write(&low, 2..6, 100);
    write(&high, 2..6, 4);

    assert_eq!(read(&mut reader), "Format(0) 0 1 2 3 Switched(VariantId(1)) Format(640) 4 5");
    assert_eq!((reader.variant(), low.is_read()), (VariantId(1), false));
    drop(high);
    assert_eq!(read(&mut reader), "Paused(Inactive)", "the track lasts until its last writer goes");
}

#[tokio::test(start_paused = true)]
async fn keyframe_requests_are_merged_spaced_and_repeated() {
    let (_engine, publisher, subscriber) = pair().await;
    let mut writer = publisher.publish(video()).unwrap();
    let readers = [(); 3].map(|()| subscribe(&subscriber, &writer, Start::Recent));
    let mut asked_at = Vec::new();
    for tenth in 0..30 {
        // The publisher answers the first request alone, and the readers ask until 0.3 s.
        writer.write(if tenth == 1 { keyframe(tenth) } else { frame(tenth) }).unwrap();
        readers.iter().filter(|_| tenth <= 3).for_each(TrackReader::request_keyframe);
        let requests = feedback(&mut writer).into_iter().filter(|f| *f == Feedback::KeyframeWanted);
        asked_at.extend(requests.map(|_| tenth));
        advance(Duration::from_millis(100)).await;
    }
    assert_eq!(asked_at, [0, 5, 15, 25]);
}

#[tokio::test(start_paused = true)]
async fn a_variant_tells_its_bitrate() {
    let (_engine, publisher, _) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    write(&writer, 0..10, 50);
    assert_eq!(writer.track().variants()[0].bitrate(), 0);
    write(&writer, 10..1_000, 50);
    assert_eq!(writer.track().variants()[0].bitrate(), 800_000);
}

#[tokio::test(start_paused = true)]
async fn a_bitrate_is_told_by_temporal_layer_and_outlasts_a_pause() {
    let (_engine, publisher, _) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    let variant = &writer.track().variants()[0];
    for sequence in (0..1_000).chain(5_000..5_100) {
        if sequence == 5_000 {
            writer.pause(Pause::Muted).unwrap();
        }
        let mut packet = frame(sequence);
        packet.temporal_layer = [0, 2, 1, 2][sequence as usize % 4];
        writer.write(packet).unwrap();
        if sequence >= 999 {
            let rates = [0, 1, 2].map(|layer| variant.bitrate_up_to(layer));
            let expected = [200_000, 400_000, 800_000];
            assert!(rates.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= 8_000), "{rates:?}");
        }
    }
}

#[tokio::test]
async fn plain_threads_write_and_read() {
    let (_engine, publisher, subscriber) = pair().await;
    let writer = publisher.publish(video()).unwrap();
    let mut reader = subscribe(&subscriber, &writer, Start::Recent);
    let reading = std::thread::spawn(move || {
        let items = std::iter::from_fn(|| futures::executor::block_on(reader.next()));
        items.filter(|item| matches!(item, Item::Media(_))).count()
    });
    std::thread::spawn(move || write(&writer, 0..900, 30));
    assert_eq!(reading.join().unwrap(), 900);
}

/// Whatever the writer and however slow the reader, each packet is read or counted as missed, and
/// video goes on with a keyframe.
#[tokio::test(start_paused = true)]
async fn every_packet_is_read_or_reported_missed() {
    let (_engine, publisher, subscriber) = pair().await;
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let is_video = random.bool();
        let writer = publisher.publish(if is_video { video() } else { audio() }).unwrap();
        let mut reader = subscribe(&subscriber, &writer, Start::Recent);
        let (group, mut written, mut items) = (random.u64(1..12_000), 0, Vec::new());
        for _ in 0..6 {
            let burst = random.u64(..3_000);
            write(&writer, written..written + burst, group);
            written += burst;
            if random.bool() {
                items.extend(drain(&mut reader));
            }
        }
        drop(writer);
        items.extend(drain(&mut reader));

        let (mut expected, mut needs_keyframe) = (0, is_video);
        for item in items {
            match item {
                Item::Missed(count) => (expected, needs_keyframe) = (expected + count, is_video),
                Item::Media(packet) => {
                    assert_eq!(packet.sequence, expected, "seed {seed}");
                    assert!(packet.keyframe || !needs_keyframe, "seed {seed}");
                    (expected, needs_keyframe) = (expected + 1, false);
                }
                _ => {}
            }
        }
        assert_eq!(expected, written, "seed {seed}");
    }
}
