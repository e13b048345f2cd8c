//! Two engines and their relays, on loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tympan_endpoint_relay::{Mirror, Notice, Relay};
use tympan_engine::testing::{Probe, Synthetic, join};
use tympan_engine::{
    Codec, Context, Engine, Event, Feedback, Format, Handle, Item, Kind, Packet, Pause, Ratio,
    Role, Subscription, Track, TrackReader, TrackSpec, TrackWriter, VariantId, json,
};

const SECRET: &str = "a secret that the nodes of a test share";

async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(60), future).await.expect("it should have happened")
}

async fn until(holds: impl Fn() -> bool) {
    soon(async {
        while !holds() {
            sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

fn relay(secret: &str) -> Relay {
    Relay::bind((Ipv4Addr::LOCALHOST, 0), secret).unwrap()
}

fn serve(relay: &Relay, engine: &Engine) -> JoinHandle<()> {
    let engine = engine.clone();
    tokio::spawn(relay.clone().serve(move |room| (room == "r").then(|| engine.clone())))
}

fn edge_of(origin: SocketAddr) -> (Engine, Handle<Mirror>) {
    let edge = Engine::new();
    let mirror = edge.add_endpoint("origin", relay(SECRET).mirror(origin, "r")).unwrap();
    (edge, mirror)
}

/// An origin, and an edge whose clock is younger.
async fn pair() -> (Engine, Engine) {
    let (origin, relay) = (Engine::new(), relay(SECRET));
    serve(&relay, &origin);
    origin.clock().sleep_until(origin.clock().now() + Duration::from_millis(500)).await;
    (origin, edge_of(relay.local_addr()).0)
}

async fn next_track(room: &mut Context) -> Track {
    loop {
        if let Event::TrackAdded(track) | Event::DerivedTrackAdded(track) =
            soon(room.next_event()).await.unwrap()
        {
            return track;
        }
    }
}

async fn next_packet(reader: &mut TrackReader) -> Packet {
    loop {
        if let Item::Media(packet) = soon(reader.next()).await.unwrap() {
            return packet;
        }
    }
}

fn write(writer: &TrackWriter, sequence: u64, keyframe: bool) -> Packet {
    let mut packet = Packet::new(vec![sequence as u8; 1_500], sequence, 0, writer.clock().now());
    packet.keyframe = keyframe;
    writer.write(packet.clone()).unwrap();
    packet
}

async fn why_disconnected(mirror: &mut Handle<Mirror>) -> String {
    loop {
        if let Notice::Disconnected { reason, .. } = soon(mirror.next_notice()).await.unwrap() {
            return reason;
        }
    }
}

#[tokio::test]
async fn a_layer_crosses_only_while_it_is_read_and_demand_goes_back() {
    let (origin, edge) = pair().await;
    let (camera, mut viewer) = (join(&origin, "camera").await, join(&edge, "viewer").await);
    let mut format = Format::video(Codec::H264).with_size(1_280, 720).with_config(vec![1, 2, 3]);
    (format.pixel_aspect, format.colour.transfer) = (Ratio::new(4, 3).unwrap(), 16);
    let spec = TrackSpec::new(format.clone()).stream("front").metadata(json!({ "a": 1 }));
    let mut layers = camera.publish_variants(spec, ["low", "high"]).unwrap();
    layers[0].set_format(format.clone().with_size(320, 180)).unwrap();
    let track = next_track(&mut viewer).await;
    assert_eq!(
        (track.origin().as_str(), track.stream(), &*track.metadata()),
        ("camera", "front", &json!({ "a": 1 }))
    );
    until(|| track.variants()[0].format().width == 320).await;
    assert_eq!((track.variants()[1].name(), &*track.variants()[1].format()), ("high", &format));
    assert!(track.variants().iter().all(|it| it.paused() == Some(Pause::Unread)));
    let (key, next) = (write(&layers[1], 7, true), write(&layers[1], 8, false));
    assert!(!layers[0].is_read() && !layers[1].is_read());

    let high =
        || viewer.subscribe_with(track.id(), Subscription::new().variant(VariantId(1))).unwrap();
    let mut readers = [high(), high()];
    for reader in &mut readers {
        for mut sent in [key.clone(), next.clone()] {
            let got = next_packet(reader).await;
            let (here, there) =
                (edge.clock().instant_of(got.room_time), origin.clock().instant_of(sent.room_time));
            assert!(
                here.max(there) - here.min(there) < Duration::from_millis(250),
                "the clocks are 500 ms apart"
            );
            sent.room_time = got.room_time;
            assert_eq!(got, sent);
        }
    }
    assert_eq!(
        (layers[0].is_read(), soon(layers[1].feedback()).await),
        (false, Some(Feedback::Read))
    );
    readers[0].request_keyframe();
    assert_eq!(soon(layers[1].feedback()).await, Some(Feedback::KeyframeWanted));

    layers[1].pause(Pause::Muted).unwrap();
    assert_eq!(soon(readers[0].next()).await, Some(Item::Paused(Pause::Muted)));
    write(&layers[1], 9, true);
    assert_eq!(next_packet(&mut readers[0]).await.sequence, 9);
    drop(readers);
    until(|| !layers[1].is_read()).await;
    // The origin still has that GOP, and its numbers have been used here.
    let again = next_packet(&mut high()).await;
    assert_eq!((again.payload[0], again.sequence), (9, 10));
    drop(layers);
    until(|| track.has_ended()).await;
}

#[tokio::test]
async fn audiences_speech_metadata_and_derived_text_hold_at_the_edge() {
    let (origin, edge) = pair().await;
    let (ann, captions) = (join(&origin, "ann").await, join(&origin, "captions").await);
    let (mut host, guest) = (join(&edge, "host").await, join(&edge, "guest").await);
    let voice =
        TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2)).audience(["host", "captions"]);
    let voice = ann.publish(voice).unwrap();
    let text = TrackSpec::new(Format::text().with_language(Some("de".into())))
        .derived_from([voice.track()]);
    let text = captions.publish(text).unwrap();
    let (heard, read) = (next_track(&mut host).await, next_track(&mut host).await);
    assert_eq!(
        (read.sources(), read.format().language.as_deref()),
        (&[heard.id()][..], Some("de"))
    );
    assert!(guest.tracks().is_empty() && guest.subscribe(read.id()).is_err());
    let cue = write(&text, 0, false);
    assert_eq!(next_packet(&mut host.subscribe(read.id()).unwrap()).await.payload, cue.payload);

    voice.set_speaking(true).unwrap();
    voice.set_metadata(json!("loud"));
    ann.set_metadata(json!({ "name": "Ann" }));
    let ann_here = || edge.endpoints().into_iter().find(|it| it.id() == "ann");
    until(|| heard.variants()[0].is_speaking() && *heard.metadata() == "loud").await;
    until(|| ann_here().unwrap().metadata()["name"] == "Ann").await;
    voice.pause(Pause::Muted).unwrap();
    until(|| heard.paused() == Some(Pause::Muted)).await;
    assert!(!voice.is_read());

    origin.remove_endpoint("ann").unwrap();
    let back = join(&origin, "ann").await;
    let _voice = back.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2))).unwrap();
    until(|| guest.tracks().len() == 1).await;
}

#[tokio::test]
async fn a_mirror_says_why_it_has_no_room_and_goes_on_when_that_is_back() {
    assert!(Relay::bind((Ipv4Addr::LOCALHOST, 0), "short").is_err());
    let (origin, there) = (Engine::new(), relay(SECRET));
    origin.add_endpoint("clip", Synthetic::new().video()).unwrap();
    let serving = serve(&there, &origin);
    let other = Engine::new();
    for (secret, room, cause) in
        [(SECRET, "s", "no room \"s\""), (&SECRET.replace('a', "b"), "r", "another secret")]
    {
        let mut mirror =
            other.add_endpoint(room, relay(secret).mirror(there.local_addr(), room)).unwrap();
        let reason = why_disconnected(&mut mirror).await;
        assert!(reason.contains(cause) && other.tracks().is_empty(), "{reason}");
    }
    assert_eq!(origin.count(Role::Broadcast), 0);

    let ((edge, mut mirror), probe) = (edge_of(there.local_addr()), Probe::new());
    edge.add_endpoint("probe", probe.clone()).unwrap();
    let first = soon(probe.wait_for(|it| it.track.kind() == Kind::Video && it.frames() > 5)).await;
    serving.abort();
    why_disconnected(&mut mirror).await;
    until(|| edge.tracks().is_empty() && origin.count(Role::Broadcast) == 0).await;
    serve(&there, &origin);
    soon(probe.wait_for(|it| {
        it.track.id() > first.track.id() && it.track.kind() == Kind::Video && it.frames() > 5
    }))
    .await;

    edge.remove_endpoint("origin").unwrap();
    until(|| edge.endpoints().len() == 1 && origin.count(Role::Broadcast) == 0).await;
}
