//! The signalling messages, as `docs/signalling.md` gives them.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan_engine::{EndpointId, Kind, TrackId};
use tympan_rooms::Dismissal;

use crate::transport::IceServerGrant;
use crate::{Limits, OfferError};

pub(super) const VERSION: u32 = 1;
const MAX_NAME: usize = 256;
const MAX_LIST: usize = 1_024;
/// Parsers give up at a depth of about a hundred, and what a peer sends ends up inside other JSON.
const MAX_DEPTH: usize = 32;

/// What a peer sends.
#[derive(Debug, Deserialize)]
#[serde(tag = "type", rename_all = "camelCase")]
pub(crate) enum Request {
    Join {
        version: u32,
        peer: Option<String>,
        credentials: Option<String>,
        #[serde(default)]
        metadata: Value,
    },
    Resume {
        version: u32,
        token: String,
        received: u64,
    },
    Metadata {
        metadata: Value,
    },
    Message {
        to: Option<Vec<String>>,
        data: Value,
    },
    Ping,
    Leave,
    Offer {
        sdp: String,
        #[serde(default)]
        tracks: Vec<OfferedTrack>,
        #[serde(default)]
        confirms: bool,
    },
    Applied,
    Candidate {},
    Mute {
        mid: String,
        muted: bool,
    },
    EnableLayer {
        mid: String,
        layer: String,
        enabled: bool,
    },
    TrackMetadata {
        mid: String,
        metadata: Value,
    },
    Subscribe {
        tracks: Option<Vec<u64>>,
    },
    Pin {
        peers: Vec<String>,
    },
    TargetLayer {
        track: u64,
        layer: Option<String>,
    },
    Fit {
        track: u64,
        size: Option<[u32; 2]>,
    },
    #[serde(other)]
    Unknown,
}

#[derive(Debug, Deserialize)]
pub(crate) struct OfferedTrack {
    pub(super) mid: String,
    pub(super) stream: Option<String>,
    #[serde(default)]
    pub(super) metadata: Value,
}

/// A request, or why it is none, with its type as far as that can be read.
pub(crate) struct Parsed {
    pub(crate) about: Option<String>,
    pub(crate) request: Result<Request, Fault>,
}

impl Request {
    pub(crate) fn parse(text: &str, limits: &Limits) -> Parsed {
        #[derive(Deserialize)]
        struct Typed {
            r#type: String,
        }
        let about = serde_json::from_str::<Typed>(text).ok().map(|typed| typed.r#type);
        let about = about.filter(|name| name.len() <= MAX_NAME);
        let request =
            within(text.len(), limits.envelope_bytes(), "a message", "bytes").and_then(|()| {
                let request = serde_json::from_str::<Self>(text);
                let request = request.map_err(|error| Fault::new(Code::Malformed, error))?;
                request.check_sizes(limits).map(|()| request)
            });
        Parsed { about, request }
    }

    /// Whether others are told of it.
    pub(super) fn is_relayed(&self) -> bool {
        matches!(self, Self::Message { .. } | Self::Metadata { .. } | Self::TrackMetadata { .. })
    }

    fn check_sizes(&self, limits: &Limits) -> Result<(), Fault> {
        let json = |value: &Value, bytes, what| {
            within(value.to_string().len(), bytes, what, "bytes")?;
            within(depth(value), MAX_DEPTH, what, "levels")
        };
        let metadata = |value| json(value, limits.metadata_bytes, "metadata");
        let list = |length| within(length, MAX_LIST, "a list", "entries");
        match self {
            Self::Join { metadata: value, .. }
            | Self::Metadata { metadata: value }
            | Self::TrackMetadata { metadata: value, .. } => metadata(value),
            Self::Message { to, data } => {
                list(to.as_ref().map_or(0, Vec::len))?;
                json(data, limits.message_bytes, "a message's data")
            }
            Self::Offer { tracks, .. } => tracks.iter().try_for_each(|track| {
                within(
                    track.stream.as_ref().map_or(0, String::len),
                    MAX_NAME,
                    "a stream's id",
                    "bytes",
                )?;
                metadata(&track.metadata)
            }),
            Self::Subscribe { tracks } => list(tracks.as_ref().map_or(0, Vec::len)),
            Self::Pin { peers } => list(peers.len()),
            _ => Ok(()),
        }
    }
}

fn depth(value: &Value) -> usize {
    let deepest = match value {
        Value::Array(items) => items.iter().map(depth).max(),
        Value::Object(fields) => fields.values().map(depth).max(),
        _ => return 0,
    };
    1 + deepest.unwrap_or(0)
}

fn within(size: usize, limit: usize, what: &str, unit: &str) -> Result<(), Fault> {
    if size <= limit {
        return Ok(());
    }
    Err(Fault::new(Code::TooLarge, format!("{what} may have at most {limit} {unit}, not {size}")))
}

/// What the server sends.
#[derive(Debug, Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub(super) enum Reply<'a> {
    Joined {
        version: u32,
        peer: &'a EndpointId,
        token: &'a str,
        ice_servers: Vec<IceServerGrant>,
        grace_ms: u128,
        limits: Sizes,
    },
    Resumed {
        received: u64,
    },
    Rights {
        publish: bool,
        subscribe: bool,
        message: bool,
        hidden: bool,
        muted: &'a [Kind],
    },
    Room {
        viewers: usize,
        recorded: bool,
        broadcast: bool,
    },
    PeerJoined {
        peer: &'a EndpointId,
        metadata: &'a Value,
    },
    PeerUpdated {
        peer: &'a EndpointId,
        metadata: &'a Value,
    },
    PeerLeft {
        peer: &'a EndpointId,
    },
    Message {
        from: Option<&'a EndpointId>,
        data: &'a Value,
    },
    Pong,
    Error {
        code: Code,
        message: &'a str,
        about: Option<&'a str>,
    },
    Left {
        code: Leaving,
        message: &'a str,
    },
    Answer {
        sdp: &'a str,
    },
    Negotiate {
        slots: usize,
    },
    Published {
        mid: &'a str,
        track: Option<TrackId>,
    },
    WantedLayers {
        mid: &'a str,
        layers: Vec<&'a str>,
    },
    TrackAdded {
        track: TrackId,
        peer: &'a EndpointId,
        stream: &'a str,
        kind: Kind,
        metadata: &'a Value,
        layers: Vec<&'a str>,
    },
    TrackUpdated {
        track: TrackId,
        metadata: &'a Value,
    },
    TrackRemoved {
        track: TrackId,
    },
    Paused {
        track: TrackId,
        reason: Option<&'static str>,
    },
    Receiving {
        mid: &'a str,
        track: Option<TrackId>,
    },
    Unplayable {
        track: TrackId,
        message: String,
    },
    Layer {
        track: TrackId,
        layer: Option<&'a str>,
    },
    Speaking {
        peer: &'a EndpointId,
        speaking: bool,
    },
    ActiveSpeaker {
        peer: Option<&'a EndpointId>,
    },
    Cue {
        peer: &'a EndpointId,
        speaker: Option<&'a str>,
        text: &'a str,
        duration: f64,
        partial: bool,
    },
    Estimate {
        bitrate: u64,
    },
}

/// The most bytes of each, so that a client need not send what would be refused.
#[derive(Debug, Serialize)]
pub(super) struct Sizes {
    offer: usize,
    message: usize,
    metadata: usize,
}

impl From<&Limits> for Sizes {
    fn from(limits: &Limits) -> Self {
        Self {
            offer: limits.sdp_bytes,
            message: limits.message_bytes,
            metadata: limits.metadata_bytes,
        }
    }
}

impl Reply<'_> {
    pub(super) fn to_text(&self) -> String {
        // Only maps with keys that are not strings fail to serialise, and there are none.
        serde_json::to_string(self).unwrap_or_default()
    }
}

/// Why a request failed. The session goes on.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(super) code: Code,
    pub(super) message: String,
}

impl Fault {
    pub(super) fn new(code: Code, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }

    pub(super) fn reply<'a>(&'a self, about: Option<&'a str>) -> Reply<'a> {
        Reply::Error { code: self.code, message: &self.message, about }
    }
}

impl From<OfferError> for Fault {
    fn from(error: OfferError) -> Self {
        let code = match error {
            OfferError::Malformed(_) => Code::Malformed,
            OfferError::TooLarge(_) => Code::TooLarge,
            OfferError::Overloaded => Code::Overloaded,
            _ => Code::Unusable,
        };
        Self::new(code, error)
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum Code {
    Malformed,
    Unknown,
    TooLarge,
    TooFast,
    OutOfOrder,
    NotFound,
    Forbidden,
    Unusable,
    /// The peer is not told this as an error: it leaves, and may join anew.
    Overloaded,
}

/// Why a socket is about to close.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Leaving {
    Left,
    Refused,
    /// Refused for a reason that may pass.
    Unavailable,
    Version,
    Expired,
    Removed,
    /// The room has been stopped.
    Closed,
    Replaced,
    Failed,
}

impl Leaving {
    pub(crate) fn after(dismissal: Dismissal) -> Self {
        match dismissal {
            Dismissal::Removed => Self::Removed,
            Dismissal::RoomClosed => Self::Closed,
            Dismissal::Replaced => Self::Replaced,
            _ => Self::Expired,
        }
    }

    /// Whether someone has decided that the peer should be out, so that it must not come back by
    /// itself.
    pub(crate) fn is_deliberate(self) -> bool {
        matches!(self, Self::Removed | Self::Closed | Self::Replaced)
    }
}
