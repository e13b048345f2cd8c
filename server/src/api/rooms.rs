//! Making, listing and stopping rooms.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan::Codec;
use tympan::rooms::{Room, RoomSettings};
use utoipa::ToSchema;

use super::endpoints::{self, EndpointView};
use super::request::{Body, Names, check_id, fields, seconds};
use super::{Api, ApiError};

#[derive(Clone, Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewRoom {
    /// 1 to 64 ASCII letters, digits, `-` and `_`.
    pub(crate) id: String,
    /// The most WebRTC peers at once, viewers included.
    max_peers: Option<usize>,
    /// What peers may publish, best first. A kind of which none is named is not restricted.
    #[serde(default)]
    #[schema(inline)]
    codecs: Vec<PeerCodec>,
    /// Closes the room once it has had no peer and no track for this many seconds.
    close_when_empty: Option<f64>,
    /// Serves its HLS without a token, so that a CDN can cache it.
    #[serde(default)]
    pub(crate) public_hls: bool,
}

#[derive(Clone, Copy, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum PeerCodec {
    H264,
    H265,
    Vp8,
    Vp9,
    Av1,
    Opus,
}

impl NewRoom {
    pub(crate) fn parse(body: Value) -> Result<Self, ApiError> {
        let room: Self = fields(body)?;
        room.settings().map(|_| room)
    }

    pub(crate) fn codecs(&self) -> impl Iterator<Item = Codec> {
        self.codecs.iter().map(|codec| match codec {
            PeerCodec::H264 => Codec::H264,
            PeerCodec::H265 => Codec::H265,
            PeerCodec::Vp8 => Codec::Vp8,
            PeerCodec::Vp9 => Codec::Vp9,
            PeerCodec::Av1 => Codec::Av1,
            PeerCodec::Opus => Codec::Opus,
        })
    }

    fn settings(&self) -> Result<RoomSettings, ApiError> {
        check_id(&self.id)?;
        let settings =
            self.max_peers.into_iter().fold(RoomSettings::new(), RoomSettings::max_peers);
        let patience = seconds("close_when_empty", self.close_when_empty)?;
        Ok(patience.into_iter().fold(settings, RoomSettings::close_when_empty).data(self.clone()))
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Room)]
pub(super) struct RoomView {
    id: String,
    /// What it was created with; null if it appeared on first use.
    settings: Option<NewRoom>,
    endpoints: Vec<EndpointView>,
}

impl RoomView {
    fn new(room: &Room) -> Self {
        Self {
            id: room.name().into(),
            settings: room.data().cloned(),
            endpoints: endpoints::views(room.engine()),
        }
    }
}

impl Api {
    pub(crate) async fn open_room(&self, new: NewRoom) -> Result<Room, ApiError> {
        Ok(self.rooms.create_with(&new.id, new.settings()?).await?)
    }
}

/// List the rooms
#[utoipa::path(
    get, path = "/rooms", operation_id = "listRooms", tag = "rooms",
    responses((status = OK, description = "In order of id", body = [RoomView]))
)]
pub(super) async fn list(State(api): State<Api>) -> Json<Vec<RoomView>> {
    Json(api.rooms.list().iter().map(RoomView::new).collect())
}

/// Create a room
#[utoipa::path(
    post, path = "/rooms", operation_id = "createRoom", tag = "rooms",
    request_body = NewRoom,
    responses((status = CREATED, description = "It is open", body = RoomView))
)]
pub(super) async fn create(
    State(api): State<Api>,
    Body(new): Body<NewRoom>,
) -> Result<(StatusCode, Json<RoomView>), ApiError> {
    Ok((StatusCode::CREATED, Json(RoomView::new(&api.open_room(new).await?))))
}

/// Show a room
#[utoipa::path(
    get, path = "/rooms/{room}", operation_id = "showRoom", tag = "rooms",
    responses((status = OK, description = "As it is now", body = RoomView))
)]
pub(super) async fn show(
    State(api): State<Api>,
    Names(id): Names<String>,
) -> Result<Json<RoomView>, ApiError> {
    Ok(Json(RoomView::new(&api.rooms.get(&id)?)))
}

/// Stop a room
#[utoipa::path(
    delete, path = "/rooms/{room}", operation_id = "deleteRoom", tag = "rooms",
    responses((status = NO_CONTENT, description = "Its endpoints have finished"))
)]
pub(super) async fn delete(
    State(api): State<Api>,
    Names(id): Names<String>,
) -> Result<StatusCode, ApiError> {
    api.rooms.stop(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
