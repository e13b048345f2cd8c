//! Tracks that start late, and publishers that come and go.

use tympan::{Codec, Kind};
use tympan_integration::rtc::{Client, Clip, Log, Recipe};
use tympan_integration::wait_until;

use super::timing::comes_into_sync;
use super::{Call, Room, catches_up};

async fn other_clip(codec: Codec, seed: u32) -> Clip {
    Recipe { seed, ..Recipe::new(codec) }.make().await
}

/// Asserts that each kind came as one stream: one source, no hole, and time that only advances.
#[track_caller]
fn assert_one_stream(log: &Log) {
    for kind in [Kind::Audio, Kind::Video] {
        let packets: Vec<_> = log.packets_of(kind).collect();
        for pair in packets.windows(2) {
            assert_eq!(pair[1].ssrc, pair[0].ssrc, "{pair:?}");
            // A frame that a publisher left unfinished must not look whole.
            let cut_short =
                kind == Kind::Video && !pair[0].marker && pair[1].timestamp != pair[0].timestamp;
            let step = pair[1].sequence.wrapping_sub(pair[0].sequence);
            assert_eq!(step, 1 + u16::from(cut_short), "{pair:?}");
        }
        let rate = if kind == Kind::Video { 90_000.0 } else { 48_000.0 };
        let frames: Vec<_> = log.frames_of(kind).collect();
        for pair in frames.windows(2) {
            let step = f64::from(pair[1].ticks_since(pair[0])) / rate;
            let waited = (pair[1].at - pair[0].at).as_secs_f64();
            assert!(step > 0.0 && (step - waited).abs() < 1.0, "{pair:?} came {waited} s apart");
        }
    }
}

async fn assert_late_track_joins_in(late: Kind) {
    let (video, audio) = (Clip::of(Codec::H264).await, Clip::of(Codec::Opus).await);
    let (first, second) = if late == Kind::Video { (&audio, &video) } else { (&video, &audio) };
    let room = Room::open().await;
    let early = Client::view(&room.whep).await;
    let publisher = Client::publish(&room.whip, [first.track(), second.track().held()]).await;
    early.plays(first, 4 * first.frame_rate() as usize).await;
    let meanwhile = Client::view(&room.whep).await;
    meanwhile.plays(first, first.frame_rate() as usize).await;

    publisher.release(late);
    for viewer in [early, meanwhile] {
        catches_up(&viewer, &publisher, second).await;
        catches_up(&viewer, &publisher, first).await;
        comes_into_sync(&viewer, &publisher, &video, &audio).await;
        video.assert_decodes(&viewer.plays(&video, 1).await).await;
    }
}

#[tokio::test]
async fn sound_plays_alone_until_the_picture_starts() {
    assert_late_track_joins_in(Kind::Video).await;
}

#[tokio::test]
async fn the_picture_plays_alone_until_sound_starts() {
    assert_late_track_joins_in(Kind::Audio).await;
}

#[tokio::test]
async fn a_viewer_goes_on_when_the_publisher_leaves_and_returns() {
    let (video, audio) = (other_clip(Codec::H264, 2).await, other_clip(Codec::Opus, 2).await);
    let Call { publisher, viewer, room, .. } = Call::start().await;
    publisher.leave().await;
    wait_until("the tracks to end", async || room.engine.tracks().is_empty()).await;

    let publisher = Client::publish(&room.whip, [video.track(), audio.track()]).await;
    catches_up(&viewer, &publisher, &video).await;
    comes_into_sync(&viewer, &publisher, &video, &audio).await;
    assert_one_stream(&viewer.log());
    video.assert_decodes(&viewer.plays(&video, 1).await).await;
}

#[tokio::test]
async fn a_viewer_stays_with_its_publisher_and_then_moves_to_the_oldest() {
    let (second, second_audio) = (Clip::of(Codec::Vp8).await, other_clip(Codec::Opus, 2).await);
    let (third, third_audio) = (other_clip(Codec::H264, 3).await, other_clip(Codec::Opus, 3).await);
    let call = Call::start().await;
    let second_publisher =
        Client::publish(&call.room.whip, [second.track(), second_audio.track()]).await;
    wait_until("its tracks", async || call.room.engine.tracks().len() == 4).await;
    let third_publisher =
        Client::publish(&call.room.whip, [third.track(), third_audio.track()]).await;
    wait_until("all tracks", async || call.room.engine.tracks().len() == 6).await;
    call.goes_on().await;
    let viewer = &call.viewer;
    let played =
        |clips: &[&Clip]| clips.iter().map(|clip| viewer.log().played(clip).count()).sum::<usize>();
    assert_eq!(played(&[&second, &second_audio, &third, &third_audio]), 0);

    call.publisher.leave().await;
    catches_up(viewer, &second_publisher, &second).await;
    catches_up(viewer, &second_publisher, &second_audio).await;
    assert_eq!(played(&[&third, &third_audio]), 0);
    let second_frames = viewer.plays(&second, 1).await;

    second_publisher.leave().await;
    catches_up(viewer, &third_publisher, &third).await;
    comes_into_sync(viewer, &third_publisher, &third, &third_audio).await;
    assert_one_stream(&viewer.log());
    second.assert_decodes(&second_frames).await;
    third.assert_decodes(&viewer.plays(&third, 1).await).await;
}

#[tokio::test]
async fn a_viewer_goes_on_when_the_publisher_crashes_and_returns() {
    let (video, audio) = (other_clip(Codec::H264, 2).await, other_clip(Codec::Opus, 2).await);
    let Call { publisher, viewer, room, .. } = Call::start().await;
    drop(publisher);
    let publisher = Client::publish(&room.whip, [video.track(), audio.track()]).await;
    catches_up(&viewer, &publisher, &video).await;
    catches_up(&viewer, &publisher, &audio).await;
    video.assert_decodes(&viewer.plays(&video, 1).await).await;
}

#[tokio::test]
async fn a_viewer_may_name_its_publisher_and_otherwise_gets_the_one_that_the_room_shows() {
    let newer = other_clip(Codec::H264, 2).await;
    let Call { video, room, .. } = &Call::start().await;
    let _second = Client::publish(&room.whip, [newer.track()]).await;
    wait_until("its track", async || room.engine.tracks().len() == 3).await;
    let newer_id = room.engine.tracks()[2].origin().clone();

    Client::view(&room.whep).await.plays(video, 5).await;
    Client::view(&format!("{}?from={newer_id}", room.whep)).await.plays(&newer, 5).await;
}

#[tokio::test]
async fn closing_the_connection_ends_the_session() {
    let Call { publisher, viewer, room, .. } = &Call::start().await;
    for (client, remaining) in [(publisher, 1), (viewer, 0)] {
        client.hang_up();
        wait_until("the endpoint to go", async || room.engine.endpoints().len() == remaining).await;
        wait_until("the session to go", async || client.session().status().await == 404).await;
        assert!(room.engine.tracks().is_empty());
    }
}

#[tokio::test]
async fn clients_are_told_when_they_are_removed_or_their_room_stops() {
    let Call { publisher, viewer, room, .. } = &Call::start().await;
    room.engine.remove_endpoint(room.engine.tracks()[0].origin()).unwrap();
    publisher.until("the publisher's connection to close", |log| log.closed).await;
    assert!(!viewer.log().closed);

    room.rooms.stop("stage").await.unwrap();
    viewer.until("the viewer's connection to close", |log| log.closed).await;
    for client in [publisher, viewer] {
        wait_until("the session to go", async || client.session().status().await == 404).await;
    }
}
