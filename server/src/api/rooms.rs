//! Making, changing, listing and stopping rooms.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use tympan::Codec;
use tympan::rooms::{Room, RoomError, RoomSettings};
use utoipa::ToSchema;

use super::ApiError;
use super::endpoints::{self, EndpointView};
use super::hls_timing::HlsTiming;
use super::request::{Body, Names, check_id, fields, seconds};
use crate::services::Services;
use crate::store::Run;

#[derive(Clone, Default, Deserialize, PartialEq, Serialize, ToSchema)]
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) hls: Option<HlsTiming>,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Serialize, ToSchema)]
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

    /// As a JSON merge patch (RFC 7396) leaves it.
    fn with(self, change: Map<String, Value>) -> Result<Self, ApiError> {
        let (mut body, defaults) = (json!(self), json!(Self::default()));
        for (field, mut value) in change {
            if let (Some(before), Some(inner)) = (body[&field].as_object(), value.as_object()) {
                value = Map::from_iter(before.clone().into_iter().chain(inner.clone())).into();
            }
            body[&field] = if value.is_null() { defaults[&field].clone() } else { value };
        }
        if body["id"] != self.id {
            return Err(ApiError::bad_field("id", "a room cannot be renamed"));
        }
        Self::parse(body)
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
        self.hls.unwrap_or_default().check().map_err(|error| error.within("hls"))?;
        let settings =
            self.max_peers.into_iter().fold(RoomSettings::new(), RoomSettings::max_peers);
        let patience = seconds("close_when_empty", self.close_when_empty)?;
        Ok(patience.into_iter().fold(settings, RoomSettings::close_when_empty))
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Room)]
pub(super) struct RoomView {
    id: String,
    /// Null if it appeared on first use.
    settings: Option<NewRoom>,
    endpoints: Vec<EndpointView>,
    #[schema(inline)]
    viewers: Viewers,
}

/// Those who watch without being in the call.
#[derive(Serialize, ToSchema)]
struct Viewers {
    webrtc: usize,
    /// By SRT and RTSP.
    players: usize,
    /// Told from the requests that reach this server, so a CDN counts as one.
    hls: usize,
}

impl Services {
    pub(crate) async fn open_room(&self, new: NewRoom) -> Result<Room, ApiError> {
        let room = self.rooms.create_with(&new.id.clone(), new.settings()?.data(new)).await?;
        self.store.save(room.name()).await;
        Ok(room)
    }

    /// Opens a room from its record, if that says to and it is not open.
    pub(crate) async fn restore_room(&self, name: &str) -> Result<(), ApiError> {
        if self.rooms.contains(name)
            || self.declared.find(name).is_some()
            || self.store.run_of(name).is_some()
        {
            return Ok(());
        }
        // If this fails, so does opening the room.
        _ = self.store.refresh(name).await;
        let opened = match self.store.read(name, |it| (it.is_standing(), it.settings.is_some())) {
            // The creation hook finds its settings.
            (_, true) => self.rooms.create(name).await,
            (true, false) => self.rooms.get_or_create(name).await,
            (false, false) => return Ok(()),
        };
        match opened {
            Ok(_) | Err(RoomError::Duplicate(_)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Puts the settings of a room's run into force.
    pub(crate) fn apply_settings(&self, room: &Room, run: &Run) {
        let settings = run.settings.lock();
        if let Some(authorizer) = &self.authorizer {
            authorizer
                .public
                .declare(room.name(), settings.as_ref().is_some_and(|it| it.public_hls));
        }
        let Some(new) = &*settings else { return };
        new.settings().into_iter().for_each(|checked| room.change_settings(checked));
        for peer in room.peers() {
            _ = room.change_rights(peer.id(), |rights| rights.codecs(new.codecs()));
        }
    }

    pub(crate) async fn end_run(&self, room: &str, run: &Arc<Run>) {
        let has_successor = self.store.run_of(room).is_some_and(|it| !Arc::ptr_eq(&it, run));
        if let Some(authorizer) = self.authorizer.as_ref().filter(|_| !has_successor) {
            authorizer.public.close(room);
        }
        self.store.end_run(room, run).await;
    }

    pub(super) fn run_of(&self, room: &Room) -> Result<Arc<Run>, RoomError> {
        self.store.run_of(room.name()).ok_or_else(|| RoomError::NotFound(room.name().into()))
    }

    fn view(&self, room: &Room) -> RoomView {
        let exposure = room.exposure();
        RoomView {
            viewers: Viewers {
                webrtc: exposure.webrtc_viewers,
                players: exposure.players,
                hls: exposure.hls_viewers,
            },
            id: room.name().into(),
            settings: self.store.run_of(room.name()).and_then(|run| run.settings.lock().clone()),
            endpoints: endpoints::views(room.engine()),
        }
    }
}

/// List the rooms
#[utoipa::path(
    get, path = "/rooms", operation_id = "listRooms", tag = "rooms",
    responses((status = OK, description = "In order of id", body = [RoomView]))
)]
pub(super) async fn list(State(services): State<Services>) -> Json<Vec<RoomView>> {
    Json(services.rooms.list().iter().map(|room| services.view(room)).collect())
}

/// Create a room
#[utoipa::path(
    post, path = "/rooms", operation_id = "createRoom", tag = "rooms",
    request_body = NewRoom,
    responses((status = CREATED, description = "It is open", body = RoomView))
)]
pub(super) async fn create(
    State(services): State<Services>,
    Body(new): Body<NewRoom>,
) -> Result<(StatusCode, Json<RoomView>), ApiError> {
    new.settings().map(drop)?;
    services.restore_room(&new.id).await?;
    let is_same = services.store.read(&new.id, |it| {
        [&it.settings, &it.created_with].iter().any(|it| it.as_ref() == Some(&new))
    });
    // A back end that makes its rooms anew after a restart finds them there already.
    let room = match services.store.run_of(&new.id).is_some_and(|run| run.is_restored && is_same) {
        true => services.rooms.get_or_create(&new.id).await?,
        false => services.open_room(new).await?,
    };
    Ok((StatusCode::CREATED, Json(services.view(&room))))
}

/// Show a room
#[utoipa::path(
    get, path = "/rooms/{room}", operation_id = "showRoom", tag = "rooms",
    responses((status = OK, description = "As it is now", body = RoomView))
)]
pub(super) async fn show(
    State(services): State<Services>,
    Names(id): Names<String>,
) -> Result<Json<RoomView>, ApiError> {
    Ok(Json(services.view(&services.rooms.get(&id)?)))
}

/// Change a room's settings
#[utoipa::path(
    patch, path = "/rooms/{room}", operation_id = "changeRoom", tag = "rooms",
    request_body(content = Object, description = "Fields of `NewRoom`. What is left out stays, and null is the default"),
    responses((status = OK, description = "As it is now", body = RoomView))
)]
pub(super) async fn change(
    State(services): State<Services>,
    Names(id): Names<String>,
    Body(change): Body<Map<String, Value>>,
) -> Result<Json<RoomView>, ApiError> {
    let room = services.rooms.get(&id)?;
    if services.declared.find(&id).is_some() {
        return Err(ApiError::new(
            StatusCode::CONFLICT,
            "the room is in the settings file, so change it there",
        ));
    }
    let run = services.run_of(&room)?;
    {
        let mut settings = run.settings.lock();
        let changed = settings
            .clone()
            .unwrap_or(NewRoom { id: id.clone(), ..NewRoom::default() })
            .with(change)?;
        services.store.change(&id, |record| record.settings = Some(changed.clone()));
        *settings = Some(changed);
    }
    services.apply_settings(&room, &run);
    run.settings_changed.send_replace(());
    services.store.save(&id).await;
    Ok(Json(services.view(&room)))
}

/// Stop a room
#[utoipa::path(
    delete, path = "/rooms/{room}", operation_id = "deleteRoom", tag = "rooms",
    responses((status = NO_CONTENT, description = "Its endpoints have finished"))
)]
pub(super) async fn delete(
    State(services): State<Services>,
    Names(id): Names<String>,
) -> Result<StatusCode, ApiError> {
    services.restore_room(&id).await?;
    let run = services.run_of(&services.rooms.get(&id)?)?;
    run.was_used.store(true, Ordering::Relaxed);
    // The record goes while the endpoints finish, so that a crash meanwhile cannot bring them back.
    tokio::join!(biased; services.end_run(&id, &run), services.rooms.stop(&id)).1?;
    Ok(StatusCode::NO_CONTENT)
}
