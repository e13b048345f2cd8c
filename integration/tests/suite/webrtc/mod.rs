//! WHIP and WHEP as a client meets them, with the routes nested in an application.

mod addresses;
mod bandwidth;
mod codecs;
mod feedback;
mod late_viewers;
mod offers;
mod publishers;
mod signalling;
mod timing;

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use tympan::rooms::Rooms;
use tympan::testing::Probe;
use tympan::webrtc::{self, Transport, TransportBuilder};
use tympan::{Codec, Engine, Kind};
use tympan_integration::rtc::{Client, Clip, Fate, Frame, Offer, Packet, Recipe};
use tympan_integration::{App, RealTime, real_time};

const PREFIX: &str = "/media/v1";

/// A room, served from this process with two forwarding threads.
struct Room {
    whip: String,
    whep: String,
    engine: Engine,
    rooms: Rooms,
    rtc_address: SocketAddr,
    app: App,
    _turn: Option<RealTime>,
}

impl Room {
    /// A room for media, which waits for its turn to run in real time.
    async fn open() -> Self {
        Self { _turn: Some(real_time()), ..Self::for_signalling(transport()).await }
    }

    async fn for_signalling(transport: TransportBuilder) -> Self {
        let (rooms, transport) = (Rooms::new(), transport.bind().unwrap());
        let (engine, rtc_address) =
            (rooms.create("stage").await.unwrap().engine().clone(), transport.local_addr());
        let routes = webrtc::router(rooms.clone(), transport);
        let app = App::serve(Router::new().nest(PREFIX, routes)).await;
        let [whip, whep] = ["whip", "whep"].map(|door| app.url(&format!("{PREFIX}/stage/{door}")));
        Self { whip, whep, engine, rooms, rtc_address, app, _turn: None }
    }

    /// The WHIP and the WHEP address, each with an offer that suits it.
    fn doors(&self) -> [(&str, String); 2] {
        let codecs = [Codec::H264, Codec::Opus];
        [(&self.whip, Offer::sending(codecs).sdp()), (&self.whep, Offer::receiving(codecs).sdp())]
    }

    fn probe(&self) -> Probe {
        let probe = Probe::new();
        self.engine.add_endpoint("probe", probe.clone()).unwrap();
        probe
    }
}

fn transport() -> TransportBuilder {
    Transport::builder().ip(Ipv4Addr::LOCALHOST).port(0).threads(2)
}

/// A clip whose second keyframe comes too late for any test that does not ask for it.
async fn long_group(kilobits: u32) -> Clip {
    Recipe { group: 600, kilobits, ..Recipe::new(Codec::H264) }.make().await
}

/// Waits until `client` has lost a packet of video, and returns it.
async fn lose_one_video_packet(client: &Client) -> Packet {
    let mut fates = [Fate::Lost].into_iter();
    client.set_fate(move |packet| {
        let is_video = packet.kind == Kind::Video && packet.original;
        is_video.then(|| fates.next()).flatten().unwrap_or(Fate::Delivered)
    });
    client.until("the loss", |log| !log.lost.is_empty()).await.lost[0]
}

/// A publisher of H.264 and Opus, and a viewer that plays both.
struct Call {
    publisher: Client,
    viewer: Client,
    video: Clip,
    audio: Clip,
    room: Room,
}

impl Call {
    async fn start() -> Self {
        let (video, audio) = (Clip::of(Codec::H264).await, Clip::of(Codec::Opus).await);
        let room = Room::open().await;
        let viewer = Client::view(&room.whep).await;
        let publisher = Client::publish(&room.whip, [video.track(), audio.track()]).await;
        let call = Self { publisher, viewer, video, audio, room };
        call.goes_on().await;
        call
    }

    /// Waits for the viewer to play what the publisher sends from now on.
    async fn goes_on(&self) {
        for clip in [&self.video, &self.audio] {
            catches_up(&self.viewer, &self.publisher, clip).await;
        }
    }
}

/// Waits for `viewer` to play a few frames of `clip` that have yet to be sent, and returns how many
/// it has then played in all.
async fn catches_up(viewer: &Client, publisher: &Client, clip: &Clip) -> usize {
    let (sent, seen) = (publisher.log().frames.len(), viewer.log().frames.len());
    let log = viewer
        .until(&format!("new frames of {}", clip.codec()), |log| {
            let numbers = |frames: &[Frame]| -> Vec<_> {
                frames
                    .iter()
                    .filter(|frame| frame.playable)
                    .filter_map(|frame| clip.number_of(frame))
                    .collect()
            };
            let new = numbers(&publisher.log().frames[sent..]);
            numbers(&log.frames[seen..]).iter().filter(|number| new.contains(number)).count() >= 5
        })
        .await;
    log.played(clip).count()
}

/// Asserts that `played` is a stretch of what `publisher` sent, with no frame missing or repeated.
#[track_caller]
fn assert_unbroken(played: &[Frame], publisher: &Client, clip: &Clip) {
    let (sent, played) = (clip.numbers(publisher.log().played(clip)), clip.numbers(played));
    assert!(
        sent.windows(played.len()).any(|run| run == played),
        "sent {sent:?}\nplayed {played:?}"
    );
}
