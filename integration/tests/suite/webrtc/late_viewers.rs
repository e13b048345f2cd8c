//! Viewers who come in the middle of a group, and publishers who will not help them.

use tympan::{Codec, Kind};
use tympan_integration::rtc::{Client, Clip, Offer, Recipe};

use super::{Room, assert_unbroken, catches_up, long_group, lose_one_video_packet};

/// Publishes as OBS does: with no RTX, and deaf to keyframe requests.
async fn publish_like_obs(room: &Room, video: &Clip, audio: &Clip) -> Client {
    let offer = Offer::sending([Codec::H264, Codec::Opus]).without_rtx().without_extensions();
    Client::connect(&room.whip, offer, [video.track().ignoring_keyframe_requests(), audio.track()])
        .await
}

#[tokio::test]
async fn a_small_group_is_replayed_whole_and_squeezed_in_time() {
    let (video, audio) = (long_group(100).await, Clip::of(Codec::Opus).await);
    let room = Room::open().await;
    let publisher = publish_like_obs(&room, &video, &audio).await;
    let past = publisher.plays(&video, 30).await.len();

    let viewer = Client::view(&room.whep).await;
    catches_up(&viewer, &publisher, &video).await;
    let played = viewer.plays(&video, 15).await;
    assert_eq!(publisher.log().keyframes(), 1);
    assert_eq!(video.numbers(&played), Vec::from_iter(0..played.len()));

    let steps: Vec<_> = played.windows(2).map(|pair| pair[1].ticks_since(&pair[0])).collect();
    assert!(steps.iter().all(|step| *step > 0), "{steps:?}");
    assert!(steps[..past - 5].iter().sum::<i32>() < 90_000 / 4, "{steps:?}");
    assert!(steps.last().unwrap().abs_diff(3_000) < 300, "{steps:?}");
    video.assert_decodes(&played).await;
}

#[tokio::test]
async fn of_a_large_group_the_keyframe_is_shown_until_the_next() {
    let (video, audio) = (long_group(2_000).await, Clip::of(Codec::Opus).await);
    let room = Room::open().await;
    let publisher = publish_like_obs(&room, &video, &audio).await;
    publisher.plays(&video, 75).await;

    let viewer = Client::view(&room.whep).await;
    viewer.set_bottleneck(Some(5_000_000));
    viewer.plays(&audio, 25).await;
    let log = viewer.until("a picture", |log| log.keyframes() > 0).await;
    assert_eq!(publisher.log().keyframes(), 1);
    assert_eq!(video.numbers(log.frames_of(Kind::Video)), [0]);

    viewer.set_bottleneck(None);
    publisher.send_keyframe();
    let played = viewer.plays(&video, 15).await;
    assert_eq!(video.numbers(&played[..3]), [0, 600, 601]);
    assert!(played[1].ticks_since(&played[0]) > 0);
    video.assert_decodes(&played).await;
}

#[tokio::test]
async fn a_publisher_that_listens_is_asked_for_a_keyframe_when_its_group_is_large() {
    let video = long_group(2_000).await;
    let room = Room::open().await;
    let publisher = Client::publish(&room.whip, [video.track()]).await;
    publisher.plays(&video, 75).await;

    let viewer = Client::view(&room.whep).await;
    catches_up(&viewer, &publisher, &video).await;
    assert!(publisher.log().keyframe_requests > 0);
    video.assert_decodes(&viewer.plays(&video, 1).await).await;
}

#[tokio::test]
async fn a_loss_that_the_publisher_never_repairs_costs_only_the_rest_of_the_group() {
    let video = Recipe { group: 120, ..Recipe::new(Codec::H264) }.make().await;
    let audio = Clip::of(Codec::Opus).await;
    let room = Room::open().await;
    let viewer = Client::view(&room.whep).await;
    let publisher = publish_like_obs(&room, &video, &audio).await;
    viewer.plays(&video, 30).await;

    let lost = lose_one_video_packet(&publisher).await;
    // This one comes after the loss, and is owed the damaged group's keyframe all the same.
    let late = Client::view(&room.whep).await;
    let sent_before_joining = publisher.log().played(&video).count();
    catches_up(&viewer, &publisher, &video).await;
    catches_up(&late, &publisher, &video).await;

    let sent = publisher.log();
    let damaged = video
        .number_of(sent.played(&video).find(|frame| frame.timestamp == lost.timestamp).unwrap())
        .unwrap();
    let next_keyframe = (damaged + 1).next_multiple_of(120);
    assert!(video.numbers(late.log().played(&video))[0] <= sent_before_joining);
    for viewer in [viewer, late] {
        let played = viewer.plays(&video, 1).await;
        let resumed = video.numbers(&played).iter().position(|number| *number == next_keyframe);
        assert_unbroken(&played[resumed.expect("the next keyframe")..], &publisher, &video);
        video.assert_decodes(&played).await;
    }
}
