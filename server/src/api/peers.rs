//! The peers of a room, their rights and their connections.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::Value;
use tympan::Kind;
use tympan::rooms::{Peer, Purpose, Quality, Room, Rooms};
use utoipa::ToSchema;

use super::ApiError;
use super::request::Names;
use crate::serve::TRANSCODER;

#[derive(Serialize, ToSchema)]
#[schema(as = Peer)]
pub(super) struct PeerView {
    /// Also that of its endpoint.
    id: String,
    /// That of its token, if it has one.
    sub: Option<String>,
    /// `call`, `publish` by WHIP, `watch` by WHEP, or `phone`.
    purpose: &'static str,
    metadata: Value,
    publish: bool,
    subscribe: bool,
    message: bool,
    hidden: bool,
    /// Who may see its tracks; null for everyone.
    audience: Option<Vec<String>>,
    /// Whether the API holds its audio muted. It may also mute itself.
    audio_muted: bool,
    video_muted: bool,
    connection: Connection,
}

/// Measured every two seconds. What is not known is null.
#[derive(Serialize, ToSchema)]
struct Connection {
    /// The share of packets lost on their way from the peer, from 0 to 1.
    upstream_loss: Option<f32>,
    /// The same on their way to it.
    downstream_loss: Option<f32>,
    /// In seconds.
    round_trip: Option<f64>,
    /// The bits a second that can be sent to it.
    estimate: Option<u64>,
    layers: Vec<SentLayer>,
}

/// A video track that a peer subscribes to.
#[derive(Serialize, ToSchema)]
struct SentLayer {
    track: u64,
    /// The simulcast layer that it is sent: empty without simulcast, and null while it is sent none.
    layer: Option<String>,
}

impl PeerView {
    fn new(peer: &Peer) -> Self {
        let rights = peer.rights();
        Self {
            id: peer.id().to_string(),
            sub: peer.subject().map(ToString::to_string),
            purpose: match peer.purpose() {
                Purpose::Publish => "publish",
                Purpose::Watch => "watch",
                Purpose::Phone => "phone",
                _ => "call",
            },
            metadata: peer.metadata().clone(),
            publish: rights.may_publish(),
            subscribe: rights.may_subscribe(),
            message: rights.may_message(),
            hidden: rights.is_hidden(),
            audience: rights.audience_of(peer.id().as_str()).map(|names| {
                names.iter().filter(|name| **name != *TRANSCODER).map(ToString::to_string).collect()
            }),
            audio_muted: rights.muted().contains(&Kind::Audio),
            video_muted: rights.muted().contains(&Kind::Video),
            connection: Connection::new(peer.quality().clone()),
        }
    }
}

impl Connection {
    fn new(
        Quality { upstream_loss, downstream_loss, round_trip, estimate, variants, .. }: Quality,
    ) -> Self {
        let layers = variants
            .into_iter()
            .map(|sent| SentLayer { track: sent.track.into(), layer: sent.variant });
        let round_trip = round_trip.map(|time| time.as_secs_f64());
        Self { upstream_loss, downstream_loss, round_trip, estimate, layers: layers.collect() }
    }
}

pub(super) fn find(room: &Room, id: &str) -> Result<Peer, ApiError> {
    let missing = || format!("room {:?} has no peer {id:?}", room.name());
    room.peer(id).ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, missing()))
}

/// List a room's peers
#[utoipa::path(
    get, path = "/rooms/{room}/peers", operation_id = "listPeers", tag = "peers",
    responses((status = OK, description = "In order of id", body = [PeerView]))
)]
pub(super) async fn list(
    State(rooms): State<Rooms>,
    Names(room): Names<String>,
) -> Result<Json<Vec<PeerView>>, ApiError> {
    Ok(Json(rooms.get(&room)?.peers().iter().map(PeerView::new).collect()))
}

/// Show a peer
#[utoipa::path(
    get, path = "/rooms/{room}/peers/{id}", operation_id = "showPeer", tag = "peers",
    responses((status = OK, description = "As it is now", body = PeerView))
)]
pub(super) async fn show(
    State(rooms): State<Rooms>,
    Names((room, id)): Names<(String, String)>,
) -> Result<Json<PeerView>, ApiError> {
    Ok(Json(PeerView::new(&find(&rooms.get(&room)?, &id)?)))
}
