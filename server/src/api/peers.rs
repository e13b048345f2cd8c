//! The peers of a room, their rights and their connections.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::Value;
use tympan::Kind;
use tympan::rooms::{Peer, Purpose, Quality, Room, RoomError, Rooms, Route, check_name};
use utoipa::ToSchema;

use super::ApiError;
use super::request::Names;
use crate::serve::TRANSCODER;
use crate::sessions::{Session, Sessions};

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
    /// The bits a second that come from it.
    upstream_bitrate: Option<u64>,
    /// The bits a second that go to it.
    downstream_bitrate: Option<u64>,
    /// In seconds: the worst of its streams, in either direction.
    jitter: Option<f64>,
    /// `udp`, `tcp`, or `turn` for the server's own relay.
    transport: Option<&'static str>,
    /// Those of the tracks that it subscribes to.
    codecs: Vec<String>,
}

/// A video track that a peer subscribes to.
#[derive(Serialize, ToSchema)]
struct SentLayer {
    track: u64,
    /// The simulcast layer that it is sent: empty without simulcast, and null while it is sent none.
    layer: Option<String>,
    /// The height of that layer's pictures, or 0.
    height: u32,
}

impl PeerView {
    fn new(peer: &Peer) -> Self {
        let rights = peer.rights();
        Self {
            id: peer.id().to_string(),
            sub: peer.subject().map(ToString::to_string),
            purpose: purpose_of(peer),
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
            connection: Connection::new(peer.quality()),
        }
    }
}

impl Connection {
    fn new(quality: &Quality) -> Self {
        let layers = (quality.variants.iter()).map(|sent| SentLayer {
            track: sent.track.into(),
            layer: sent.variant.clone(),
            height: sent.height,
        });
        Self {
            upstream_loss: quality.upstream_loss,
            downstream_loss: quality.downstream_loss,
            round_trip: quality.round_trip.map(|time| time.as_secs_f64()),
            estimate: quality.estimate,
            layers: layers.collect(),
            upstream_bitrate: quality.upstream_bitrate,
            downstream_bitrate: quality.downstream_bitrate,
            jitter: quality.jitter.map(|time| time.as_secs_f64()),
            transport: transport_of(quality),
            codecs: quality.codecs.iter().map(ToString::to_string).collect(),
        }
    }
}

pub(crate) fn purpose_of(peer: &Peer) -> &'static str {
    match peer.purpose() {
        Purpose::Publish => "publish",
        Purpose::Watch => "watch",
        Purpose::Phone => "phone",
        _ => "call",
    }
}

pub(crate) fn transport_of(quality: &Quality) -> Option<&'static str> {
    quality.route.map(|route| match route {
        Route::Turn => "turn",
        Route::Tcp(_) => "tcp",
        _ => "udp",
    })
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

/// List the sessions that have ended in a room within a day
#[utoipa::path(
    get, path = "/rooms/{room}/sessions", operation_id = "listSessions", tag = "peers",
    responses((status = OK, description = "The newest 1,000, newest first. The room need not be open", body = [Session]))
)]
pub(super) async fn sessions(
    State(sessions): State<Sessions>,
    Names(room): Names<String>,
) -> Result<Json<Vec<Session>>, ApiError> {
    check_name(&room).map_err(RoomError::InvalidName)?;
    Ok(Json(sessions.of_room(&room)))
}
