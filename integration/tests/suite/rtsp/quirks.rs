//! Cameras that describe or pack their media oddly.

use serde_json::json;
use tympan::rtp::FrameReader;
use tympan::rtsp::{Fault, State, Transport};
use tympan::testing::{Reading, join};
use tympan::{Codec, Item, Kind};
use tympan_integration::rtc::Client;
use tympan_integration::{Server, real_time, within};

use super::camera::{Camera, Quirks, Script, units};
use super::{Room, add_camera, camera_shows};

/// Valid, but of a picture of 640×480.
const OTHER_SETS: &str = "Z0LAHtoCgPZA,aM48gA==";

/// Two WHEP viewers, of whom the second comes late, get pictures that decode to the clip's.
async fn plays_over_webrtc(change: impl FnOnce(&mut Script)) {
    let (camera, server) = tokio::join!(Camera::start(change), Server::open());
    let clip = camera.script(|script| script.clip.clone());
    add_camera(&server, json!({ "url": camera.url(), "audio": false })).await;
    let shown = camera_shows(&server, "state", "playing").await;
    assert_eq!(shown["tracks"].as_array().unwrap().len(), 1, "{shown}");

    let early = Client::view(&server.url("/rooms/r/whep")).await;
    early.plays(&clip, 20).await;
    let late = Client::view(&server.url("/rooms/r/whep")).await;
    let mut frames = late.plays(&clip, 20).await;
    frames.extend(early.plays(&clip, 1).await);
    drop((early, late, server, camera));
    clip.assert_decodes(&frames).await;
}

#[tokio::test]
async fn parameter_sets_may_be_in_either_place_and_wrong_in_the_sdp() {
    let _turn = real_time();
    tokio::join!(
        plays_over_webrtc(|script| script.sets_in_stream = false),
        plays_over_webrtc(|script| script.sets_in_sdp = None),
        plays_over_webrtc(|script| script.sets_in_sdp = Some("Z0IA,!!,aA==".into())),
        plays_over_webrtc(|script| script.sets_in_sdp = Some(OTHER_SETS.into())),
    );
}

#[tokio::test]
async fn packets_of_any_size_play_over_webrtc() {
    let _turn = real_time();
    tokio::join!(
        plays_over_webrtc(|script| script.largest_payload = 2_500),
        plays_over_webrtc(|script| script.largest_payload = 65_000),
    );
}

#[tokio::test]
async fn a_camera_that_never_sets_the_marker_bit_plays_over_webrtc() {
    let _turn = real_time();
    plays_over_webrtc(|script| script.quirks.marks_units = Some(false)).await;
}

/// Reads a second and a half, which must be the clip's frames at the clip's pace.
async fn gives_the_clean_frames(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let quirks = Quirks {
        marks_units: random.bool().then(|| random.bool()),
        glues_units: random.bool(),
        odd_sdp: random.bool(),
        misnames_ssrc: random.bool(),
        foreign_shares_numbers: random.bool().then(|| random.bool()),
        haste: [0, 0, 9][random.usize(..3)],
        redirects: random.bool(),
    };
    let camera = Camera::start(|script| {
        (script.quirks, script.sets_in_stream) = (quirks, random.bool());
        script.largest_payload = random.usize(300..9_000);
    });
    let camera = camera.await;
    let (clip, mut room) =
        (camera.script(|script| script.clip.clone()), Room::unwatched(camera.source()));
    assert_eq!(room.settles().await, State::Playing, "{quirks:?}");
    let viewer = join(&room.engine, "viewer").await;
    let video = room.engine.tracks().into_iter().find(|it| it.kind() == Kind::Video).unwrap();
    let (mut reader, mut frames) =
        (FrameReader::new(viewer.subscribe(video.id()).unwrap()), Vec::new());
    while frames.len() < 45 {
        match within("a frame", reader.next()).await.unwrap() {
            Item::Media(frame) => frames.push(frame),
            item => assert!(matches!(item, Item::Format(_)), "{item:?} with {quirks:?}"),
        }
    }
    let clean = |number| {
        let slices =
            units(&clip, number).into_iter().filter(|unit| matches!(unit[0] & 0x1f, 1 | 5));
        slices
            .flat_map(|unit| [&(unit.len() as u32).to_be_bytes()[..], &unit].concat())
            .collect::<Vec<_>>()
    };
    let first = (0..300).find(|number| frames[0].data.ends_with(&clean(*number)));
    for (number, frame) in (first.unwrap_or_else(|| panic!("{quirks:?}"))..).zip(&frames) {
        assert!(frame.data.ends_with(&clean(number)), "frame {number} with {quirks:?}");
    }
    let step = (frames[44].time - frames[14].time) / 30;
    assert!(step.abs_diff(3_000) < 600, "{step} ticks a frame with {quirks:?}");
}

#[tokio::test]
async fn any_mixture_of_quirks_gives_the_clean_streams_frames() {
    let _turn = real_time();
    futures::future::join_all((0..24).map(gives_the_clean_frames)).await;
}

#[tokio::test]
async fn either_law_of_g711_becomes_pcm_in_packets_that_fit_any_network() {
    for (audio, sample) in [("PCMU/48000", 32_124_i16), ("pcma/48000/1", 5_504)] {
        let camera = Camera::start(|script| script.audio = audio).await;
        let room = Room::new(camera.source());
        let sound = room.reads(Kind::Audio, |it| it.packets().count() >= 6).await;
        assert_eq!(*sound.track.format(), tympan::Format::audio(Codec::Pcm, 48_000, 1));
        let mut time = 0;
        for packet in sound.packets() {
            assert!(packet.payload.chunks(2).all(|bytes| bytes == sample.to_be_bytes()));
            assert_eq!(packet.time, time);
            time += packet.payload.len() as i64 / 2;
        }
        let video = room.reads(Kind::Video, |it| it.frames() > 0).await;
        assert!(sound.packets().chain(video.packets()).all(|it| it.payload.len() <= 1_200));
    }
}

#[tokio::test]
async fn sender_reports_set_the_sync() {
    let _turn = real_time();
    let camera = Camera::start(|script| script.reported_skew = Some(0.3)).await;
    let room = Room::new(camera.source());
    let mut times = Vec::new();
    for (kind, rate) in [(Kind::Audio, 12_000), (Kind::Video, 90_000)] {
        let at = |it: &Reading| it.packets().find(|it| it.time == 2 * rate).map(|it| it.room_time);
        times.extend(at(&room.reads(kind, |it| at(it).is_some()).await));
    }
    assert!(times[0].since(times[1]).as_millis().abs_diff(300) < 10, "{times:?}");
}

#[tokio::test]
async fn unknown_sound_is_left_out_and_unknown_video_is_named() {
    let camera = Camera::start(|script| script.audio = "AMR/8000").await;
    let mut room = Room::new(camera.source());
    assert_eq!(room.settles().await, State::Playing);
    assert_eq!(Vec::from_iter(room.engine.tracks().iter().map(|it| it.kind())), [Kind::Video]);

    camera.script(|script| script.video = "MP4V-ES/90000");
    let error = Room::new(camera.source()).fails().await;
    assert!(
        error.fault() == Fault::Unsupported && error.to_string().contains("MP4V-ES"),
        "{error}"
    );
}

#[tokio::test]
async fn a_refused_transport_is_named() {
    let camera = Camera::start(|_| {}).await;
    let error = Room::new(camera.source().transport(Transport::Udp)).fails().await;
    assert!(error.fault() == Fault::Unsupported && error.to_string().contains("UDP"), "{error}");
}

#[tokio::test]
async fn a_malformed_description_costs_only_the_connection() {
    let head = "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\n";
    for description in ["<html>".into(), head.into(), format!("{head}m=video 0 RTP/AVP  \r\n")] {
        let camera = Camera::start(|script| script.description = Some(description)).await;
        let mut room = Room::new(camera.source());
        assert_eq!(room.fails().await.fault(), Fault::Protocol);
        camera.script(|script| script.description = None);
        room.reads(Kind::Video, |it| it.frames() > 0).await;
    }
}
