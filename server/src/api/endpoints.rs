use std::collections::HashMap;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::Value;
use tympan::{BoxedEndpoint, Endpoint, EndpointId, Engine, Kind, Track, TrackId};

use super::options::NewEndpoint;
use super::request::{Body, Names};
use super::{Api, ApiError};
use crate::serve::TRANSCODER;

#[derive(Serialize)]
pub(super) struct EndpointView {
    id: EndpointId,
    r#type: String,
    metadata: Value,
    tracks: Vec<TrackView>,
}

#[derive(Serialize)]
struct TrackView {
    id: TrackId,
    stream: String,
    kind: Kind,
    codec: String,
}

impl TrackView {
    fn new(track: &Track) -> Self {
        let (stream, codec) = (track.stream().to_owned(), track.format().codec.to_string());
        Self { id: track.id(), stream, kind: track.kind(), codec }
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
    // Nobody asked for the transcoder, so it shows only while it has something to offer.
    views.filter(|view| view.id != *TRANSCODER || !view.tracks.is_empty()).collect()
}

fn not_found(room: &str, id: &str) -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, format!("room {room:?} has no endpoint {id:?}"))
}

pub(super) async fn list(
    State(api): State<Api>,
    Names(room): Names<String>,
) -> Result<Json<Vec<EndpointView>>, ApiError> {
    Ok(Json(views(&api.rooms.get(&room)?)))
}

pub(super) async fn create(
    State(api): State<Api>,
    Names(room): Names<String>,
    Body(new): Body<NewEndpoint>,
) -> Result<(StatusCode, Json<EndpointView>), ApiError> {
    let (id, endpoint, mixer) = new.build(&api, &room).await?;
    let (r#type, metadata) = (endpoint.kind().to_owned(), endpoint.metadata());
    let engine = api.rooms.get_or_create(&room).await?;
    let added = engine.add_endpoint(id, endpoint)?;
    let id = added.id().clone();
    mixer.map(|mixer| mixer.join(&engine, added)).transpose()?;
    Ok((StatusCode::CREATED, Json(EndpointView { id, r#type, metadata, tracks: Vec::new() })))
}

pub(super) async fn show(
    State(api): State<Api>,
    Names((room, id)): Names<(String, String)>,
) -> Result<Json<EndpointView>, ApiError> {
    let view = views(&api.rooms.get(&room)?).into_iter().find(|view| view.id == *id);
    view.map(Json).ok_or_else(|| not_found(&room, &id))
}

/// Answers once the endpoint has finished.
pub(super) async fn delete(
    State(api): State<Api>,
    Names((room, id)): Names<(String, String)>,
) -> Result<StatusCode, ApiError> {
    let engine = api.rooms.get(&room)?;
    let endpoint = engine.endpoint::<BoxedEndpoint>(&id).ok_or_else(|| not_found(&room, &id))?;
    engine.remove_endpoint(&id).map_err(|_| not_found(&room, &id))?;
    endpoint.ended().await;
    Ok(StatusCode::NO_CONTENT)
}
