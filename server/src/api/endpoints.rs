//! Adding, listing and removing a room's endpoints.

use std::collections::HashMap;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::Value;
use tympan::rooms::Rooms;
use tympan::{BoxedEndpoint, EndpointId, Engine, Kind, Track, TrackId};
use utoipa::ToSchema;

use super::request::{Body, Names};
use super::{ApiError, NewEndpoint, Origin};
use crate::serve::{PROGRAM, TRANSCODER};
use crate::services::Services;

#[derive(Serialize, ToSchema)]
#[schema(as = Endpoint)]
pub(crate) struct EndpointView {
    #[schema(value_type = String)]
    id: EndpointId,
    /// One that the API adds; or `peer`, `whip`, `whep`, `rtmp` or `transcode`.
    r#type: String,
    metadata: Value,
    tracks: Vec<TrackView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Track)]
pub(crate) struct TrackView {
    #[schema(value_type = u64)]
    id: TrackId,
    /// Groups a camera with its microphone.
    stream: String,
    /// `audio` or `video`.
    #[schema(value_type = String)]
    kind: Kind,
    codec: String,
    /// The tracks that it is made from, such as the one that it is a transcode of.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<u64>)]
    sources: Vec<TrackId>,
}

impl TrackView {
    pub(crate) fn new(track: &Track) -> Self {
        let (stream, codec) = (track.stream().to_owned(), track.format().codec.to_string());
        Self { id: track.id(), stream, kind: track.kind(), codec, sources: track.sources().into() }
    }
}

pub(super) fn views(engine: &Engine) -> Vec<EndpointView> {
    let mut tracks = HashMap::<EndpointId, Vec<TrackView>>::new();
    for track in engine.tracks() {
        tracks.entry(track.origin().clone()).or_default().push(TrackView::new(&track));
    }
    let views = engine.endpoints().into_iter().map(|endpoint| EndpointView {
        id: endpoint.id().clone(),
        r#type: endpoint.kind().to_owned(),
        metadata: endpoint.metadata().clone(),
        tracks: tracks.remove(endpoint.id()).unwrap_or_default(),
    });
    // Nobody asked for these, so they show only while they have something to offer.
    let is_service = |view: &EndpointView| view.id == *TRANSCODER || view.r#type == PROGRAM;
    views.filter(|view| !is_service(view) || !view.tracks.is_empty()).collect()
}

impl EndpointView {
    /// One that has yet to publish anything.
    pub(super) fn starting(id: &str, r#type: &str, metadata: Value) -> Self {
        Self { id: id.into(), r#type: r#type.into(), metadata, tracks: Vec::new() }
    }

    pub(super) fn of(engine: &Engine, id: &str) -> Option<Self> {
        views(engine).into_iter().find(|view| view.id == *id)
    }
}

pub(super) fn not_found(room: &str, id: &str) -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, format!("room {room:?} has no endpoint {id:?}"))
}

/// List a room's endpoints, its peers' too
#[utoipa::path(
    get, path = "/rooms/{room}/endpoints", operation_id = "listEndpoints", tag = "endpoints",
    responses((status = OK, description = "Oldest first", body = [EndpointView]))
)]
pub(super) async fn list(
    State(rooms): State<Rooms>,
    Names(room): Names<String>,
) -> Result<Json<Vec<EndpointView>>, ApiError> {
    Ok(Json(views(rooms.get(&room)?.engine())))
}

/// Add an endpoint
#[utoipa::path(
    post, path = "/rooms/{room}/endpoints", operation_id = "addEndpoint", tag = "endpoints",
    request_body = ref("#/components/schemas/NewEndpoint"),
    responses((status = CREATED, description = "It is starting", body = EndpointView))
)]
pub(super) async fn create(
    State(services): State<Services>,
    Names(room): Names<String>,
    Body(new): Body<Value>,
) -> Result<(StatusCode, Json<EndpointView>), ApiError> {
    let added =
        services.add_endpoint(&room, NewEndpoint::parse(new.clone())?, new, Origin::Api).await?;
    Ok((StatusCode::CREATED, Json(added)))
}

/// Show an endpoint
#[utoipa::path(
    get, path = "/rooms/{room}/endpoints/{id}", operation_id = "showEndpoint", tag = "endpoints",
    responses((status = OK, description = "As it is now", body = EndpointView))
)]
pub(super) async fn show(
    State(rooms): State<Rooms>,
    Names((room, id)): Names<(String, String)>,
) -> Result<Json<EndpointView>, ApiError> {
    let view = EndpointView::of(rooms.get(&room)?.engine(), &id);
    view.map(Json).ok_or_else(|| not_found(&room, &id))
}

/// Remove an endpoint
#[utoipa::path(
    delete, path = "/rooms/{room}/endpoints/{id}", operation_id = "removeEndpoint", tag = "endpoints",
    responses((status = NO_CONTENT, description = "It has finished"))
)]
pub(super) async fn delete(
    State(services): State<Services>,
    Names((room, id)): Names<(String, String)>,
) -> Result<StatusCode, ApiError> {
    let room = services.rooms.get(&room)?;
    let endpoint = room.engine().endpoint::<BoxedEndpoint>(&id);
    // One that is still being restored is not in the room.
    let was_standing = services.forget_standing(&room, &id);
    if room.peer(&id).is_some() {
        services.remove_peer(&room, &id).await?;
    } else if room.engine().remove_endpoint(&id).is_err() && !was_standing {
        return Err(not_found(room.name(), &id));
    }
    services.store.save(room.name()).await;
    if let Some(endpoint) = endpoint {
        endpoint.ended().await;
    }
    Ok(StatusCode::NO_CONTENT)
}
