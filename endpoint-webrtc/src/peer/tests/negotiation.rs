//! Offers, and the tracks that they publish.

use serde_json::{Value, json};
use str0m::Rtc;
use str0m::media::MediaKind::{Audio, Video};
use tympan_engine::{Codec, Pause};
use tympan_rooms::{Rights, Rooms};

use super::client::{Client, ROOM, Vouching, conference, with_rooms};
use crate::Direction;

#[tokio::test]
async fn a_track_is_announced_muted_updated_and_ended() {
    let (conference, rooms) = conference();
    let (mut ann, mut bob) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "bob").await);
    let mid = ann.publish(Video, &["small", "large"]).await.unwrap();
    let (track, mid_text) = (ann.published(mid).await, mid.to_string());
    let announcement = json!({
        "type": "trackAdded", "track": track, "peer": "ann", "stream": "camera", "kind": "video",
        "metadata": {"label": "front"}, "layers": ["small", "large"],
    });
    assert_eq!(bob.expect("trackAdded").await, announcement);

    ann.send(json!({"type": "enableLayer", "mid": mid_text, "layer": "large", "enabled": false}))
        .await;
    ann.send(json!({"type": "mute", "mid": mid_text, "muted": true})).await;
    bob.expect_like(json!({"type": "paused", "track": track, "reason": "muted"})).await;
    ann.send(json!({"type": "mute", "mid": mid_text, "muted": false})).await;
    bob.unread.clear();
    assert_ne!(bob.expect("paused").await["reason"], "muted");
    assert_eq!(
        rooms.get(ROOM).unwrap().engine().tracks()[0].variants()[1].paused(),
        Some(Pause::Muted)
    );

    ann.send(json!({"type": "trackMetadata", "mid": mid_text, "metadata": "back"})).await;
    bob.expect_like(json!({"type": "trackUpdated", "track": track, "metadata": "back"})).await;
    let stop = |api: &mut str0m::change::SdpApi| {
        api.stop_media(mid);
        json!([])
    };
    ann.add_slots(1).await;
    ann.offer(stop).await.unwrap();
    assert_eq!(ann.published(mid).await, Value::Null);
    bob.expect_like(json!({"type": "trackRemoved", "track": track})).await;
    assert!(rooms.get(ROOM).unwrap().engine().tracks().is_empty());
}

#[tokio::test]
async fn a_peer_that_began_with_one_device_can_add_the_other() {
    let (conference, rooms) = conference();
    let mut ann = Client::join(&conference, "ann").await;
    for kind in [Audio, Video] {
        let mid = ann.publish(kind, &[]).await.unwrap();
        ann.published(mid).await;
    }
    let codecs: Vec<_> =
        rooms.get(ROOM).unwrap().engine().tracks().iter().map(|t| t.format().codec).collect();
    assert_eq!(codecs, [Codec::Opus, Codec::H264]);
}

#[tokio::test]
async fn an_offer_with_nothing_acceptable_gets_an_error_and_the_next_an_answer() {
    let (conference, _rooms) = conference();
    let conference = conference.codecs([Codec::Av1, Codec::Opus]);
    let mut ann = Client::join_with(&conference, "ann", Rtc::builder().enable_av1(false)).await;
    for _ in 0..2 {
        let error = ann.publish(Video, &[]).await.unwrap_err();
        assert_eq!(error["code"], "unusable");
        assert!(error["message"].as_str().unwrap().ends_with("has no codec out of: AV1, Opus"));
        ann.publish(Audio, &[]).await.unwrap();
    }
}

#[tokio::test]
async fn a_track_that_appears_during_an_offer_is_received_after_the_next() {
    let (conference, _rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    let mut tracks = Vec::new();
    let mut publishers = Vec::new();
    for name in ["ann", "cyd"] {
        let mut publisher = Client::join(&conference, name).await;
        let mid = publisher.publish(Audio, &[]).await.unwrap();
        tracks.push(publisher.published(mid).await);
        publishers.push(publisher);
    }
    bob.expect_like(json!({"type": "negotiate", "slots": 2})).await;
    // As if it had begun this offer when it was asked for one slot.
    bob.add_slots(1).await;
    assert_eq!(bob.receives(tracks[0].clone()).await, bob.slots[0][0]);
    bob.add_slots(1).await;
    assert_eq!(bob.receives(tracks[1].clone()).await, bob.slots[1][0]);
}

#[tokio::test]
async fn later_answers_keep_the_streams_of_earlier_ones() {
    let (conference, _rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    let lines_with = |answer: &str, start: &str| -> Vec<String> {
        answer.lines().filter(|line| line.starts_with(start)).map(Into::into).collect()
    };
    let (first, second) = (bob.add_slots(1).await, bob.add_slots(1).await);
    assert!(lines_with(&second, "a=ssrc").starts_with(&lines_with(&first, "a=ssrc")));
    let streams: Vec<_> =
        lines_with(&second, "a=msid:").iter().map(|line| line[7..12].to_owned()).collect();
    assert_eq!(streams, ["slot0", "slot0", "slot1", "slot1"]);

    let restart = |api: &mut str0m::change::SdpApi| {
        api.ice_restart(true);
        json!([])
    };
    let third = bob.offer(restart).await.unwrap();
    assert_ne!(lines_with(&third, "a=ice-ufrag"), lines_with(&second, "a=ice-ufrag"));
    assert_eq!(lines_with(&third, "a=ssrc"), lines_with(&second, "a=ssrc"));
}

#[tokio::test]
async fn publishers_change_codec_for_a_peer_that_cannot_decode_theirs() {
    let (conference, rooms) = conference();
    let mut ann = Client::join(&conference, "ann").await;
    let mid = ann.publish(Video, &[]).await.unwrap();
    let codec = || rooms.get(ROOM).unwrap().engine().tracks()[0].format().codec;
    ann.published(mid).await;
    assert_eq!(codec(), Codec::H264);

    let mut fox = Client::join_with(&conference, "fox", Rtc::builder().enable_h264(false)).await;
    let room = rooms.get(ROOM).unwrap();
    room.set_rights("fox", Rights::all().subscribe(false)).unwrap();
    fox.expect("rights").await;
    fox.add_slots(1).await;
    assert!(!ann.has_had("negotiate").await, "a peer that is sent nothing has no say");
    room.set_rights("fox", Rights::all()).unwrap();
    ann.expect("negotiate").await;
    let answer = ann.add_slots(1).await;
    assert!(answer.contains("SAVPF 96 ") && answer.contains("a=rtpmap:96 VP8/"), "{answer}");
    let track = ann.published(mid).await;
    assert_eq!((fox.receives(track).await, codec()), (json!(fox.slots[0][1]), Codec::Vp8));
}

#[tokio::test]
async fn a_viewer_becomes_a_speaker_backstage_and_then_on_stage() {
    let (conference, rooms) = with_rooms(Rooms::builder().hooks(Vouching).build());
    let (mut ann, mut host) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "host").await);
    let mut guest = Client::join(&conference, "guest").await;
    let mut impostor = Client::join(&conference, "impostor").await;
    let room = rooms.get(ROOM).unwrap();
    room.set_rights("ann", Rights::all().publish(false)).unwrap();
    assert_eq!(ann.expect("rights").await["publish"], false);
    let mid = ann.publish(Audio, &[]).await.unwrap();
    assert!(!ann.has_had("published").await && room.engine().tracks().is_empty());

    room.set_rights("ann", Rights::all().audience(["host", "impostor"])).unwrap();
    let backstage = ann.published(mid).await;
    assert_eq!(host.expect("trackAdded").await["track"], backstage);
    assert!(!impostor.has_had("trackAdded").await);
    guest.add_slots(1).await;
    guest.send(json!({"type": "subscribe", "tracks": [backstage]})).await;
    assert!(!guest.has_had("trackAdded").await && !guest.has_had("receiving").await);

    guest.send(json!({"type": "subscribe", "tracks": null})).await;
    room.set_rights("ann", Rights::all()).unwrap();
    let mid = guest.receives(ann.published(mid).await).await;
    room.set_rights("guest", Rights::all().subscribe(false)).unwrap();
    assert_eq!(guest.receives(Value::Null).await, mid);
}

#[tokio::test]
async fn a_conference_that_only_receives_refuses_tracks() {
    let (conference, _rooms) = conference();
    let mut ann = Client::join(&conference.direction(Direction::ReceiveOnly), "ann").await;
    assert_eq!(ann.publish(Audio, &[]).await.unwrap_err()["code"], "forbidden");
    assert!(ann.add_slots(1).await.contains("a=sendonly"));
}

#[tokio::test]
async fn the_first_allowed_codec_that_a_peer_offers_is_chosen() {
    for (order, chosen) in [
        ([Codec::Vp9, Codec::Vp8, Codec::H264], Codec::Vp9),
        ([Codec::Av1, Codec::Vp8, Codec::Vp9], Codec::Vp8),
    ] {
        let (conference, rooms) = conference();
        let config = Rtc::builder().enable_av1(false);
        let mut ann = Client::join_with(&conference.codecs(order), "ann", config).await;
        let mid = ann.publish(Video, &[]).await.unwrap();
        ann.published(mid).await;
        assert_eq!(rooms.get(ROOM).unwrap().engine().tracks()[0].format().codec, chosen);
    }
}

#[tokio::test]
async fn a_conference_that_only_sends_gives_its_peers_nothing() {
    let (conference, rooms) = conference();
    let conference = conference.direction(Direction::SendOnly);
    let mut ann = Client::connect(&conference, Rtc::builder());
    ann.send(json!({"type": "join", "version": 1})).await;
    ann.expect_like(json!({"type": "rights", "publish": true, "subscribe": false})).await;
    ann.add_slots(1).await;
    let mut bob = Client::join(&conference, "bob").await;
    for kind in [Audio, Video] {
        let mid = bob.publish(kind, &[]).await.unwrap();
        ann.expect_like(json!({"type": "trackAdded", "track": bob.published(mid).await})).await;
    }
    assert_eq!(rooms.get(ROOM).unwrap().engine().tracks().len(), 2);
    assert!(!ann.has_had("receiving").await && !ann.has_had("negotiate").await);
}

#[tokio::test]
async fn a_layer_is_named_by_its_whole_rid() {
    let (conference, _rooms) = conference();
    let (mut ann, mut bob) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "bob").await);
    let layers = ["quarterSize", "halfSize", "fullResolution"];
    let mid = ann.publish(Video, &layers).await.unwrap().to_string();
    assert_eq!(bob.expect("trackAdded").await["layers"], json!(layers));
    ann.send(json!({"type": "enableLayer", "mid": mid, "layer": layers[2], "enabled": false}))
        .await;
    assert!(!ann.has_had("error").await, "{:?}", ann.unread);
}

#[tokio::test]
async fn rids_that_cannot_be_told_apart_get_an_error_and_the_session_goes_on() {
    let (conference, _rooms) = conference();
    let mut ann = Client::join(&conference, "ann").await;
    for rids in [["a", "a"], ["resolution1", "resolution2"], ["lo", "hi-res"], ["lo", "hi_res"]] {
        let error = ann.publish(Video, &rids).await.unwrap_err();
        assert_eq!(error["code"], "unusable");
        assert!(error["message"].as_str().unwrap().contains(rids[1]), "{error}");
    }
    let mid = ann.publish(Video, &["lo", "hi"]).await.unwrap();
    assert!(ann.published(mid).await.is_number());
}
