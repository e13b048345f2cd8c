//! What a publisher sends is what a viewer decodes.

use tympan::testing::Synthetic;
use tympan::{Codec, Kind};
use tympan_integration::rtc::{Client, Clip, Offer, Recipe, decode};

use super::{Call, Room, assert_unbroken, catches_up};

/// One viewer is there from the start, and one comes in the middle of a group.
async fn assert_forwarded(codec: Codec) {
    let clip = Clip::of(codec).await;
    let room = Room::open().await;
    let early = Client::view(&room.whep).await;
    let publisher = Client::publish(&room.whip, [clip.track().ignoring_keyframe_requests()]).await;
    let settled = catches_up(&early, &publisher, &clip).await;
    early.plays(&clip, 30).await;
    let late = Client::view(&room.whep).await;
    let (late_frames, early_frames) = (late.plays(&clip, 15).await, early.plays(&clip, 1).await);

    let format = room.engine.tracks()[0].format();
    let size = if codec.kind() == Kind::Video { (320, 180) } else { (0, 0) };
    assert_eq!((format.codec, (format.width, format.height)), (codec, size));
    assert_unbroken(&early_frames[settled..], &publisher, &clip);
    for (viewer, frames) in [(early, early_frames), (late, late_frames)] {
        let log = viewer.leave().await;
        assert_eq!(log.played(&clip).count(), log.frames.len(), "{log:?}");
        clip.assert_decodes(&frames).await;
    }
}

#[tokio::test]
async fn h264_is_forwarded() {
    assert_forwarded(Codec::H264).await;
}

#[tokio::test]
async fn h265_is_forwarded() {
    assert_forwarded(Codec::H265).await;
}

#[tokio::test]
async fn vp8_is_forwarded() {
    assert_forwarded(Codec::Vp8).await;
}

#[tokio::test]
async fn vp9_is_forwarded() {
    assert_forwarded(Codec::Vp9).await;
}

#[tokio::test]
async fn av1_is_forwarded() {
    assert_forwarded(Codec::Av1).await;
}

#[tokio::test]
async fn opus_is_forwarded() {
    assert_forwarded(Codec::Opus).await;
}

#[tokio::test]
async fn a_viewer_decodes_what_an_endpoint_in_the_room_publishes() {
    let room = Room::open().await;
    let viewer = Client::view(&room.whep).await;
    // No viewer takes its PCM, which must not keep the picture away.
    room.engine.add_endpoint("source", Synthetic::new().video().audio()).unwrap();
    let frames = viewer.until("video", |log| log.frames.len() >= 45).await.frames;

    let pictures = decode(&frames, &["-pix_fmt", "yuv420p", "-f", "rawvideo"]).await;
    let corners: Vec<_> = pictures.chunks(64 * 48 * 3 / 2).map(|picture| picture[0]).collect();
    assert_eq!(corners.len(), frames.len());
    assert!(corners.windows(2).all(|pair| pair[1] == pair[0] + 1), "{corners:?}");
}

#[tokio::test]
async fn a_viewer_gets_just_the_tracks_that_it_can_take() {
    let call = Call::start().await;
    for (offer, clip) in [
        (Offer::receiving([Codec::Opus]), &call.audio),
        (Offer::receiving([Codec::H264]).without_rtx(), &call.video),
    ] {
        let viewer = Client::connect(&call.room.whep, offer, []).await;
        viewer.plays(clip, 15).await;
        let log = viewer.leave().await;
        assert_eq!(log.played(clip).count(), log.frames.len(), "{log:?}");
    }
}

#[tokio::test]
async fn rooms_on_one_port_keep_their_media_apart() {
    let other_clip = Recipe { seed: 2, ..Recipe::new(Codec::H264) }.make().await;
    let call = Call::start().await;
    let [whip, whep] =
        [&call.room.whip, &call.room.whep].map(|url| url.replace("/stage/", "/lobby/"));
    let viewer = Client::view(&whep).await;
    let _publisher = Client::publish(&whip, [other_clip.track()]).await;
    viewer.plays(&other_clip, 15).await;
    call.goes_on().await;

    let log = viewer.log();
    assert_eq!(log.played(&other_clip).count(), log.frames.len(), "{log:?}");
    assert_eq!(call.viewer.log().played(&other_clip).count(), 0);
}
