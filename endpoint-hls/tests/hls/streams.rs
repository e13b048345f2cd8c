//! Which stream a playlist shows.

use std::time::Duration;

use futures::future::join;
use tokio::time::{resume, sleep};
use tympan_endpoint_hls::{Command, Hls, Notice, stream_playlist};
use tympan_engine::testing::{self, Synthetic};
use tympan_engine::{Item, Kind, Selection, TrackSpec};
use tympan_testkit::secs;

use super::player::{decode, play};
use super::site::{Site, all_notices};
use super::text::attribute;

/// A room with the streams `small` and `large`, which last 12 s.
async fn two_cameras() -> Site {
    let site = Site::new().await;
    for (id, width) in [("small", 64), ("large", 128)] {
        let camera = Synthetic::new().variants([(width, 48)]).audio().lasting(secs(12.0));
        site.room.add_endpoint(id, camera.ignoring_keyframe_requests()).unwrap();
    }
    site
}

#[tokio::test(start_paused = true)]
async fn the_index_changes_its_stream_under_the_same_url() {
    let site = two_cameras().await;
    let hls = site.room.add_endpoint("hls", Hls::new().linger(Duration::ZERO)).unwrap();
    let direct = async {
        for stream in ["large", "small"] {
            sleep(secs(3.5)).await;
            hls.send(Command::show(stream)).await.unwrap();
        }
        sleep(secs(3.0)).await;
        hls.send(Command::finish()).await.unwrap();
    };
    let (recording, ()) = join(play(&site, Site::INDEX), direct).await;
    resume();
    assert_eq!(recording.widths().await, [64, 128, 64]);
    assert!(recording.longest_wait < 0.3 && (recording.seconds() - 10.0).abs() < 0.2);
}

#[tokio::test(start_paused = true)]
async fn each_stream_has_a_playlist_that_ends_with_it() {
    let site = two_cameras().await;
    let mut hls = site.room.add_endpoint("hls", Hls::new()).unwrap();
    let large = stream_playlist("large");
    assert_eq!(site.get(&stream_playlist("other")).await.status, 404);
    let recording = play(&site, &large).await;
    let notices = all_notices(&mut hls).await;
    resume();

    assert_eq!(recording.widths().await, [128]);
    assert!((recording.seconds() - 12.0).abs() < 0.2, "{}", recording.seconds());
    let told = notices.iter().map(|notice| match notice {
        Notice::Playable { playlist, .. } => format!("playable {playlist}"),
        Notice::Ended { playlist, .. } => format!("ended {playlist}"),
        other => panic!("{other:?}"),
    });
    let mut told: Vec<_> = told.collect();
    told[..2].sort();
    // Nobody asked for the other stream, so it was never packaged.
    let expected = ["playable index", "playable stream-large", "ended stream-large", "ended index"];
    assert_eq!(told, expected.map(|text| format!("{text}.m3u8")));
}

#[tokio::test(start_paused = true)]
async fn a_choice_or_a_selection_overrides_the_first_stream() {
    for hls in [Hls::new().show("large"), Hls::new().selection(Selection::endpoints(["large"]))] {
        let site = two_cameras().await;
        site.room.add_endpoint("hls", hls).unwrap();
        assert_eq!(attribute(&site.text(Site::INDEX).await, "RESOLUTION"), "128x48");
    }
}

#[tokio::test(start_paused = true)]
async fn video_alone_gets_silence_and_audio_alone_no_picture() {
    for (source, pictures) in [(Synthetic::new().video(), 180), (Synthetic::new().audio(), 0)] {
        let site = Site::new().await;
        site.room.add_endpoint("hls", Hls::new().linger(Duration::ZERO)).unwrap();
        site.room.add_endpoint("source", source.lasting(secs(6.0))).unwrap();
        let recording = play(&site, Site::INDEX).await;
        resume();
        let decoded = decode(recording.file()).await;
        assert!(decoded.pictures.len() == pictures && (decoded.sound - 6.0).abs() < 0.1);
        tokio::time::pause();
    }
}

#[tokio::test(start_paused = true)]
async fn tracks_that_are_published_apart_share_one_playlist() {
    for (first, second) in [(Kind::Audio, Kind::Video), (Kind::Video, Kind::Audio)] {
        let site = Site::new().await;
        let hls = Hls::new().linger(Duration::ZERO).selection(Selection::endpoints(["relay"]));
        site.room.add_endpoint("hls", hls).unwrap();
        let relay = testing::join(&site.room, "relay").await;
        let camera = Synthetic::new().video().audio().lasting(secs(8.0));
        site.room.add_endpoint("camera", camera).unwrap();
        let publish = async {
            for (kind, after) in [(first, 0.01), (second, 3.0)] {
                sleep(secs(after)).await;
                let track = relay.tracks().into_iter().find(|track| track.kind() == kind).unwrap();
                let writer = relay.publish(TrackSpec::new((*track.format()).clone())).unwrap();
                let mut reader = relay.subscribe(track.id()).unwrap();
                tokio::spawn(async move {
                    while let Some(item) = reader.next().await {
                        if let Item::Media(packet) = item {
                            writer.write(packet).unwrap();
                        }
                    }
                });
            }
        };
        let (recording, ()) = join(play(&site, Site::INDEX), publish).await;
        resume();
        let decoded = decode(recording.files().last().unwrap()).await;
        assert!(decoded.pictures.len() >= 150 && decoded.sound > 4.9, "{decoded:?}");
        assert!((recording.seconds() - 8.0).abs() < 0.2, "{}", recording.seconds());
        tokio::time::pause();
    }
}
