//! An event as it is sent.

use std::time::SystemTime;

use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::api::TrackView;
use crate::dates;
use crate::sessions::Summary;

/// Written once for all who get it.
pub(crate) struct Event {
    pub(crate) id: String,
    pub(crate) room: String,
    pub(crate) run: String,
    pub(crate) kind: String,
    pub(crate) json: String,
    pub(super) at: Instant,
}

impl Event {
    pub(crate) const ROOM_CLOSED: &str = "room.closed";

    pub(super) fn new(kind: &str, data: EventData) -> Self {
        let (room, run) = (data.room.clone(), data.run.clone());
        let id = format!("{run}-{}", data.sequence);
        let timestamp = dates::text(SystemTime::now());
        let body = EventBody { id: id.clone(), r#type: kind.into(), timestamp, data };
        // Only maps with keys that are not strings fail to serialise, and there are none.
        let json = serde_json::to_string(&body).unwrap_or_default();
        Self { id, room, run, kind: kind.into(), json, at: Instant::now() }
    }

    /// One that an earlier run of the server made. Its time for retries begins anew.
    pub(super) fn restore(json: String) -> serde_json::Result<Self> {
        let body: Value = serde_json::from_str(&json)?;
        let fields = [&body["id"], &body["data"]["room"], &body["data"]["run"], &body["type"]];
        let [id, room, run, kind] = fields.map(|it| it.as_str().unwrap_or_default().to_owned());
        Ok(Self { id, room, run, kind, json, at: Instant::now() })
    }
}

/// Something that happened in a room, or to the server. Ignore types that you do not know.
#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
pub(crate) struct EventBody {
    /// The same on each delivery.
    id: String,
    /// `room.opened` or `.closed`; `peer.joined`, `.updated`, `.muted`, `.unmuted` or `.left`; `endpoint.added`, `.updated`,
    /// `.removed`, `.finished` or `.failed`; `track.added`, `.updated` or `.removed`; `media.left_out`;
    /// `events.missed`; `server.overloaded` or `.recovered`; `recording.deleted`; a kind of problem with `.failing` or
    /// `.recovered`.
    r#type: String,
    #[schema(format = DateTime)]
    timestamp: String,
    #[schema(inline)]
    data: EventData,
}

#[derive(Default, Serialize, ToSchema)]
pub(crate) struct EventData {
    /// Left out in an event of the server's.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub(crate) room: String,
    /// Tells this room from earlier and later ones of the same name, or one start of a server.
    pub(crate) run: String,
    /// Counts the events of the run, from 1.
    pub(crate) sequence: u64,
    /// The id of the peer or endpoint that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) endpoint: Option<String>,
    /// That endpoint's type.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) endpoint_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) track: Option<TrackView>,
    /// Of the track, or else of the endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) metadata: Option<Value>,
    /// The id of the recording that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) recording: Option<String>,
    /// The files of it that were deleted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) files: Option<Vec<String>>,
    /// Their size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) bytes: Option<u64>,
    /// Whether nothing is left of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) whole: Option<bool>,
    /// Why something failed, or was left out or deleted; or why a peer left, as in a `Session`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) reason: Option<String>,
    /// The seconds for which the peer had stayed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) duration: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(inline)]
    pub(crate) quality: Option<Summary>,
    /// What was muted or unmuted: `audio` or `video`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kind: Option<String>,
    /// How many events were missed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) count: Option<u64>,
    /// The share of time that the server's forwarding threads work.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) busy: Option<f64>,
}
