//! Which tracks a peer is sent, and where.

use serde_json::{Value, json};
use tympan_engine::{Codec, Format, Pause};

use super::client::{Client, Source, conference, id};

#[tokio::test]
async fn a_stream_shares_a_slot_which_the_next_takes_over_with_no_offer() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    bob.add_slots(2).await;
    let first = Source::new(&rooms, "first", Codec::Vp8).await;
    let second = Source::new(&rooms, "second", Codec::Av1).await;
    for (slot, source) in [&first, &second].into_iter().enumerate() {
        let mids = [bob.receives(id(&source.audio)).await, bob.receives(id(&source.video)).await];
        assert_eq!(json!(mids), json!(bob.slots[slot]));
    }
    drop(first);
    let third = Source::new(&rooms, "third", Codec::H264).await;
    let mids = [bob.receives(id(&third.audio)).await, bob.receives(id(&third.video)).await];
    assert_eq!(json!(mids), json!(bob.slots[0]));
    assert!(!bob.has_had("negotiate").await);
}

#[tokio::test]
async fn only_chosen_tracks_are_sent() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    bob.send(json!({"type": "subscribe", "tracks": []})).await;
    bob.add_slots(1).await;
    let source = Source::new(&rooms, "source", Codec::Vp8).await;
    bob.expect_like(json!({"type": "trackAdded", "kind": "audio"})).await;
    assert!(!bob.has_had("receiving").await);

    bob.send(json!({"type": "subscribe", "tracks": [id(&source.video), 0]})).await;
    assert_eq!(bob.receives(id(&source.video)).await, bob.slots[0][1]);
    assert!(!bob.has_had("receiving").await);
}

#[tokio::test]
async fn under_a_cap_pinned_peers_win_and_then_the_latest_speakers() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference.max_video_tracks(1), "bob").await;
    bob.add_slots(3).await;
    let mut sources = Vec::new();
    for name in ["first", "second", "third"] {
        sources.push(Source::new(&rooms, name, Codec::Vp8).await);
        bob.receives(id(&sources.last().unwrap().audio)).await;
    }
    let shown = bob.receives(id(&sources[0].video)).await;
    assert!(!bob.has_had("receiving").await);

    sources[2].audio.set_speaking(true).unwrap();
    bob.expect_like(json!({"type": "speaking", "peer": "third", "speaking": true})).await;
    assert_eq!(bob.expect("activeSpeaker").await["peer"], "third");
    assert_eq!(bob.receives(Value::Null).await, shown);
    assert_eq!(bob.receives(id(&sources[2].video)).await, bob.slots[2][1], "beside its audio");

    bob.send(json!({"type": "pin", "peers": ["second"]})).await;
    assert_eq!(bob.receives(id(&sources[1].video)).await, bob.slots[1][1]);
    assert_eq!(bob.receives(Value::Null).await, bob.slots[2][1]);
}

#[tokio::test]
async fn a_track_that_cannot_be_decoded_is_explained_and_sent_once_it_can() {
    let (conference, rooms) = conference();
    let config = str0m::Rtc::builder().enable_h265(false);
    let mut bob = Client::join_with(&conference, "bob", config).await;
    bob.add_slots(1).await;
    let source = Source::new(&rooms, "source", Codec::H265).await;
    let told = bob.expect_like(json!({"type": "unplayable", "track": id(&source.video)})).await;
    assert!(told["message"].as_str().unwrap().contains("it is H.265"), "{told}");
    bob.receives(id(&source.audio)).await;

    source.video.set_format(Format::video(Codec::Vp8)).unwrap();
    bob.receives(id(&source.video)).await;
}

#[tokio::test(start_paused = true)]
async fn a_track_that_goes_quiet_is_inactive_until_it_flows_again() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    let source = Source::new(&rooms, "source", Codec::Vp8).await;
    let paused = |reason| json!({"type": "paused", "track": id(&source.video), "reason": reason});
    source.video.pause(Pause::Inactive).unwrap();
    assert_eq!(bob.expect("paused").await, paused(Some("inactive")));
    source.video.resume().unwrap();
    assert_eq!(bob.expect("paused").await, paused(None));
}

/// The mids in which the microphone and the camera of `source` are next received.
async fn slot_of(source: &Source, viewer: &mut Client) -> Value {
    json!([viewer.receives(id(&source.audio)).await, viewer.receives(id(&source.video)).await])
}

#[tokio::test]
async fn where_slots_are_short_speakers_and_pinned_peers_take_those_of_the_least() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    bob.add_slots(2).await;
    let mut sources = Vec::new();
    for name in ["ann", "cyd", "dan", "eve", "fay"] {
        sources.push(Source::new(&rooms, name, Codec::Vp8).await);
    }
    let [ann, cyd, dan, eve, fay] = &sources[..] else { unreachable!() };
    let (first, second) = (slot_of(ann, &mut bob).await, slot_of(cyd, &mut bob).await);
    bob.expect_like(json!({"type": "trackAdded", "track": id(&fay.audio)})).await;
    bob.add_slots(1).await;
    let third = slot_of(dan, &mut bob).await;

    fay.audio.set_speaking(true).unwrap();
    assert_eq!(slot_of(fay, &mut bob).await, third);
    bob.send(json!({"type": "pin", "peers": ["eve"]})).await;
    assert_eq!(slot_of(eve, &mut bob).await, second, "a speaker keeps its slot");

    bob.unread.clear();
    ann.audio.pause(Pause::Muted).unwrap();
    bob.expect("paused").await;
    assert!(!bob.has_had("receiving").await, "its camera is as good as the others");
    ann.video.pause(Pause::Muted).unwrap();
    assert_eq!(slot_of(cyd, &mut bob).await, first);
}

#[tokio::test]
async fn nobody_loses_a_slot_while_the_peer_may_be_about_to_offer_more() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    bob.send(json!({"type": "pin", "peers": ["cyd"]})).await;
    bob.add_slots(1).await;
    let ann = Source::new(&rooms, "ann", Codec::Vp8).await;
    let slot = slot_of(&ann, &mut bob).await;
    let cyd = Source::new(&rooms, "cyd", Codec::Vp8).await;
    bob.expect_like(json!({"type": "trackAdded", "track": id(&cyd.audio)})).await;
    assert!(bob.has_had("negotiate").await && !bob.has_had("receiving").await);
    assert_eq!(slot_of(&cyd, &mut bob).await, slot, "it has not offered any");
}

#[tokio::test]
async fn new_slots_wait_for_a_peer_that_confirms_answers() {
    let (conference, rooms) = conference();
    let mut bob = Client::join(&conference, "bob").await;
    bob.add_slots(1).await;
    bob.confirms = true;
    bob.add_slots(1).await;
    let ann = Source::new(&rooms, "ann", Codec::Vp8).await;
    assert_eq!(slot_of(&ann, &mut bob).await, json!(bob.slots[0]));
    let cyd = Source::new(&rooms, "cyd", Codec::Vp8).await;
    bob.send(json!({"type": "pin", "peers": ["cyd"]})).await;
    bob.expect_like(json!({"type": "trackAdded", "track": id(&cyd.audio)})).await;
    assert!(!bob.has_had("receiving").await && !bob.has_had("negotiate").await);

    bob.send(json!({"type": "applied"})).await;
    assert_eq!(slot_of(&cyd, &mut bob).await, json!(bob.slots[1]));
}
