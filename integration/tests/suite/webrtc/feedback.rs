//! Repair, keyframe requests and reception reports, towards publishers and from viewers.

use std::time::Instant;

use tympan::{Codec, Kind};
use tympan_integration::rtc::{Client, Clip, Fate, Offer, Packet};

use super::{Call, Room, assert_unbroken, catches_up, long_group, lose_one_video_packet};

/// Of the next hundred video packets, these meet `fate`: single ones and a burst.
fn some_video(fate: Fate) -> impl FnMut(&Packet) -> Fate {
    let mut count = 0;
    move |packet| {
        let counts = packet.kind == Kind::Video && packet.original;
        count += u32::from(counts);
        if counts && [5, 26, 27, 28, 60, 91].contains(&count) { fate } else { Fate::Delivered }
    }
}

/// Has `lossy` lose packets, and asserts that `viewer` misses nothing.
async fn assert_repaired(
    publisher: &Client,
    viewer: &Client,
    clip: &Clip,
    lossy: &Client,
    fate: Fate,
) {
    let before = catches_up(viewer, publisher, clip).await;
    lossy.set_fate(some_video(fate));
    lossy.until("the losses", |log| log.lost.len() == 6).await;
    catches_up(viewer, publisher, clip).await;

    let played = viewer.plays(clip, 1).await;
    assert_unbroken(&played[before - 1..], publisher, clip);
    clip.assert_decodes(&played).await;
}

#[track_caller]
fn assert_losses_were_nacked(publisher: &Client) {
    let log = publisher.log();
    let nacked = |packet: &Packet| log.nacked.contains(&packet.sequence);
    assert!(log.lost.iter().all(nacked), "lost {:?}, NACKed {:?}", log.lost, log.nacked);
}

#[tokio::test]
async fn what_a_viewer_loses_is_sent_again_without_troubling_the_publisher() {
    let Call { publisher, viewer, video, .. } = &Call::start().await;
    assert_repaired(publisher, viewer, video, viewer, Fate::Lost).await;
    assert_eq!(publisher.log().nacked, [0; 0]);
}

#[tokio::test]
async fn what_a_publisher_loses_is_asked_for_and_reaches_the_viewer() {
    let Call { publisher, viewer, video, .. } = &Call::start().await;
    assert_repaired(publisher, viewer, video, publisher, Fate::Lost).await;
    assert_losses_were_nacked(publisher);
}

#[tokio::test]
async fn a_publisher_without_rtx_is_sent_nacks_and_its_plain_repeats_are_taken() {
    let clip = Clip::of(Codec::H264).await;
    let room = Room::open().await;
    let viewer = Client::view(&room.whep).await;
    let offer = Offer::sending([Codec::H264]).without_rtx();
    let publisher = Client::connect(&room.whip, offer, [clip.track()]).await;
    assert_repaired(&publisher, &viewer, &clip, &publisher, Fate::LostUntilNacked).await;
    assert_losses_were_nacked(&publisher);
}

#[tokio::test]
async fn a_publisher_whose_first_keyframe_is_lost_is_asked_for_another() {
    let clip = long_group(500).await;
    let room = Room::open().await;
    let viewer = Client::view(&room.whep).await;
    let publisher = Client::publish(&room.whip, [clip.track().held()]).await;
    let mut first = None;
    publisher.set_fate(move |packet| {
        match *first.get_or_insert(packet.timestamp) == packet.timestamp {
            true => Fate::Lost,
            false => Fate::Delivered,
        }
    });
    publisher.release(Kind::Video);

    let played = viewer.plays(&clip, 10).await;
    assert!(publisher.log().keyframe_requests > 0);
    clip.assert_decodes(&played).await;
}

#[tokio::test]
async fn a_viewers_keyframe_requests_reach_the_publisher_but_not_as_a_flood() {
    let clip = long_group(500).await;
    let room = Room::open().await;
    let viewer = Client::view(&room.whep).await;
    let start = Instant::now();
    let publisher = Client::publish(&room.whip, [clip.track()]).await;
    catches_up(&viewer, &publisher, &clip).await;

    let (keyframes, requests) = (viewer.log().keyframes(), publisher.log().keyframe_requests);
    let asks_until_answered_twice = viewer.until("two keyframes", |log| {
        viewer.request_keyframe();
        log.keyframes() >= keyframes + 2
    });
    asks_until_answered_twice.await;
    let total = publisher.log().keyframe_requests;
    assert!(total >= requests + 2, "{total} requests");
    assert!(
        total as u128 <= 1 + start.elapsed().as_millis() / 500,
        "{total} in {:?}",
        start.elapsed()
    );
}

#[tokio::test]
async fn a_publisher_gets_reception_reports_and_congestion_feedback() {
    let call = Call::start().await;
    let log = call.publisher.log();
    let sources = [Kind::Audio, Kind::Video].map(|kind| log.packets_of(kind).next().unwrap().ssrc);
    call.publisher.until("congestion feedback", |log| log.congestion_reports >= 5).await;
    call.publisher
        .until("reports", |log| sources.iter().all(|ssrc| log.reported_sources.contains(ssrc)))
        .await;
}

#[tokio::test]
async fn a_viewer_without_rtx_gets_a_keyframe_after_a_loss() {
    let clip = long_group(500).await;
    let room = Room::open().await;
    let viewer =
        Client::connect(&room.whep, Offer::receiving([Codec::H264]).without_rtx(), []).await;
    let publisher = Client::publish(&room.whip, [clip.track()]).await;
    catches_up(&viewer, &publisher, &clip).await;
    let requests = publisher.log().keyframe_requests;
    lose_one_video_packet(&viewer).await;
    catches_up(&viewer, &publisher, &clip).await;
    assert!(publisher.log().keyframe_requests > requests);
    clip.assert_decodes(&viewer.plays(&clip, 1).await).await;
}
