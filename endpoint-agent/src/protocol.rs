//! What passes over the socket, as `docs/agents.md` gives it.

use axum::extract::ws::Message;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan_engine::{EndpointId, Kind, TrackId};
use tympan_media::{AudioFrame, SampleType};
use tympan_rooms::{Body, Rights};

pub(crate) const VERSION: u32 = 1;

/// How an agent hears the others.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Hear {
    #[default]
    Each,
    Mix,
    None,
}

/// What an agent sends as text.
#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub(crate) enum Request {
    Clear,
    Mark { name: String },
    Message { to: Option<Vec<String>>, data: Value },
    Cue { text: String, duration: Option<f64> },
}

/// What the server sends as text. Times are in seconds.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub(crate) enum Reply<'a> {
    Joined { version: u32, peer: &'a EndpointId, rate: u32 },
    Rights { publish: bool, subscribe: bool, message: bool, muted: bool },
    PeerJoined { peer: &'a EndpointId, metadata: &'a Value },
    PeerUpdated { peer: &'a EndpointId, metadata: &'a Value },
    PeerLeft { peer: &'a EndpointId },
    TrackAdded { track: TrackId, peer: &'a EndpointId },
    TrackRemoved { track: TrackId },
    Speaking { peer: &'a EndpointId, speaking: bool, time: f64 },
    Message { from: Option<&'a EndpointId>, data: &'a Value },
    Cue { peer: &'a EndpointId, speaker: Option<&'a str>, text: &'a str, partial: bool },
    Cleared { heard: f64, dropped: f64 },
    Mark { name: String, played: bool },
    Missed { duration: f64 },
    Error { message: String },
    Left { message: &'a str },
}

impl<'a> Reply<'a> {
    pub(crate) fn rights(rights: &Rights) -> Self {
        Self::Rights {
            publish: rights.may_publish(),
            subscribe: rights.may_subscribe(),
            message: rights.may_message(),
            muted: rights.muted().contains(&Kind::Audio),
        }
    }

    pub(crate) fn relaying(message: &'a tympan_rooms::Message) -> Option<Self> {
        Some(match &message.body {
            Body::Data(data) => Self::Message { from: message.from.as_ref(), data },
            Body::Joined { peer, metadata, .. } => Self::PeerJoined { peer, metadata },
            Body::Updated { peer, metadata, .. } => Self::PeerUpdated { peer, metadata },
            Body::Left { peer, .. } => Self::PeerLeft { peer },
            Body::TrackAdded { peer, track, .. } => Self::TrackAdded { track: *track, peer },
            Body::TrackRemoved { track, .. } => Self::TrackRemoved { track: *track },
            Body::Cue { peer, speaker, text, is_partial, .. } => {
                Self::Cue { peer, speaker: speaker.as_deref(), text, partial: *is_partial }
            }
            _ => return None,
        })
    }

    pub(crate) fn to_message(&self) -> Message {
        // Only maps with keys that are not strings fail to serialise, and there are none.
        Message::text(serde_json::to_string(self).unwrap_or_default())
    }
}

/// The track, or 0 for the mix, then the room time, and then the samples.
pub(crate) fn audio_message(track: Option<TrackId>, frame: &AudioFrame) -> Message {
    let (track, time) = (track.map_or(0, u64::from), frame.time().as_secs_f64());
    let samples = SampleType::S16LE.encode(frame.samples());
    Message::binary([&track.to_le_bytes()[..], &time.to_le_bytes(), &samples].concat())
}
