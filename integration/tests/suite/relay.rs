//! A room's tracks in another engine, over a link with 2% of loss and a round trip of 40 ms.

use std::net::Ipv4Addr;
use std::time::Duration;

use axum::Router;
use tympan::file::FileSource;
use tympan::relay::Relay;
use tympan::rooms::Rooms;
use tympan::testing::join;
use tympan::webrtc::Transport;
use tympan::{Codec, Engine, Event, Format, Item, Packet, TrackSpec};
use tympan_integration::{self as rig, App, Browser, Caller, Person, Route, Shape, Sight, clips};
use tympan_integration::{real_time, secs, within};

use crate::streams::assert_plays_in_sync;

const SECRET: &str = "a secret that the nodes of a test share";
const WIDE: Shape = Shape { rate: u32::MAX, loss: 0.02 };

/// An application with the room `r`.
struct Node {
    app: App,
    engine: Engine,
}

impl Node {
    async fn new() -> Self {
        let (rooms, transport) = (Rooms::new(), Transport::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
        let engine = rooms.create("r").await.unwrap().engine().clone();
        let routes =
            tympan::webrtc::router(rooms.clone(), transport).merge(tympan::hls::router(rooms));
        Self { app: App::serve(Router::new().nest("/rooms", routes)).await, engine }
    }
}

/// Mirrors `origin` in `edge`, and gives the link between them.
fn connect(origin: &Engine, edge: &Engine) -> rig::Relay {
    let [there, here] = [(); 2].map(|()| Relay::bind((Ipv4Addr::LOCALHOST, 0), SECRET).unwrap());
    let (link, origin) =
        (rig::Relay::distant(there.local_addr(), WIDE.loss, secs(0.04)), origin.clone());
    tokio::spawn(there.serve(move |_| Some(origin.clone())));
    edge.add_endpoint("origin", here.mirror((Ipv4Addr::LOCALHOST, link.port()).into(), "r"))
        .unwrap();
    link
}

#[tokio::test(flavor = "multi_thread")]
async fn chromium_at_an_edge_plays_a_simulcast_publisher_and_changes_layers() {
    const ANN: Person = Person::new("ann", [255, 0, 0], 440.0).wide(640);
    let (browser, origin, edge) = (Browser::launch().await, Node::new().await, Node::new().await);
    let _link = connect(&origin.engine, &edge.engine);
    let ann = Caller::open(&browser, ANN).await;
    ann.join(&origin.app.url("/rooms/r/ws"), Route::Any).await;
    let bo = Caller::open(&browser, Person::new("bo", [0; 3], 0.0).watching()).await;
    bo.join(&edge.app.url("/rooms/r/ws"), Route::Any).await;
    let is_wide = |width| move |now: &Sight| now.width == width;
    bo.goes_on_playing(&ANN, "the top layer", is_wide(640)).await;
    let video = "[...caller.call.tracks.values()].find(track => track.kind === 'video')";
    for (layer, width) in [("'low'", 320), ("null", 640)] {
        bo.run(&format!("{video}.setTargetLayer({layer})")).await;
        bo.goes_on_playing(&ANN, layer, is_wide(width)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn hls_at_an_edge_is_in_sync_whatever_the_two_clocks_say() {
    let (_turn, clip, origin) = (real_time(), clips::for_webrtc(12).await, Engine::new());
    origin.add_endpoint("clip", FileSource::new(clip).looped(true)).unwrap();
    origin.clock().sleep_until(tympan::RoomTime::ZERO + secs(0.7)).await;
    let edge = Node::new().await;
    let _link = connect(&origin, &edge.engine);
    assert_plays_in_sync(&edge.app.url("/rooms/r/hls/index.m3u8"), "").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_link_that_is_too_slow_drops_gops_and_holds_no_queue() {
    let (_turn, origin, edge) = (real_time(), Engine::new(), Engine::new());
    let (link, camera, mut viewer) =
        (connect(&origin, &edge), join(&origin, "camera").await, join(&edge, "viewer").await);
    let writer = camera.publish(TrackSpec::new(Format::video(Codec::Vp8))).unwrap();
    // 6 Mbit/s, with a keyframe each second.
    tokio::spawn(async move {
        let mut ticks = tokio::time::interval(Duration::from_millis(20));
        for frame in 0.. {
            ticks.tick().await;
            let now = writer.clock().now();
            for part in 0..12 {
                let mut packet =
                    Packet::new(vec![0; 1_250], frame * 12 + part, frame as i64 * 1_800, now);
                (packet.frame_start, packet.frame_end) = (part == 0, part == 11);
                packet.keyframe = part == 0 && frame % 50 == 0;
                writer.write(packet).unwrap();
            }
        }
    });
    let track = loop {
        if let Some(Event::TrackAdded(track)) = viewer.next_event().await {
            break track;
        }
    };
    let (mut reader, mut expected) = (viewer.subscribe(track.id()).unwrap(), None);
    // Reads until there have been so many gaps, and then so many packets without one.
    let mut read = async |mut gaps: u32, unbroken: u32| {
        let mut run = 0;
        while gaps > 0 || run < unbroken {
            let Item::Media(packet) = reader.next().await.unwrap() else { continue };
            assert!(edge.clock().now().since(packet.room_time) < secs(4.0), "there is a queue");
            run += 1;
            if expected.replace(packet.sequence + 1) != Some(packet.sequence) {
                assert!(packet.keyframe, "it goes on within a GOP");
                (gaps, run) = (gaps.saturating_sub(1), 0);
            }
        }
    };
    within("three whole seconds", read(0, 1_800)).await;
    link.set(Shape { rate: 1_500_000, ..WIDE });
    within("GOPs to be dropped", read(3, 0)).await;
    link.set(WIDE);
    within("three whole seconds again", read(0, 1_800)).await;
}
