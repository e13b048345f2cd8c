//! An event as it is sent.

use chrono::{SecondsFormat, Utc};
use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::api::TrackView;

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

    pub(super) fn new(kind: &'static str, data: EventData) -> Self {
        let (room, run) = (data.room.clone(), data.run.clone());
        let id = format!("{run}-{}", data.sequence);
        let timestamp = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
        let body = EventBody { id: id.clone(), r#type: kind, timestamp, data };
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
    /// `room.opened` or `.closed`; `peer.joined`, `.updated` or `.left`; `endpoint.added`, `.updated`,
    /// `.removed`, `.finished` or `.failed`; `track.added`, `.updated` or `.removed`; `events.missed`;
    /// `server.overloaded` or `.recovered`.
    r#type: &'static str,
    #[schema(format = DateTime)]
    timestamp: String,
    #[schema(inline)]
    data: EventData,
}

#[derive(Default, Serialize, ToSchema)]
pub(super) struct EventData {
    /// Left out in an event of the server's.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub(super) room: String,
    /// Tells this room from earlier and later ones of the same name, or one start of a server.
    pub(super) run: String,
    /// Counts the events of the run, from 1.
    pub(super) sequence: u64,
    /// The id of the peer or endpoint that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) endpoint: Option<String>,
    /// That endpoint's type.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) endpoint_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) track: Option<TrackView>,
    /// Of the track, or else of the endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) metadata: Option<Value>,
    /// Why an endpoint failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) reason: Option<String>,
    /// How many events were missed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) count: Option<u64>,
    /// The share of time that the server's forwarding threads work.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) busy: Option<f64>,
}
