//! The WebRTC peers of a room: their connections, their rights, and removing them.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan::Kind;
use tympan::rooms::{Peer, Purpose, Quality, Room};
use utoipa::ToSchema;

use super::request::{Body, Names};
use super::{Api, ApiError};

#[derive(Serialize, ToSchema)]
#[schema(as = Peer)]
pub(super) struct PeerView {
    /// Also that of its endpoint.
    id: String,
    /// `call`, `publish` by WHIP or `watch` by WHEP.
    purpose: &'static str,
    metadata: Value,
    publish: bool,
    subscribe: bool,
    /// Whether the API holds its sound muted. It may also mute itself.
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

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PeerChange {
    /// While this is true, nothing of the peer's sound is passed on, whatever it does.
    audio_muted: Option<bool>,
    video_muted: Option<bool>,
    /// A WHIP session ends without it.
    publish: Option<bool>,
    /// A WHEP session ends without it.
    subscribe: Option<bool>,
}

impl PeerView {
    fn new(peer: &Peer) -> Self {
        let rights = peer.rights();
        Self {
            id: peer.id().to_string(),
            purpose: match peer.purpose() {
                Purpose::Publish => "publish",
                Purpose::Watch => "watch",
                _ => "call",
            },
            metadata: peer.metadata().clone(),
            publish: rights.may_publish(),
            subscribe: rights.may_subscribe(),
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

fn find(room: &Room, id: &str) -> Result<Peer, ApiError> {
    let missing = || format!("room {:?} has no peer {id:?}", room.name());
    room.peer(id).ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, missing()))
}

/// List a room's peers
#[utoipa::path(
    get, path = "/rooms/{room}/peers", operation_id = "listPeers", tag = "peers",
    responses((status = OK, description = "In order of id", body = [PeerView]))
)]
pub(super) async fn list(
    State(api): State<Api>,
    Names(room): Names<String>,
) -> Result<Json<Vec<PeerView>>, ApiError> {
    Ok(Json(api.rooms.get(&room)?.peers().iter().map(PeerView::new).collect()))
}

/// Show a peer
#[utoipa::path(
    get, path = "/rooms/{room}/peers/{id}", operation_id = "showPeer", tag = "peers",
    responses((status = OK, description = "As it is now", body = PeerView))
)]
pub(super) async fn show(
    State(api): State<Api>,
    Names((room, id)): Names<(String, String)>,
) -> Result<Json<PeerView>, ApiError> {
    Ok(Json(PeerView::new(&find(&api.rooms.get(&room)?, &id)?)))
}

/// Mute a peer, or change its rights
#[utoipa::path(
    patch, path = "/rooms/{room}/peers/{id}", operation_id = "changePeer", tag = "peers",
    request_body = PeerChange,
    responses((status = NO_CONTENT, description = "It holds until the peer leaves"))
)]
pub(super) async fn change(
    State(api): State<Api>,
    Names((room, id)): Names<(String, String)>,
    Body(change): Body<PeerChange>,
) -> Result<StatusCode, ApiError> {
    api.rooms.get(&room)?.change_rights(&id, |rights| {
        let (publish, subscribe) = (rights.may_publish(), rights.may_subscribe());
        let rights = rights
            .publish(change.publish.unwrap_or(publish))
            .subscribe(change.subscribe.unwrap_or(subscribe));
        let rights =
            change.audio_muted.into_iter().fold(rights, |it, muted| it.mute(Kind::Audio, muted));
        change.video_muted.into_iter().fold(rights, |it, muted| it.mute(Kind::Video, muted))
    })?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a peer
#[utoipa::path(
    delete, path = "/rooms/{room}/peers/{id}", operation_id = "removePeer", tag = "peers",
    responses((status = NO_CONTENT, description = "It is out, and can come back while its token lasts"))
)]
pub(super) async fn remove(
    State(api): State<Api>,
    Names((room, id)): Names<(String, String)>,
) -> Result<StatusCode, ApiError> {
    api.rooms.get(&room)?.remove(&id)?;
    Ok(StatusCode::NO_CONTENT)
}
