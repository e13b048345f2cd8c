//! Subscriptions that keep to the largest variant.

use tokio::time::{sleep, timeout};
use tympan_engine::{
    Codec, Context, Format, Item, Pause, Subscription, TrackReader, TrackWriter, VariantId,
};

use crate::support::{SECOND, pair, read, video, write};

fn set_width(writer: &TrackWriter, width: u32) {
    writer.set_format(Format::video(Codec::Vp8).with_size(width, width)).unwrap();
}

fn layers(publisher: &Context) -> [TrackWriter; 2] {
    publisher.publish_variants(video(), ["a", "b"]).unwrap().try_into().unwrap()
}

fn largest(subscriber: &Context, writer: &TrackWriter) -> TrackReader {
    subscriber.subscribe_with(writer.track().id(), Subscription::new().largest_variant()).unwrap()
}

#[tokio::test(start_paused = true)]
async fn it_begins_with_the_largest_and_follows_as_that_stops_and_starts() {
    let (_engine, publisher, subscriber) = pair().await;
    let [low, high] = layers(&publisher);
    set_width(&low, 160);
    set_width(&high, 640);
    write(&high, 0..2, 2);
    let mut reader = largest(&subscriber, &low);
    assert_eq!(read(&mut reader), "Format(640) 0 1");
    assert!(!low.is_read());

    high.pause(Pause::Inactive).unwrap();
    assert_eq!(read(&mut reader), "Paused(Inactive)");
    write(&low, 3..6, 2);
    assert_eq!(read(&mut reader), "Switched(VariantId(0)) Format(160) Resumed 4 5");

    write(&high, 7..8, 2);
    assert_eq!(read(&mut reader), "");
    write(&high, 8..10, 2);
    assert_eq!(read(&mut reader), "Switched(VariantId(1)) Format(640) 8 9");
    assert!(!low.is_read());
}

#[tokio::test(start_paused = true)]
async fn a_layer_of_unknown_size_is_read_until_its_size_is_known() {
    let (_engine, publisher, subscriber) = pair().await;
    let [first, other] = layers(&publisher);
    set_width(&first, 640);
    other.pause(Pause::Unread).unwrap();
    let mut reader = largest(&subscriber, &first);
    read(&mut reader);
    assert!(other.is_read());

    set_width(&other, 160);
    read(&mut reader);
    assert_eq!((reader.variant(), other.is_read()), (VariantId(0), false));
}

#[tokio::test(start_paused = true)]
async fn a_waiting_reader_wakes_when_only_a_smaller_layer_is_unmuted() {
    let (_engine, publisher, subscriber) = pair().await;
    let [low, high] = layers(&publisher);
    set_width(&low, 160);
    set_width(&high, 640);
    let mut reader = largest(&subscriber, &low);
    low.pause(Pause::Muted).unwrap();
    high.pause(Pause::Muted).unwrap();
    read(&mut reader);

    let next = tokio::spawn(async move { reader.next().await });
    for sequence in 0..3 {
        sleep(SECOND).await;
        write(&low, sequence..sequence + 1, 1);
    }
    let item = timeout(SECOND, next).await.unwrap().unwrap();
    assert_eq!(item, Some(Item::Switched(VariantId(0))));
}

#[tokio::test(start_paused = true)]
async fn selecting_a_variant_ends_the_following() {
    let (_engine, publisher, subscriber) = pair().await;
    let [low, high] = layers(&publisher);
    set_width(&low, 160);
    set_width(&high, 640);
    let mut reader = largest(&subscriber, &low);
    reader.select_variant(VariantId(0)).unwrap();
    for group in [0..2, 2..4] {
        write(&low, group.clone(), 2);
        write(&high, group, 2);
        read(&mut reader);
        assert_eq!((reader.variant(), high.is_read()), (VariantId(0), false));
    }
}
