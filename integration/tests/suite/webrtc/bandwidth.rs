//! Fast streams, slow viewers, and viewers who must not notice each other.

use tympan::{Codec, Kind};
use tympan_integration::rtc::{Client, Log, Offer};

use super::{Call, Room, assert_unbroken, catches_up, long_group};

#[tokio::test]
async fn a_waiting_viewer_gets_all_of_a_stream_far_above_the_first_estimate() {
    let clip = long_group(6_000).await;
    let room = Room::open().await;
    let all_extensions = Offer::receiving([Codec::H264]);
    let mut viewers = Vec::new();
    for offer in [all_extensions.clone(), all_extensions.without_extensions()] {
        viewers.push(Client::connect(&room.whep, offer, []).await);
    }
    // With no keyframe to come, a frame that is dropped ends the picture.
    let publisher = Client::publish(&room.whip, [clip.track().ignoring_keyframe_requests()]).await;
    publisher.plays(&clip, 90).await;
    for viewer in viewers {
        catches_up(&viewer, &publisher, &clip).await;
        let played = viewer.plays(&clip, 1).await;
        assert_eq!(clip.numbers(&played), Vec::from_iter(0..played.len()));
    }
}

#[tokio::test]
async fn a_viewer_short_of_bandwidth_disturbs_nobody_and_recovers() {
    let Call { publisher, viewer, video, audio, room } = &Call::start().await;
    let before = viewer.log().played(video).count();
    let narrow = Client::view(&room.whep).await;
    narrow.set_bottleneck(Some(200_000));
    narrow.plays(audio, 150).await;
    let unhindered = &viewer.plays(video, 1).await[before..];
    assert_unbroken(unhindered, publisher, video);
    assert!(narrow.log().frames_of(Kind::Video).count() < unhindered.len(), "{:?}", narrow.log());

    narrow.set_bottleneck(None);
    let is_live_and_whole = |log: &Log| {
        let played = video.numbers(log.played(video).rev().take(30));
        let sent = video.numbers(publisher.log().played(video).rev().take(45));
        sent.windows(30).any(|run| run == played)
    };
    narrow.until("a whole second of live video", is_live_and_whole).await;
}

#[tokio::test]
async fn viewers_come_and_go_without_the_others_missing_a_frame() {
    let Call { publisher, viewer, video, audio, room } = &Call::start().await;
    let before = [video, audio].map(|clip| viewer.log().played(clip).count());
    let visit = async |leaves_politely: bool| {
        let visitor = Client::view(&room.whep).await;
        visitor.plays(video, 3).await;
        if leaves_politely {
            visitor.leave().await;
        }
    };
    for _ in 0..3 {
        futures::future::join_all([true, true, true, false].map(visit)).await;
    }
    for (clip, before) in [video, audio].into_iter().zip(before) {
        assert_unbroken(&viewer.plays(clip, 5).await[before..], publisher, clip);
    }
}
