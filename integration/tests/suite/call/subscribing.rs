//! Who receives what, and what they are told of it.

use tympan::hls::stream_playlist;
use tympan::recording::{Recorder, Recording};
use tympan::rooms::Rights;
use tympan_integration::{Playback, http, wait_for, within};

use super::{ADA, BO, Venue};

#[tokio::test]
async fn a_viewer_hears_of_its_estimate_and_sends_only_changes_to_its_choice() {
    let venue = Venue::open().await;
    let (ada, bo) = (venue.admit(ADA).await, venue.admit(BO.watching()).await);
    bo.sees_and_hears(&ADA).await;
    bo.finds("caller.estimates.some(bitrate => bitrate > 50_000)").await;

    bo.run("caller.call.subscribe(track => track.metadata !== 'hidden')").await;
    for (metadata, requests) in [("one", 1), ("two", 1), ("hidden", 2)] {
        ada.run(&format!("caller.camera.setMetadata('{metadata}')")).await;
        bo.finds(&format!(
            "[...caller.call.tracks.values()].some(it => it.metadata === '{metadata}')"
        ))
        .await;
        let sent: u32 = bo.eval("caller.sent.filter(type => type === 'subscribe').length").await;
        assert_eq!(sent, requests, "after {metadata}");
    }
}

#[tokio::test]
async fn a_peer_backstage_stays_out_of_hls_and_recordings() {
    let venue = Venue::open().await;
    let ada = venue.admit(ADA.wide(320)).await;
    ada.finds("caller.camera !== undefined").await;
    venue.room().set_rights(ADA.peer, Rights::all().audience([BO.peer])).unwrap();
    let bo = venue.admit(BO).await;
    bo.sees_and_hears(&ADA).await;

    let (folder, room) = (tempfile::tempdir().unwrap(), venue.room());
    let take = folder.path().join("take");
    let recorder = room.engine().add_endpoint("recorder", Recorder::to_directory(&take)).unwrap();
    let url = venue.app.url("/r/hls/index.m3u8");
    let index = async || http().get(&url).send().await.unwrap().text().await.unwrap();
    wait_for("a rendition", index, |index: &String| index.contains("=160x90")).await;
    let player = venue.chromium.play_hls(&url).await;
    let is_bo = |now: &Playback| now.left[1] > 170 && now.left[0] < 80 && now.sounds(BO.hertz);
    player.plays("the peer on stage", is_bo).await;
    let index = index().await;
    assert_eq!(index.matches("#EXT-X-STREAM-INF").count(), 1, "{index}");
    let backstage = venue.app.url(&format!("/r/hls/{}", stream_playlist(ADA.peer)));
    assert_eq!(http().get(backstage).send().await.unwrap().status(), 404);

    room.engine().remove_endpoint("recorder").unwrap();
    within("the recording to end", recorder.ended()).await;
    let recording = Recording::open(&take).await.unwrap();
    let origins: Vec<_> = recording.report().tracks.iter().map(|it| it.origin.as_str()).collect();
    assert_eq!(origins, [BO.peer; 2]);
}
