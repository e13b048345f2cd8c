//! A peer that keeps to the protocol.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use str0m::change::SdpAnswer;
use str0m::media::{self, MediaKind, Mid, Simulcast, SimulcastLayer};
use str0m::{Rtc, RtcConfig};
use tympan_engine::testing::join;
use tympan_engine::{Codec, Context, Format, TrackSpec, TrackWriter};
use tympan_rooms::{Applicant, Hooks, Refusal, Rooms};

use crate::{Conference, Signalling, Transport};

pub(super) const ROOM: &str = "room";

pub(super) fn conference() -> (Conference, Rooms) {
    with_rooms(Rooms::new())
}

/// Vouches for the id that each peer asks for, but for an impostor's.
pub(super) struct Vouching;

impl Hooks for Vouching {
    type State = ();

    async fn on_knock(&self, _: &str, who: &mut Applicant) -> Result<(), Refusal> {
        if let Some(id) = who.peer().filter(|id| *id != "impostor").cloned() {
            who.set_peer(id);
        }
        Ok(())
    }
}

pub(super) fn with_rooms(rooms: Rooms) -> (Conference, Rooms) {
    let transport = Transport::builder().ip([127, 0, 0, 1]).port(0).threads(1).bind().unwrap();
    (Conference::new(rooms.clone(), transport), rooms)
}

pub(super) struct Client {
    pub(super) signalling: Signalling,
    pub(super) rtc: Rtc,
    pub(super) token: Value,
    /// How many messages count as received.
    pub(super) received: u64,
    /// Those that no test has asked for yet.
    pub(super) unread: Vec<Value>,
    /// The audio and the video mid of each slot.
    pub(super) slots: Vec<[String; 2]>,
    /// Whether its offers promise `applied`.
    pub(super) confirms: bool,
    /// The stack would mend these, so it gets stand-ins that are replaced in each offer.
    rids: Vec<String>,
}

impl Client {
    pub(super) fn connect(conference: &Conference, config: RtcConfig) -> Self {
        Self {
            signalling: conference.connect(ROOM),
            rtc: config.build(Instant::now()),
            token: Value::Null,
            received: 0,
            unread: Vec::new(),
            slots: Vec::new(),
            confirms: false,
            rids: Vec::new(),
        }
    }

    pub(super) async fn join(conference: &Conference, name: &str) -> Self {
        Self::join_with(conference, name, Rtc::builder()).await
    }

    pub(super) async fn join_with(conference: &Conference, name: &str, config: RtcConfig) -> Self {
        let mut client = Self::connect(conference, config);
        client.send(json!({"type": "join", "version": 1, "peer": name})).await;
        client.token = client.expect("joined").await["token"].take();
        client.expect("rights").await;
        client
    }

    /// Asks to resume on a new socket, and gives the old one.
    pub(super) async fn resume(&mut self, conference: &Conference) -> Signalling {
        let old = self.lose_socket(conference);
        let (token, received) = (&self.token, self.received);
        self.send(json!({"type": "resume", "version": 1, "token": token, "received": received}))
            .await;
        old
    }

    pub(super) fn lose_socket(&mut self, conference: &Conference) -> Signalling {
        std::mem::replace(&mut self.signalling, conference.connect(ROOM))
    }

    pub(super) async fn send(&self, message: Value) {
        self.signalling.send(message.to_string()).await;
    }

    pub(super) async fn next(&mut self) -> Option<Value> {
        let next = tokio::time::timeout(Duration::from_secs(120), self.signalling.next()).await;
        let text = next.unwrap_or_else(|_| panic!("nothing came after {:#?}", self.unread))?;
        let message: Value = serde_json::from_str(&text).unwrap();
        self.received += u64::from(!["joined", "resumed"].contains(&message["type"].as_str()?));
        Some(message)
    }

    /// The first message of this type that has not been asked for.
    pub(super) async fn expect(&mut self, kind: &str) -> Value {
        self.expect_like(json!({"type": kind})).await
    }

    /// The first that has all of these fields.
    pub(super) async fn expect_like(&mut self, fields: Value) -> Value {
        let fits =
            |message: &Value| fields.as_object().unwrap().iter().all(|(k, v)| message[k] == *v);
        loop {
            if let Some(index) = self.unread.iter().position(fits) {
                return self.unread.remove(index);
            }
            let next = self.next().await;
            self.unread
                .push(next.unwrap_or_else(|| panic!("closed before {fields}: {:#?}", self.unread)));
        }
    }

    /// Whether a message of this type has come by the time that a ping is answered.
    pub(super) async fn has_had(&mut self, kind: &str) -> bool {
        self.send(json!({"type": "ping"})).await;
        self.expect("pong").await;
        self.unread.iter().any(|message| message["type"] == kind)
    }

    /// Offers what `change` changes. Gives the answer, or the error.
    pub(super) async fn offer(
        &mut self,
        change: impl FnOnce(&mut str0m::change::SdpApi) -> Value,
    ) -> Result<String, Value> {
        let mut api = self.rtc.sdp_api();
        let tracks = change(&mut api);
        let (offer, pending) = api.apply().unwrap();
        let rids = self.rids.iter().enumerate();
        let sdp =
            rids.fold(offer.to_sdp_string(), |sdp, (at, rid)| sdp.replace(&stand_in(at), rid));
        self.send(
            json!({"type": "offer", "sdp": sdp, "tracks": tracks, "confirms": self.confirms}),
        )
        .await;
        loop {
            let reply = self.next().await.unwrap();
            if let Some(sdp) = reply["sdp"].as_str() {
                let answer = SdpAnswer::from_sdp_string(sdp).unwrap();
                self.rtc.sdp_api().accept_answer(pending, answer).unwrap();
                return Ok(sdp.into());
            } else if reply["about"] == "offer" {
                return Err(reply);
            }
            self.unread.push(reply);
        }
    }

    pub(super) async fn add_slots(&mut self, count: usize) -> String {
        let mut slots = Vec::new();
        let add = |api: &mut str0m::change::SdpApi| {
            let mut add = |kind| api.add_media(kind, media::Direction::RecvOnly, None, None, None);
            slots.extend((0..count).map(|_| [MediaKind::Audio, MediaKind::Video].map(&mut add)));
            json!([])
        };
        let answer = self.offer(add).await.unwrap();
        self.slots.extend(slots.into_iter().map(|mids| mids.map(|mid| mid.to_string())));
        answer
    }

    /// Publishes a track of the stream `camera`, and gives its mid.
    pub(super) async fn publish(&mut self, kind: MediaKind, layers: &[&str]) -> Result<Mid, Value> {
        let mut simulcast = Simulcast::new();
        for rid in layers {
            simulcast.add_send_layer(SimulcastLayer::new(&stand_in(self.rids.len())));
            self.rids.push(rid.to_string());
        }
        let (simulcast, mut mid) = ((!layers.is_empty()).then_some(simulcast), Mid::new());
        let add = |api: &mut str0m::change::SdpApi| {
            mid = api.add_media(kind, media::Direction::SendOnly, None, None, simulcast);
            json!([{"mid": mid.to_string(), "stream": "camera", "metadata": {"label": "front"}}])
        };
        self.offer(add).await.map(|_| mid)
    }

    /// The id of the track that is next published in `mid`.
    pub(super) async fn published(&mut self, mid: Mid) -> Value {
        self.expect_like(json!({"type": "published", "mid": mid.to_string()})).await["track"].take()
    }

    /// The mid in which `track` is next received.
    pub(super) async fn receives(&mut self, track: impl Into<Value>) -> Value {
        self.expect_like(json!({"type": "receiving", "track": track.into()})).await["mid"].take()
    }
}

fn stand_in(index: usize) -> String {
    format!("layer{index:03}")
}

/// An endpoint with a microphone and a camera.
pub(super) struct Source {
    pub(super) audio: TrackWriter,
    pub(super) video: TrackWriter,
    pub(super) room: Context,
}

impl Source {
    pub(super) async fn new(rooms: &Rooms, name: &str, video: Codec) -> Self {
        let room = join(rooms.get(ROOM).unwrap().engine(), name).await;
        let video = room.publish(TrackSpec::new(Format::video(video))).unwrap();
        let audio = room.publish(TrackSpec::new(Format::audio(Codec::Opus, 48_000, 2))).unwrap();
        Self { audio, video, room }
    }
}

pub(super) fn id(writer: &TrackWriter) -> u64 {
    writer.track().id().into()
}
