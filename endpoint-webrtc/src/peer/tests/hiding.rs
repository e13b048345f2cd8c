//! What the forward hook does to the notices about tracks and speakers.

use serde_json::{Value, json};
use str0m::media::MediaKind::Audio;
use tympan_engine::Codec;
use tympan_rooms::{Body, Hooks, Message, Peer, Room, Rooms};

use super::client::{Client, Source, id, with_rooms};

/// Tells only the boss that the spy has joined.
struct Cloak;

impl Hooks for Cloak {
    type State = ();

    async fn on_forward(&self, _: &Room, (): &(), to: &Peer, message: Message) -> Option<Message> {
        let is_secret = matches!(&message.body, Body::Joined { peer, .. } if peer == "spy");
        (!is_secret || to.id() == "boss").then_some(message)
    }
}

#[tokio::test]
async fn a_peer_whose_joining_is_hidden_is_never_named_or_sent() {
    let (conference, _rooms) = with_rooms(Rooms::builder().hooks(Cloak).build());
    let (mut ann, mut boss) =
        (Client::join(&conference, "ann").await, Client::join(&conference, "boss").await);
    ann.add_slots(1).await;
    let mut spy = Client::join(&conference, "spy").await;
    let mid = spy.publish(Audio, &[]).await.unwrap().to_string();
    spy.send(json!({"type": "trackMetadata", "mid": mid, "metadata": "spy"})).await;
    assert_eq!(boss.expect("trackAdded").await["peer"], "spy");
    spy.send(json!({"type": "leave"})).await;
    boss.expect("trackRemoved").await;

    let mid = boss.publish(Audio, &[]).await.unwrap();
    let track = boss.published(mid).await;
    ann.receives(track.clone()).await;
    for message in &ann.unread {
        assert!(!message.to_string().contains("spy"), "{message}");
        assert!(message.get("track").is_none_or(|told| *told == track), "{message}");
    }
}

/// Drops all that tells of the endpoint `secret`, and has everyone else go by one name.
struct Mask;

impl Hooks for Mask {
    type State = ();

    async fn on_forward(&self, _: &Room, (): &(), _: &Peer, mut it: Message) -> Option<Message> {
        match &mut it.body {
            Body::TrackAdded { peer, .. } if peer == "secret" => return None,
            Body::TrackAdded { peer, stream, .. } => (*peer, *stream) = ("anon".into(), "s".into()),
            Body::Speaking { peer, .. } | Body::ActiveSpeaker { peer: Some(peer), .. } => {
                *peer = "anon".into();
            }
            Body::TrackUpdated { metadata, .. } => *metadata = json!("censored"),
            Body::TrackRemoved { .. } => it.body = Body::Data(json!("one has gone")),
            _ => {}
        }
        Some(it)
    }
}

#[tokio::test]
async fn notices_of_tracks_and_speakers_can_be_changed_or_dropped() {
    let (conference, rooms) = with_rooms(Rooms::builder().hooks(Mask).build());
    let mut ann = Client::join(&conference, "ann").await;
    ann.add_slots(1).await;
    let secret = Source::new(&rooms, "secret", Codec::Vp8).await;
    secret.audio.set_speaking(true).unwrap();
    secret.room.set_track_metadata(secret.audio.track().id(), json!("secret"));
    let masked = Source::new(&rooms, "masked", Codec::Vp8).await;
    let track = id(&masked.audio);
    ann.expect_like(json!({"type": "trackAdded", "track": track, "peer": "anon"})).await;
    ann.receives(track).await;
    masked.audio.set_speaking(true).unwrap();
    masked.room.set_track_metadata(masked.audio.track().id(), json!("masked"));
    for kind in ["speaking", "activeSpeaker"] {
        assert_eq!(ann.expect(kind).await["peer"], "anon");
    }
    let update = json!({"type": "trackUpdated", "track": track, "metadata": "censored"});
    assert_eq!(ann.expect("trackUpdated").await, update);

    drop((secret, masked));
    assert_eq!(ann.expect("activeSpeaker").await["peer"], Value::Null);
    assert_eq!(ann.expect("message").await["data"], "one has gone");
    let all = json!(ann.unread).to_string();
    assert!(["secret", "masked", "trackRemoved"].iter().all(|word| !all.contains(word)), "{all}");
}
